"""The small-cell user's receivers. They differ in what they keep of a block, and share one equaliser."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Literal

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, IntArray
from phy.channels.link import Link, block_matrix
from phy.kernels import kernel
from phy.lanes import WIDTH, load, store
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES, Profile, active_subcarriers
from phy.ofdm import demodulate
from phy.small_matrices import single

_ROOTS = fft.twiddles(FFT_SIZE)


class SmallReceiver(ABC):
    """A linear map from a block's 160 samples to the observations that the equaliser gets.

    The precoders, the block model, the study and the station know a receiver by these members alone.

    Attributes:
        label: Its name in tables and figures.
        uses_prefix: Whether it keeps anything but just the active subcarriers.
        keeps_subcarriers: Whether it keeps all of those. Only then can its user measure their SINR.

    Examples:
        >>> [RECEIVERS[name].matrix(Link(np.ones(1)), "lte").shape for name in ("ofdm", "block")]
        [(72, 160), (160, 160)]
    """

    label: str
    uses_prefix: bool
    keeps_subcarriers = True

    @abstractmethod
    def keep(self, blocks: ComplexArray, active: IntArray, known: ComplexArray | None = None) -> ComplexArray:
        """[..., 160 samples] to [..., observation], by orthonormal rows so that noise stays white.

        `known` is what the blocks hold on the `active` subcarriers, if the caller has that already.
        """

    @abstractmethod
    def observe(self, samples: ComplexArray, blocks: IntArray, profile: Profile) -> ComplexArray:
        """[block, observation] of a half-frame's samples, in the blocks with these numbers.

        It is what `keep` keeps, in any basis that starts with the active subcarriers if it keeps them.
        """

    def matrix(self, link: Link, profile: Profile) -> ComplexArray:
        """[observation, 160 sent samples]: what it keeps of a block that has come through this link."""
        return np.ascontiguousarray(self.keep(block_matrix(link).T, active_subcarriers(profile)).T)

    @property
    def cancels_macro(self) -> bool:
        """It can, if it keeps some of the prefix and also the tail that this repeats."""
        return self.uses_prefix

    def observations(self, profile: Profile) -> int:
        """How many it makes of a block."""
        return self.keep(np.zeros((1, BLOCK_SAMPLES), complex), active_subcarriers(profile)).size

    def residual_power(self, noise_power: float, macro_power: float) -> float:
        """What a stream competes with: the noise, and the macro if that cannot be cancelled."""
        return noise_power + (0 if self.cancels_macro else macro_power)


class OfdmReceiver(SmallReceiver):
    """The paper's receiver, y = F·B·r in its equation (3): drop the prefix, and keep the active subcarriers.

    r is [160], and y is [128] in the `full` profile.
    """

    label, uses_prefix = "OFDM", False

    def keep(self, blocks: ComplexArray, active: IntArray, known: ComplexArray | None = None) -> ComplexArray:
        return demodulate(blocks).take(active, axis=-1) if known is None else known

    def observe(self, samples: ComplexArray, blocks: IntArray, profile: Profile) -> ComplexArray:
        return _observed(samples, blocks, active_bins_first(profile)[: len(active_subcarriers(profile))], 0)


class BlockReceiver(SmallReceiver):
    """Keeps all 160 dimensions: every subcarrier, and the prefix minus the tail that it would repeat.

    The macro's signal cancels in that difference, but for its echoes.
    """

    label, uses_prefix = "block", True

    def keep(self, blocks: ComplexArray, active: IntArray, known: ComplexArray | None = None) -> ComplexArray:
        return blocks

    def observe(self, samples: ComplexArray, blocks: IntArray, profile: Profile) -> ComplexArray:
        return _observed(samples, blocks, active_bins_first(profile), PREFIX_SAMPLES)


ReceiverName = Literal["ofdm", "block"]
RECEIVERS: dict[str, SmallReceiver] = {"ofdm": OfdmReceiver(), "block": BlockReceiver()}
ReceiverChoice = ReceiverName | SmallReceiver


def as_receiver(choice: ReceiverChoice) -> SmallReceiver:
    """The receiver that a precoder's `knowledge.receiver` stands for.

    Parameters:
        choice: A built-in receiver's name, or a receiver.

    Returns:
        The receiver, whose `matrix` gives what it keeps of a link.

    Examples:
        >>> as_receiver("ofdm").matrix(Link(np.ones(1)), "full").shape
        (128, 160)
    """
    return RECEIVERS[choice] if isinstance(choice, str) else choice


@cache
def active_bins_first(profile: Profile) -> IntArray:
    """The active subcarriers first, then the empty ones."""
    bins = active_subcarriers(profile) % FFT_SIZE
    return np.concatenate([bins, np.setdiff1d(np.arange(FFT_SIZE), bins)]).astype(np.uint8)


def _observed(samples: ComplexArray, blocks: IntArray, bins: IntArray, differences: int) -> ComplexArray:
    """Of each block: these bins, then so many samples of its prefix minus its tail."""
    observed = np.empty((len(blocks), len(bins) + differences), np.complex64)
    if not _observe(single(samples), blocks, bins, _ROOTS, observed):
        raise IndexError(f"a block reaches outside the {len(samples)} samples")
    return observed


@kernel
def _observe(
    samples: ComplexArray, blocks: IntArray, bins: IntArray, roots: ComplexArray, observed: ComplexArray
) -> bool:
    scratch, spectrum = np.empty(2 * FFT_SIZE, np.complex64), np.empty(FFT_SIZE, np.complex64)
    for row in range(len(blocks)):
        start = blocks[row] * BLOCK_SAMPLES
        if not 0 <= start <= len(samples) - BLOCK_SAMPLES:
            return False
        fft.transform(samples[start + PREFIX_SAMPLES :], roots, scratch, spectrum)
        for place in range(len(bins)):
            observed[row, place] = spectrum[bins[place]]
        for place in range(0, observed.shape[1] - len(bins), WIDTH):
            at = start + place
            store(observed, (row, len(bins) + place), load(samples, at) - load(samples, at + FFT_SIZE))
    return True
