"""The noise on each carrier, which leaking tones and neighbours make far from white.

The CRS measure every third carrier in every half-frame. Data that was decoded shows how each of the 72
differs from what those suggest. That is a ratio, so it outlasts a burst or a change of gain.
"""

from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray, RealArray
from phy.kernels import kernel, subroutine
from phy.lte.carrier import CARRIERS

CRS_STEP = 3

_MEMORY = 120  # values in each carrier's average
_JUMP_SIGMAS = 4.5  # a power this far from its average is a new one
_OWN_SIGMAS = 2.2  # a carrier nearer than this to the rest is taken to be like them
_FADING = 0.995  # in each half-frame without data, a ratio keeps this share of its decibels
_LEAST_SHARE = 0.8  # of the quietest CRS's noise, which no carrier has less of, whatever its ratio once was
_SUSPECT_RATIO = 2.5  # a carrier stands out in a failed block with errors this far over the others'
_TINY = 1e-9


class CarrierNoise:
    """Its powers are in the units of the samples.

    Attributes:
        at_crs: [24]: the power on every third carrier, or None before the first measurement.
    """

    def __init__(self, cell_id: int) -> None:
        self.at_crs: RealArray | None = None
        self._crs, self._ratios = _PowerAverages.of(CARRIERS // CRS_STEP), _PowerAverages.of(CARRIERS)
        self._first_carrier = cell_id % CRS_STEP
        self._ratio: RealArray = np.ones(CARRIERS)
        self._ratio_in_use: RealArray = np.ones(CARRIERS)

    def on_carriers(self, unit: float, most: float) -> RealArray:
        """[72], over `unit` and at most `most`. Call it once in a half-frame, after `follow_crs`."""
        assert self.at_crs is not None
        noise = np.empty(CARRIERS, np.float32)
        _spread(self.at_crs, self._first_carrier, self._ratio, self._ratio_in_use, unit, most, noise)
        return noise

    def has_jumped(self, powers: RealArray, counts: RealArray) -> bool:
        """Whether the CRS's `powers`, each a mean of so many values, are unlike those before, as a whole."""
        return _has_jumped(*self._crs, powers, counts)

    def follow_crs(self, powers: RealArray, counts: RealArray, afresh: bool = False) -> RealArray:
        """The new `at_crs`. With `afresh`, what came before is forgotten."""
        if afresh:
            self._crs.counts[:] = 0
        _take(*self._crs, powers, counts)
        self.at_crs = _drawn_to(*self._crs, _typical(*self._crs))
        return self.at_crs

    def follow_data(self, carriers: IntArray, misses: RealArray, sure: bool) -> None:
        """`misses` are the powers of symbols' errors over those expected.

        Errors from the nearest points, which are not `sure`, are too small, so only carriers that stand out
        count. They let a tone be learnt that no CRS meets and that lets no block pass.
        """
        counts = np.bincount(carriers, minlength=CARRIERS)
        means = np.bincount(carriers, misses, CARRIERS) / (counts + _TINY)
        if not sure:
            means /= max(1.0, float(np.median(means[counts > 0])))
            counts *= means > _SUSPECT_RATIO
        _take(*self._ratios, means * self._ratio_in_use + _TINY, counts + _TINY)
        self._ratio = _drawn_to(*self._ratios, 1.0)


class _PowerAverages(NamedTuple):
    """Running means of the powers of Gaussian values, and how many each holds."""

    means: RealArray
    counts: RealArray

    @classmethod
    def of(cls, size: int) -> "_PowerAverages":
        return cls(np.ones(size), np.zeros(size))


@subroutine
def _sigmas(ratio: float, count: float) -> float:
    """How far a mean of so many powers lies from 1. Its cube root is nearly normal."""
    return float((ratio ** (1 / 3) - 1) * (9 * count) ** 0.5)


@subroutine
def _sigmas_apart(mean: float, count: float, new_mean: float, new_count: float) -> float:
    return _sigmas(new_mean / mean, count * new_count / (count + new_count))


@kernel
def _has_jumped(means: RealArray, counts: RealArray, powers: RealArray, new_counts: RealArray) -> bool:
    summed = highest = 0.0
    for at in range(len(means)):
        sigmas = _sigmas_apart(means[at], counts[at], powers[at], new_counts[at])
        summed, highest = summed + sigmas, max(highest, sigmas)
    return bool(abs(summed) > _JUMP_SIGMAS * len(means) ** 0.5 or highest > 2 * _JUMP_SIGMAS)


@kernel
def _take(means: RealArray, counts: RealArray, powers: RealArray, new_counts: RealArray) -> None:
    """Into the first two. A mean starts again when its power jumps."""
    for at in range(len(means)):
        is_steady = abs(_sigmas_apart(means[at], counts[at], powers[at], new_counts[at])) < _JUMP_SIGMAS
        total = counts[at] + new_counts[at] if is_steady else new_counts[at]
        gain = new_counts[at] / total
        means[at] = means[at] + gain * (powers[at] - means[at]) if gain < 0.999999 else powers[at]
        counts[at] = min(total, _MEMORY)


@kernel
def _typical(means: RealArray, counts: RealArray) -> float:
    """The mean of all but those that stand out."""
    median = summed = weights = 0.0
    for mean in means:
        under = 0
        for other in means:
            under += other < mean
        median = max(median, mean) if under <= len(means) // 2 else median
    for at in range(len(means)):
        if _sigmas(means[at] / median, counts[at]) < 1.5 * _OWN_SIGMAS:
            summed, weights = summed + counts[at] * means[at], weights + counts[at]
    return summed / weights


@kernel
def _drawn_to(means: RealArray, counts: RealArray, usual: float) -> RealArray:
    """The means, each drawn towards `usual` as far as chance explains the difference."""
    drawn = np.empty(len(means))
    for at in range(len(means)):
        excess = (_sigmas(means[at] / usual, counts[at]) / _OWN_SIGMAS) ** 2
        drawn[at] = means[at] * (usual / means[at]) ** (1 / excess) if excess > 1 else usual
    return drawn


@kernel
def _spread(
    at_crs: RealArray,
    first_carrier: int,
    ratios: RealArray,
    ratios_in_use: RealArray,
    unit: float,
    most: float,
    noise: RealArray,
) -> None:
    """Fades the ratios. Fills in those in use, and the noise: lines between the CRS's, times them."""
    least, last = at_crs[0], len(at_crs) - 1
    for each in at_crs:
        least = min(least, each)
    for carrier in range(CARRIERS):
        place = min(max((carrier - first_carrier) / CRS_STEP, 0.0), last)
        below = min(int(place), last - 1)
        suggested = at_crs[below] + (place - below) * (at_crs[below + 1] - at_crs[below])
        if ratios[carrier] != 1:
            ratios[carrier] **= _FADING
        ratios_in_use[carrier] = max(ratios[carrier], _LEAST_SHARE * least / suggested)
        noise[carrier] = min(suggested * ratios_in_use[carrier] / unit, most)
