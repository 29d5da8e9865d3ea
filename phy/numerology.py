"""The fixed sizes of the air interface, and which subcarriers each profile uses."""

from functools import cache
from typing import Literal

import numpy as np

from phy.arrays import IntArray

SAMPLE_RATE_HZ = 1.92e6
FFT_SIZE = 128  # N
PREFIX_SAMPLES = 32  # L
BLOCK_SAMPLES = FFT_SIZE + PREFIX_SAMPLES
SUBCARRIER_SPACING_HZ = SAMPLE_RATE_HZ / FFT_SIZE
BAND_EDGE_HZ = 37 * SUBCARRIER_SPACING_HZ  # of the `lte` profile
# A receiver opens its FFT window so many samples before the first path's prefix ends.
LATEST_WINDOW, EARLIEST_WINDOW = -4, 30

HALF_FRAME_BLOCKS = 60
HALF_FRAME_SAMPLES = HALF_FRAME_BLOCKS * BLOCK_SAMPLES
HALF_FRAME_S = HALF_FRAME_SAMPLES / SAMPLE_RATE_HZ
FRAME_SAMPLES = 2 * HALF_FRAME_SAMPLES
FRAME_S = 2 * HALF_FRAME_S
FRAME_NUMBERS = 1024  # the system frame number wraps here
HALF_FRAME_NUMBERS = 2 * FRAME_NUMBERS

MAX_MACRO_USERS = 8
MAX_SMALL_CELLS = 16
MAX_STREAMS = PREFIX_SAMPLES

Profile = Literal["full", "lte"]


@cache
def active_subcarriers(profile: Profile) -> IntArray:
    """Signed indices in rising order. They index FFT output directly, as negative indices wrap.

    >>> len(active_subcarriers("full")), len(active_subcarriers("lte"))
    (128, 72)
    """
    subcarriers = np.arange(-FFT_SIZE // 2, FFT_SIZE // 2) if profile == "full" else np.r_[-36:0, 1:37]
    subcarriers.flags.writeable = False
    return np.asarray(subcarriers)


def allocate(profile: Profile, macro_users: int) -> list[IntArray]:
    """OFDMA allocation: the paper's equation (4), Σ D_j = I, with a contiguous set for each macro user.

    D_j is [128, 128] and diagonal, with a one for each of user j's subcarriers.

    Parameters:
        profile: `full` for 128 subcarriers, or `lte` for 72.
        macro_users: M.

    Returns:
        Each user's signed subcarriers, rising.

    Examples:
        >>> [(int(own[0]), int(own[-1])) for own in allocate("lte", 2)]
        [(-36, -1), (1, 36)]
    """
    return np.array_split(active_subcarriers(profile), macro_users)


def macro_block_energy(profile: Profile) -> float:
    """Mean energy of a macro block, prefix included, at unit power on each active subcarrier."""
    return len(active_subcarriers(profile)) * BLOCK_SAMPLES / FFT_SIZE
