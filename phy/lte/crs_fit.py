"""The linear MMSE fit of a port's channel to its CRS in one half-frame, for one prior.

A prior spreads the paths evenly over a range of delays and of Doppler shifts. About the middle of each range
the correlation is real, and has few eigenvectors that matter, so a fit is a small real least-squares problem.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.lte.carrier import CARRIERS, Carrier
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
        sent = crs(carrier.cell_id, carrier.cp, port)[held].astype(complex)
        return cls(
            starts, (CARRIERS * rows[:, None] + carriers).ravel(), carriers.ravel(), sent.conj().ravel()
        )


class CrsFit:
    """Of `responses` at a pattern's places, whose channel has about unit power. `weights` are 1/noise.

    Attributes:
        misses: The power of what the fit leaves of each response.
        freedoms: The share of each response's noise that it leaves.
    """

    def __init__(
        self,
        pattern: CrsPattern,
        prior: ChannelPrior,
        snr_decades: int,
        responses: ComplexArray,
        weights: RealArray,
    ) -> None:
        self._modes = modes = _modes(pattern, prior, snr_decades)
        parts = (responses * modes.centring).view(np.float64).reshape(-1, 2)
        weighted = modes.at_pilots * weights
        self._covariance = dposv(weighted @ modes.at_pilots.T + modes.identity, modes.identity)[1]
        estimator = self._covariance @ weighted
        self._gains = estimator @ parts
        left = np.square(parts - modes.at_pilots.T @ self._gains)
        self.misses: RealArray = left[:, 0] + left[:, 1]
        self.freedoms: RealArray = 1 - np.einsum("mp,mp->p", estimator, modes.at_pilots)

    def channel(self) -> ComplexArray:
        """[row, carrier]."""
        modes = self._modes
        gains = self._gains.astype(np.float32).view(np.complex64).reshape(-1, len(modes.in_frequency))
        return np.asarray(modes.in_time @ (gains @ modes.in_frequency).view(np.float32)).view(np.complex64)

    def error(self) -> RealArray:
        """[row, carrier]: the variance of `channel`."""
        modes = self._modes
        sizes = modes.in_time.shape[1], len(modes.in_frequency)
        pairs = self._covariance.reshape(*sizes, *sizes).transpose(0, 2, 1, 3).reshape(sizes[0] ** 2, -1)
        by_carrier = (pairs @ modes.frequency_pairs).astype(np.float32)
        return np.asarray(np.abs(modes.time_pairs @ by_carrier))


class _ChannelModes(NamedTuple):
    """The channel is a sum of products of a mode in time and one in frequency, at gains of variance 1."""

    in_time: RealArray  # [row, mode]
    in_frequency: ComplexArray  # [mode, carrier]
    time_pairs: RealArray  # [row, mode · mode]
    frequency_pairs: RealArray  # [mode · mode, carrier]
    at_pilots: RealArray  # [product, pilot], after `centring`
    centring: ComplexArray  # [pilot]: moves the middle of the delays to zero
    identity: RealArray


@lru_cache(maxsize=256)
def _modes(pattern: CrsPattern, prior: ChannelPrior, snr_decades: int) -> _ChannelModes:
    least, span = _FAINTEST_MODE / 10**snr_decades, prior.early_samples + prior.late_samples
    in_time = _strong_modes(pattern.starts, 2 * prior.doppler_hz / SAMPLE_RATE_HZ, least)
    in_frequency = _strong_modes(tuple(SUBCARRIERS.tolist()), span / FFT_SIZE, least)
    turns = np.exp(-2j * np.pi * SUBCARRIERS * (span / 2 - prior.early_samples) / FFT_SIZE)
    at_pilots = _products(in_time[:, pattern.places // CARRIERS], in_frequency[:, pattern.carriers])
    return _ChannelModes(
        np.ascontiguousarray(in_time.T, np.float32),
        np.ascontiguousarray(in_frequency * turns, np.complex64),
        np.ascontiguousarray(_products(in_time, in_time).T, np.float32),
        _products(in_frequency, in_frequency),
        at_pilots,
        turns[pattern.carriers].conj(),
        np.eye(len(at_pilots)),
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
