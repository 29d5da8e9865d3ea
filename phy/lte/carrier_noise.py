"""The noise on each carrier, which leaking tones and neighbours make far from white.

The CRS measure every third carrier in every half-frame. Data that was decoded shows how each of the 72
differs from what those suggest. That is a ratio, so it outlasts a burst or a change of gain.
"""

import numpy as np

from phy.arrays import IntArray, RealArray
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
        self._crs, self._ratios = _PowerAverages(CARRIERS // CRS_STEP), _PowerAverages(CARRIERS)
        measured = np.arange(cell_id % CRS_STEP, CARRIERS, CRS_STEP)
        self._spreading = np.array(
            [np.interp(range(CARRIERS), measured, row) for row in np.eye(len(measured))]
        )
        self._ratio: RealArray = np.ones(CARRIERS)
        self._ratio_in_use: RealArray = self._ratio

    def on_carriers(self) -> RealArray:
        """[72]. Call it once in a half-frame, after `follow_crs`."""
        assert self.at_crs is not None
        suggested = self.at_crs @ self._spreading
        self._ratio = self._ratio**_FADING
        self._ratio_in_use = np.maximum(self._ratio, _LEAST_SHARE * self.at_crs.min() / suggested)
        return np.asarray(suggested * self._ratio_in_use)

    def has_jumped(self, powers: RealArray, counts: RealArray) -> bool:
        """Whether the CRS's `powers`, each a mean of so many values, are unlike those before, as a whole."""
        sigmas = self._crs.sigmas(powers, counts)
        return bool(abs(sigmas.sum()) > _JUMP_SIGMAS * len(sigmas) ** 0.5 or sigmas.max() > 2 * _JUMP_SIGMAS)

    def follow_crs(self, powers: RealArray, counts: RealArray, afresh: bool = False) -> RealArray:
        """The new `at_crs`. With `afresh`, what came before is forgotten."""
        if afresh:
            self._crs.counts[:] = 0
        self._crs.take(powers, counts)
        self.at_crs = self._crs.drawn_to(self._crs.typical())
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
        self._ratios.take(means * self._ratio_in_use + _TINY, counts + _TINY)
        self._ratio = self._ratios.drawn_to(1.0)


class _PowerAverages:
    """Running means of the powers of Gaussian values. One starts again when its power jumps."""

    def __init__(self, size: int) -> None:
        self.means, self.counts = np.ones(size), np.zeros(size)

    def sigmas(self, powers: RealArray, counts: RealArray) -> RealArray:
        return _sigmas(powers / self.means, counts * self.counts / (counts + self.counts))

    def take(self, powers: RealArray, counts: RealArray) -> None:
        total = self.counts * (np.abs(self.sigmas(powers, counts)) < _JUMP_SIGMAS) + counts
        gains = counts / total
        self.means = (1 - gains) * self.means + gains * powers
        self.counts = np.minimum(total, _MEMORY)

    def typical(self) -> float:
        """The mean of all but those that stand out."""
        median = np.sort(self.means)[len(self.means) // 2]
        weights = self.counts * (_sigmas(self.means / median, self.counts) < 1.5 * _OWN_SIGMAS)
        return float(weights @ self.means / weights.sum())

    def drawn_to(self, usual: float) -> RealArray:
        """The means, each drawn towards `usual` as far as chance explains the difference."""
        chance = _OWN_SIGMAS**2 / np.maximum(
            np.square(_sigmas(self.means / usual, self.counts)), _OWN_SIGMAS**2
        )
        return np.asarray(self.means * (usual / self.means) ** chance)


def _sigmas(ratios: RealArray, counts: RealArray) -> RealArray:
    """How far means of so many powers lie from 1. Their cube roots are nearly normal."""
    return np.asarray((np.cbrt(ratios) - 1) * np.sqrt(9 * counts))
