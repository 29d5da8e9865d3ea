"""How a macro user tells whether a small cell is sending, when its FFT window shows nothing.

The macro's prefix repeats its tail, so their difference holds only noise and the macro's echoes. A block that
is not OFDM leaves its whole prefix there.
"""

from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.sounding import distance
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, dot, load, spread, store
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES
from phy.waveform.frame import DOWNLINK_BLOCKS
from phy.waveform.pilots import PILOTS, PilotPattern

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
    def take(
        cls, samples: ComplexArray, pilots: PilotPattern, responses: ComplexArray, noise: RealArray
    ) -> "Reading":
        """`samples` are complex64, and `responses` is [pilot, own subcarrier]."""
        differences, response = np.empty(PREFIX_SAMPLES, np.float32), np.empty(len(noise), complex)
        return cls(
            differences, response, _read(samples, _blocks(pilots), responses, noise, differences, response)
        )


@cache
def _blocks(pilots: PilotPattern) -> IntArray:
    """Not the first of a run, which follows someone else's block, nor those that the loss is measured on."""
    return np.setdiff1d(DOWNLINK_BLOCKS[1:][np.diff(DOWNLINK_BLOCKS) == 1], pilots.blocks)


class CellDetector:
    """Compares a half-frame with the latest quiet ones. It errs towards hearing nothing."""

    def __init__(self) -> None:
        self._quiet: deque[Reading] = deque(maxlen=_QUIET_HALF_FRAMES)
        self._usual = np.zeros((3, PREFIX_SAMPLES))  # their differences, the echoes in those, and the tails
        self._most_noise = 0.0

    def learn(self, quiet: Reading) -> None:
        self._quiet.append(quiet)
        differences, _, noise_powers = zip(*self._quiet, strict=True)
        self._most_noise = max(noise_powers)
        _explain(np.array(differences), min(noise_powers), quiet.response, self._usual)

    def hears(self, reading: Reading) -> bool:
        if not self._quiet:
            return False
        if reading.noise_power > _WINDOW_RATIO * self._most_noise:
            return True
        # The oldest and the newest are of different frames, and stand for the others.
        return _excess(*reading, *self._quiet[0][1:], *self._quiet[-1][1:], self._usual) > _PREFIX_RATIO


@kernel
def _read(
    samples: ComplexArray,
    blocks: IntArray,
    responses: ComplexArray,
    noise: RealArray,
    differences: RealArray,
    response: ComplexArray,
) -> float:
    """Fills in a reading's arrays, and returns its noise power."""
    for index in range(0, PREFIX_SAMPLES, WIDTH):
        energy = spread(0.0)
        for block in blocks:
            place = block * BLOCK_SAMPLES + index
            difference = load(samples, place) - load(samples, place + FFT_SIZE)
            energy += dot(difference, difference)
        store(differences, index, energy / len(blocks))
    noise_power = 0.0
    for column in range(len(noise)):
        mean = 0j
        for pilot in range(PILOTS):
            mean += responses[pilot, column]
        response[column] = mean * (1 / PILOTS)
        noise_power += noise[column]
    return noise_power / len(noise)


@kernel
def _explain(quiet: RealArray, noise_power: float, response: ComplexArray, usual: RealArray) -> None:
    """Fills in `usual` from the quiet half-frames' differences."""
    differences, echoes, tails, macro_power = usual[0], usual[1], usual[2], _mean_power(response)
    for index in range(PREFIX_SAMPLES):
        differences[index] = 0
        for row in range(len(quiet)):
            differences[index] += quiet[row, index] / len(quiet)
        echoes[index] = max(differences[index] - 2 * _NOISE_MARGIN * noise_power, 0.0)
    for index in range(PREFIX_SAMPLES):
        before, after = (
            echoes[index - 1] if index else 0.0,
            echoes[index + 1] if index + 1 < PREFIX_SAMPLES else 0.0,
        )
        tail = _TAIL_GROWTH * (before + echoes[index] + after)
        tails[index] = min(max(tail, _TAIL_SHARES[0] * macro_power), _TAIL_SHARES[1] * macro_power)


@kernel
def _excess(
    differences: RealArray,
    response: ComplexArray,
    noise_power: float,
    oldest: ComplexArray,
    oldest_noise: float,
    newest: ComplexArray,
    newest_noise: float,
    usual: RealArray,
) -> float:
    """The differences over what the macro alone could have made of the usual ones, as a mean ratio."""
    change = max(
        _change(response, oldest, noise_power + oldest_noise),
        _change(response, newest, noise_power + newest_noise),
    )
    leak_growth, echo_growth = (
        1 + _LEAK_ALLOWANCE * min(change**0.5, 1.0),
        _ECHO_ALLOWANCE * (change**0.5 + change),
    )
    ratios = 0.0
    for index in range(PREFIX_SAMPLES):
        expected = usual[0, index] * leak_growth + usual[1, index] * echo_growth + usual[2, index] + 1e-30
        ratios += differences[index] / expected
    return ratios / PREFIX_SAMPLES


@subroutine
def _change(response: ComplexArray, earlier: ComplexArray, both_noise_powers: float) -> float:
    """Of the macro's channel, beyond what noise explains, as a share of its earlier power."""
    moved = distance(response, earlier) - _NOISE_MARGIN * both_noise_powers / PILOTS
    return max(moved, 0.0) / (_mean_power(earlier) + 1e-30)


@subroutine
def _mean_power(response: ComplexArray) -> float:
    energy = 0.0
    for value in response:
        energy += value.real**2 + value.imag**2
    return energy / len(response)
