"""A macro user's unbiased measure of signal and noise on each subcarrier that has pilots."""

from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, Lanes, dot, load, spread, store
from phy.numerology import HALF_FRAME_BLOCKS
from phy.sync.doppler import DopplerMeter
from phy.waveform.pilots import PILOTS, PilotPattern

# The trends that are fitted to a subcarrier's response across a half-frame. At 70 Hz of Doppler, a parabola
# misses by −31 dB and a cubic by −47 dB.
PARABOLA, CUBIC = 3, 4
_CUBIC_EXCESS = 0.1  # in fast fading, a cubic takes over once a parabola leaves this much more than it does
_EXCESS_GAIN = 1 / 16


class Polynomials(NamedTuple):
    """Polynomials in time that are orthonormal over a comb's pilots."""

    basis: RealArray  # [block, trend]
    fit: RealArray  # [trend, pilot]
    residual_basis: RealArray  # [row, pilot]: what they leave

    @classmethod
    def of(cls, trends: int, blocks: IntArray) -> "Polynomials":
        powers = np.vander(np.linspace(-1, 1, HALF_FRAME_BLOCKS), trends, increasing=True)
        basis = np.asarray(powers @ np.linalg.inv(np.linalg.qr(powers[blocks])[1]), np.float32)
        fit = np.ascontiguousarray(basis[blocks].T)
        return cls(basis, fit, np.ascontiguousarray(np.linalg.svd(fit)[2][trends:]))

    def fit_to(self, responses: ComplexArray) -> tuple[ComplexArray, RealArray]:
        """Of [pilot, subcarrier]: [trend, subcarrier], and the power of [signal or noise, subcarrier]."""
        count = responses.shape[1]
        trends, powers = np.empty((len(self.fit), count), np.complex64), np.empty((2, count), np.float32)
        _fit_trends(responses, self.fit, self.residual_basis, trends, powers[0], powers[1])
        return trends, powers


class PilotMeter:
    """Fits a curve in time to each subcarrier's pilots. What that leaves is noise and interference.

    Attributes:
        pilots: Those on the user's own subcarriers.
        own: Their columns among all the macro's.
        responses: [pilot, own subcarrier] of the half-frame that was last measured.
        noise: Its power on each of them, with the interference.
    """

    def __init__(self, pilots: PilotPattern, allocation: IntArray) -> None:
        first, last = np.searchsorted(pilots.subcarriers, [allocation[0], allocation[-1] + 1]).tolist()
        self.own = slice(first, last)
        self.pilots, self._all_pilots = pilots.part(self.own), pilots
        self.subcarriers = self.pilots.subcarriers
        self.responses: ComplexArray = np.zeros((PILOTS, len(self.subcarriers)), np.complex64)
        self.noise: RealArray = np.zeros(len(self.subcarriers), np.float32)
        self._parabolas, self._cubics = (
            [Polynomials.of(trends, blocks) for blocks in pilots.blocks] for trends in (PARABOLA, CUBIC)
        )
        self._curves = self._parabolas  # one for each comb
        self._trends: ComplexArray = np.zeros((PARABOLA, len(self.subcarriers)), np.complex64)
        self._doppler = DopplerMeter(pilots)
        self._excess = 0.0  # averaged: the share of a parabola's residue that a cubic would explain

    @property
    def residual_bases(self) -> list[RealArray]:
        """For each comb, [row, pilot]: what counted as noise in the half-frame that was last measured."""
        return [curve.residual_basis for curve in self._curves]

    @property
    def degrees_of_freedom(self) -> int:
        """Of that half-frame's noise on one subcarrier."""
        return len(self._curves[0].residual_basis)

    def measure(self, responses: ComplexArray) -> tuple[RealArray, RealArray]:
        """Unbiased powers of signal, and of noise plus interference, on each own subcarrier."""
        self.responses = np.ascontiguousarray(responses[:, self.own], np.complex64)
        self._choose_curves()
        self._trends, powers = _fit(self._curves, self.pilots, self.responses)
        self.noise = powers[1]
        return powers[0], powers[1]

    def powers(self, responses: ComplexArray) -> RealArray:
        """[signal or noise, subcarrier] at all the macro's pilots. The meter learns nothing from them."""
        return _fit(self._curves, self._all_pilots, np.ascontiguousarray(responses, np.complex64))[1]

    def _choose_curves(self) -> None:
        """A cubic stays while the fading does, so that quiet frames and the others are measured alike."""
        self._doppler.observe(self.responses)
        if not self._doppler.fast:
            self._curves, self._excess = self._parabolas, 0.0
        elif self._curves is self._parabolas:
            usual, least = (
                float(_fit(curves, self.pilots, self.responses)[1][1].sum())
                for curves in (self._parabolas, self._cubics)
            )
            if 0 < usual < np.inf:
                self._excess += (1 - least / usual - self._excess) * _EXCESS_GAIN
            if self._excess > _CUBIC_EXCESS:
                self._curves = self._cubics


def _fit(
    curves: list[Polynomials], pilots: PilotPattern, responses: ComplexArray
) -> tuple[ComplexArray, RealArray]:
    trends, powers = zip(*[curve.fit_to(responses) for curve in curves], strict=True)
    return pilots.merge(trends), pilots.merge(powers)


@subroutine
def combine_pilots(weights: RealArray, row: int, responses: ComplexArray, at: int) -> Lanes:
    """Lanes of weights[row] @ responses, from subcarrier `at` on."""
    combined = spread(0j)
    for pilot in range(PILOTS):
        combined += load(responses, (pilot, at)) * weights[row, pilot]
    return combined


@subroutine
def noise_left(residual_basis: RealArray, responses: ComplexArray, at: int) -> Lanes:
    """The power of what a fit leaves of the responses, from subcarrier `at` on."""
    energy = spread(0.0)
    for row in range(len(residual_basis)):
        residual = combine_pilots(residual_basis, row, responses, at)
        energy += dot(residual, residual)
    return energy * (1 / len(residual_basis))


@kernel
def _fit_trends(
    responses: ComplexArray,
    fit: RealArray,
    residual_basis: RealArray,
    trends: ComplexArray,
    signal: RealArray,
    noise: RealArray,
) -> None:
    """Fills in the last three. What the trends leave is noise; the rest of the power is signal."""
    for first in range(0, len(noise), WIDTH):
        at, energy = min(first, len(noise) - WIDTH), spread(0.0)
        for trend in range(len(fit)):
            store(trends, (trend, at), combine_pilots(fit, trend, responses, at))
        for pilot in range(PILOTS):
            energy += dot(load(responses, (pilot, at)), load(responses, (pilot, at)))
        store(noise, at, noise_left(residual_basis, responses, at))
        store(signal, at, energy / PILOTS - load(noise, at))
