"""How a macro user tells whether a small cell is sending, when its FFT window shows nothing.

The macro's prefix repeats its tail, so their difference holds only noise and the macro's echoes. A block that
is not OFDM leaves its whole prefix there.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, mean_power
from phy.estimation.sounding import distance
from phy.kernels import kernel
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS

# Not the first of a run, which follows someone else's block, nor the pilots that the loss is measured on.
_BLOCKS = np.setdiff1d(DOWNLINK_BLOCKS[1:][np.diff(DOWNLINK_BLOCKS) == 1], MACRO_PILOT_BLOCKS)
_QUIET_HALF_FRAMES = 4
_PREFIX_RATIO = 1.25  # five standard deviations of noise alone
_WINDOW_RATIO = 4  # for a sender whose blocks have a cyclic prefix too
_NOISE_MARGIN = 1.5  # what is within this factor of the noise is taken for noise
# How far the difference can grow by itself:
_ECHO_ALLOWANCE = 4  # the late paths may have changed this much more than the channel as a whole
_LEAK_ALLOWANCE = 2  # the other stations' leaked carriers fade too
_TAIL_GROWTH = 2  # the filters' tails swing with the sampling phase
_TAIL_SHARES = 1e-4, 0.01  # and lie 40 to 20 dB under the macro


class Reading(NamedTuple):
    """Of one half-frame."""

    differences: RealArray  # [prefix sample]: the power of prefix minus tail
    response: ComplexArray  # of the macro's channel, on the user's subcarriers: a cell may fill the others
    noise_power: float  # there, interference included

    @classmethod
    def take(cls, samples: ComplexArray, responses: ComplexArray, noise: RealArray) -> "Reading":
        return cls(_difference_powers(samples, _BLOCKS), responses.mean(axis=0, dtype=complex), noise.mean())

    def change_since(self, earlier: "Reading") -> float:
        """Of the macro's channel, beyond what noise explains, as a share of its earlier power."""
        by_noise = _NOISE_MARGIN * (self.noise_power + earlier.noise_power) / len(MACRO_PILOT_BLOCKS)
        moved = distance(self.response, earlier.response) - by_noise
        return max(moved, 0) / (mean_power(earlier.response) + 1e-30)


class CellDetector:
    """Compares a half-frame with the latest quiet ones. It errs towards hearing nothing."""

    def __init__(self) -> None:
        self._quiet: deque[Reading] = deque(maxlen=_QUIET_HALF_FRAMES)
        self._differences = self._echoes = self._tails = np.zeros(PREFIX_SAMPLES)

    def learn(self, quiet: Reading) -> None:
        self._quiet.append(quiet)
        self._differences = np.mean([each.differences for each in self._quiet], axis=0)
        by_noise = 2 * _NOISE_MARGIN * min(each.noise_power for each in self._quiet)
        self._echoes = np.maximum(self._differences - by_noise, 0)
        nearby = np.convolve(self._echoes, np.ones(3), "same")
        self._tails = np.clip(_TAIL_GROWTH * nearby, *np.multiply(_TAIL_SHARES, mean_power(quiet.response)))

    def hears(self, reading: Reading) -> bool:
        if not self._quiet:
            return False
        if reading.noise_power > _WINDOW_RATIO * max(each.noise_power for each in self._quiet):
            return True
        # The oldest and the newest are of different frames, and stand for the others.
        change = max(reading.change_since(self._quiet[0]), reading.change_since(self._quiet[-1]))
        expected = self._differences * (1 + _LEAK_ALLOWANCE * min(change**0.5, 1)) + self._tails + 1e-30
        expected += self._echoes * (_ECHO_ALLOWANCE * (change**0.5 + change))
        return bool((reading.differences / expected).sum() > _PREFIX_RATIO * PREFIX_SAMPLES)


@kernel
def _difference_powers(samples: ComplexArray, blocks: IntArray) -> RealArray:
    powers = np.zeros(PREFIX_SAMPLES)
    for block in blocks:
        for index in range(PREFIX_SAMPLES):
            place = block * BLOCK_SAMPLES + index
            difference = np.complex128(samples[place] - samples[place + FFT_SIZE])
            powers[index] += (difference.real**2 + difference.imag**2) / len(blocks)
    return powers
