"""The small-cell user's receivers."""

from functools import cache

import numpy as np

from phy.arrays import ComplexArray, IntArray
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
)
from phy.precoding.knowledge import ReceiverName
from phy.waveform.frame import DOWNLINK_BLOCKS


def observe(
    samples: ComplexArray, grid: ComplexArray, profile: Profile, receiver: ReceiverName
) -> ComplexArray:
    """[downlink block, observation]: the active subcarriers first, which are all that `ofdm` keeps.

    `block` keeps all 160 dimensions: it adds the empty subcarriers, and the prefix minus the tail that it
    would repeat. The macro's signal cancels in that difference, but for its echoes.
    """
    subcarriers = grid.take(_kept_places(profile, receiver))
    if receiver == "ofdm":
        return subcarriers
    blocks = samples.reshape(-1, BLOCK_SAMPLES)
    differences = blocks[:, :PREFIX_SAMPLES] - blocks[:, FFT_SIZE:]
    return np.concatenate([subcarriers, differences[DOWNLINK_BLOCKS]], axis=1)


@cache
def _kept_places(profile: Profile, receiver: ReceiverName) -> IntArray:
    bins = active_subcarriers(profile) % FFT_SIZE
    if receiver == "block":
        bins = np.concatenate([bins, np.setdiff1d(np.arange(FFT_SIZE), bins)])
    return np.asarray(DOWNLINK_BLOCKS[:, None] * FFT_SIZE + bins)
