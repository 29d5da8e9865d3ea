"""The linear MMSE fit of a port's channel to its CRS in one half-frame, for one prior.

A prior spreads the paths evenly over a range of delays and of Doppler shifts. About the middle of each range
the correlation is real, and has few eigenvectors that matter, so a fit is a small real least-squares problem.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, load, spread, store
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.carrier_noise import CRS_STEP
from phy.lte.layout import SUBCARRIERS
from phy.lte.signals import crs, crs_carriers
from phy.numerology import FFT_SIZE, SAMPLE_RATE_HZ

_FAINTEST_MODE = 1e-3  # one whose power on an element is this far under the noise is left out


class ChannelPrior(NamedTuple):
    early_samples: float  # how far paths reach before the first path that the receiver was told of
    late_samples: float  # and after it
    doppler_hz: float  # a residual frequency offset counts too


@dataclass(frozen=True, eq=False)
class CrsPattern:
    """A port's CRS in a grid whose rows are some of the blocks of a half-frame."""

    starts: tuple[int, ...]  # the sample at which each row's FFT window opens
    places: IntArray
    carriers: IntArray
    conjugates: ComplexArray  # of what was sent

    @classmethod
    def of(cls, carrier: Carrier, port: int, blocks: IntArray) -> "CrsPattern":
        """`blocks` are those of the frame that the rows hold."""
        layout = carrier.layout
        _, rows, held = np.intersect1d(blocks, layout.crs_blocks(port), return_indices=True)
        carriers = crs_carriers(carrier.cell_id, port)[held]
        starts = tuple((layout.body_starts[blocks] - layout.body_starts[blocks[0]]).tolist())
        sent = crs(carrier.cell_id, carrier.cp, port)[held]
        return cls(
            starts, (CARRIERS * rows[:, None] + carriers).ravel(), carriers.ravel(), sent.conj().ravel()
        )


class CrsFit:
    """Of `responses` at a pattern's places, whose channel has about unit power. A zero is a missing one.

    `snrs` are 1/noise on every third carrier.

    Attributes:
        tally: [what, every third carrier]: the power of what the fit leaves of the responses there, the
            share of their noise that it leaves, and their count.
    """

    def __init__(
        self,
        pattern: CrsPattern,
        prior: ChannelPrior,
        snr_decades: int,
        responses: ComplexArray,
        snrs: RealArray,
    ) -> None:
        self._modes = modes = _modes(pattern, prior, snr_decades)
        count = len(modes.at_pilots)
        self._covariance, self._gains = np.empty((count, count)), np.empty((count, 2))
        self.tally: RealArray = np.zeros((3, len(snrs)))
        given = responses, modes.centring, pattern.carriers, snrs, modes.at_pilots
        _fit(*given, self._covariance, self._gains, self.tally)

    def channel(self) -> tuple[ComplexArray, RealArray]:
        """[row, carrier], and the variance of each."""
        modes, shape = self._modes, (len(self._modes.in_time), CARRIERS)
        channel, error = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        _expand(self._gains, self._covariance, modes.in_time, modes.in_frequency, modes.turns, channel, error)
        return channel, error


class _ChannelModes(NamedTuple):
    """The channel is a sum of products of a mode in time and one in frequency, at gains of variance 1."""

    in_time: RealArray  # [row, mode]
    in_frequency: RealArray  # [mode, carrier], before `turns`
    turns: ComplexArray  # [carrier]: move the delays from around zero to where they are
    at_pilots: RealArray  # [product, pilot]
    centring: ComplexArray  # [pilot]: undoes `turns`


@lru_cache(maxsize=256)
def _modes(pattern: CrsPattern, prior: ChannelPrior, snr_decades: int) -> _ChannelModes:
    least, span = _FAINTEST_MODE / 10**snr_decades, prior.early_samples + prior.late_samples
    in_time = _strong_modes(pattern.starts, 2 * prior.doppler_hz / SAMPLE_RATE_HZ, least)
    in_frequency = _strong_modes(tuple(SUBCARRIERS.tolist()), span / FFT_SIZE, least)
    turns = np.exp(-2j * np.pi * SUBCARRIERS * (span / 2 - prior.early_samples) / FFT_SIZE)
    at_pilots = _products(in_time[:, pattern.places // CARRIERS], in_frequency[:, pattern.carriers])
    return _ChannelModes(
        np.ascontiguousarray(in_time.T, np.float32),
        np.ascontiguousarray(in_frequency),
        turns,
        at_pilots,
        turns[pattern.carriers].conj(),
    )


def _strong_modes(points: tuple[int, ...], width: float, least: float) -> RealArray:
    modes, shares = _eigenmodes(points, width)
    return modes[shares > least]


@lru_cache(maxsize=256)
def _eigenmodes(points: tuple[int, ...], width: float) -> tuple[RealArray, RealArray]:
    """[mode, point] of a process whose flat spectrum is so wide, and each one's share of its power."""
    powers, vectors = np.linalg.eigh(np.sinc(width * np.subtract.outer(points, points)))
    return (vectors * np.sqrt(np.abs(powers))).T, powers / len(points)


def _products(first: RealArray, second: RealArray) -> RealArray:
    """Of each row of one with each row of the other."""
    return np.ascontiguousarray((first[:, None] * second).reshape(-1, first.shape[1]))


@kernel
def _fit(
    responses: ComplexArray,
    centring: ComplexArray,
    carriers: IntArray,
    snrs: RealArray,
    modes: RealArray,
    covariance: RealArray,
    gains: RealArray,
    tally: RealArray,
) -> None:
    """Fills in the last three: C = (I + A·W·Aᵀ)⁻¹, and C·A·W·y as [mode, real and imaginary part]."""
    count, pilots = modes.shape
    weights, parts, row = np.empty(pilots), np.empty((2, pilots)), np.empty(pilots)
    for pilot in range(pilots):
        centred = responses[pilot] * centring[pilot]
        parts[0, pilot], parts[1, pilot] = centred.real, centred.imag
        weights[pilot] = snrs[carriers[pilot] // CRS_STEP] if centred else 0.0
    for mode in range(count):
        for pilot in range(pilots):
            row[pilot] = modes[mode, pilot] * weights[pilot]
        for other in range(mode + 1):
            covariance[mode, other] = covariance[other, mode] = _dot(row, modes[other]) + (mode == other)
    _invert(covariance)
    freedoms, left = np.ones(pilots), parts.copy()
    for mode in range(count):
        row[:] = 0  # becomes this mode's row of the estimator, C·A·W
        for other in range(count):
            _add_scaled(modes[other], covariance[mode, other], row)
        for pilot in range(pilots):
            row[pilot] *= weights[pilot]
            freedoms[pilot] -= row[pilot] * modes[mode, pilot]
        for part in range(2):
            gains[mode, part] = _dot(row, parts[part])
            _add_scaled(modes[mode], -gains[mode, part], left[part])
    for pilot in range(pilots):
        if weights[pilot]:
            column = carriers[pilot] // CRS_STEP
            tally[0, column] += left[0, pilot] ** 2 + left[1, pilot] ** 2
            tally[1, column] += freedoms[pilot]
            tally[2, column] += 1


@kernel
def _expand(
    gains: RealArray,
    covariance: RealArray,
    in_time: RealArray,
    in_frequency: RealArray,
    turns: ComplexArray,
    channel: ComplexArray,
    error: RealArray,
) -> None:
    """Fills in the last two: over the carriers for each mode in time, or pair of them, and then by row."""
    times, delays = in_time.shape[1], len(in_frequency)
    spectra, pairs = np.empty((times, CARRIERS), np.complex64), np.empty((times, times, CARRIERS), np.float32)
    sums, row = np.empty((2, CARRIERS)), np.empty(CARRIERS)
    for time in range(times):
        sums[:] = 0
        for delay in range(delays):
            for part in range(2):
                _add_scaled(in_frequency[delay], gains[time * delays + delay, part], sums[part])
        for carrier in range(CARRIERS):
            spectra[time, carrier] = complex(sums[0, carrier], sums[1, carrier]) * turns[carrier]
        for other in range(time + 1):
            sums[:] = 0
            for delay in range(delays):
                row[:] = 0
                for second in range(delays):
                    _add_scaled(
                        in_frequency[second], covariance[time * delays + delay, other * delays + second], row
                    )
                for carrier in range(CARRIERS):
                    sums[0, carrier] += row[carrier] * in_frequency[delay, carrier]
            for carrier in range(CARRIERS):
                pairs[time, other, carrier] = sums[0, carrier] * (1 if time == other else 2)
    for block in range(len(in_time)):
        for at in range(0, CARRIERS, WIDTH):
            gain, variance = spread(0j), spread(0.0)
            for time in range(times):
                gain += load(spectra, (time, at)) * in_time[block, time]
                for other in range(time + 1):
                    variance += load(pairs, (time, other, at)) * (
                        in_time[block, time] * in_time[block, other]
                    )
            store(channel, (block, at), gain)
            store(error, (block, at), variance)


@subroutine
def _dot(first: RealArray, second: RealArray) -> float:
    summed = 0.0
    for at in range(len(first)):
        summed += first[at] * second[at]
    return summed


@subroutine
def _add_scaled(values: RealArray, factor: float, sums: RealArray) -> None:
    for at in range(len(sums)):
        sums[at] += factor * values[at]


@subroutine
def _invert(matrix: RealArray) -> None:
    """In place, by Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix."""
    for step in range(len(matrix)):
        reciprocal, matrix[step, step] = 1 / matrix[step, step], 1
        for column in range(len(matrix)):
            matrix[step, column] *= reciprocal
        for row in range(len(matrix)):
            if row != step:
                factor, matrix[row, step] = matrix[row, step], 0
                _add_scaled(matrix[step], -factor, matrix[row])
