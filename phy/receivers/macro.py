"""The macro user's receiver."""

from typing import NamedTuple

import numpy as np

from phy import fft, ofdm
from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, Lanes, conjugate, dot, load, spread, store
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    HALF_FRAME_SAMPLES,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
    allocate,
)
from phy.products import multiply, squared_norm
from phy.sync.doppler import DopplerMeter
from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.macro import data_elements, pilots

_PILOTS = len(MACRO_PILOT_BLOCKS)
_TRENDS = 3  # across a half-frame, a subcarrier's response is fitted by a parabola, unless it fades fast
_NOISE_GAIN = 1 / 16  # one half-frame's noise has only three degrees of freedom on a subcarrier
_BURST_RATIO = 10  # a rise in noise counts only this far, so that a burst cannot hold the rate down for long
_FIRST_HALF_FRAMES = 4  # before which there is no usual noise to judge by
_TINY = 1e-36  # keeps a division by silence finite
_CUBIC_EXCESS = 0.1  # in fast fading, a cubic takes over once a parabola leaves this much more than it does


class _Polynomials(NamedTuple):
    """Polynomials in time that are orthonormal over the pilot blocks."""

    basis: RealArray  # [block, trend]
    fit: RealArray  # [trend, pilot block]
    residual_basis: RealArray  # [row, pilot block]: what they leave

    @classmethod
    def of(cls, trends: int) -> "_Polynomials":
        powers = np.vander(np.linspace(-1, 1, HALF_FRAME_BLOCKS), trends, increasing=True)
        basis = np.asarray(powers @ np.linalg.inv(np.linalg.qr(powers[MACRO_PILOT_BLOCKS])[1]), np.float32)
        fit = np.ascontiguousarray(basis[MACRO_PILOT_BLOCKS].T)
        return cls(basis, fit, np.ascontiguousarray(np.linalg.svd(fit)[2][trends:]))

    def fit_to(self, responses: ComplexArray) -> tuple[ComplexArray, RealArray, RealArray]:
        """[trend, subcarrier] of [pilot block, subcarrier], and each subcarrier's signal and noise power."""
        count = responses.shape[1]
        trends = np.empty((len(self.fit), count), np.complex64)
        signal, noise = np.empty(count, np.float32), np.empty(count, np.float32)
        _fit_trends(responses, self.fit, self.residual_basis, trends, signal, noise)
        return trends, signal, noise


# At 70 Hz of Doppler, a parabola misses by −31 dB and a cubic by −47 dB.
_PARABOLA, _CUBIC = _Polynomials.of(_TRENDS), _Polynomials.of(_TRENDS + 1)
RESIDUAL_BASIS = _PARABOLA.residual_basis


class PilotReader:
    """Measures the macro's channel at its pilots."""

    def __init__(self, profile: Profile, cell_id: int) -> None:
        self._profile, self._cell_id = profile, cell_id
        self._bins = ofdm.bins_of(active_subcarriers(profile))

    def responses(self, samples: ComplexArray, half_frame: int) -> ComplexArray:
        """[pilot block, active subcarrier], from a half-frame's complex64 samples."""
        known = pilots(self._profile, self._cell_id, half_frame)
        return ofdm.match(samples, MACRO_PILOT_BLOCKS, PREFIX_SAMPLES, self._bins, known)


class MacroReceiver:
    """The standard OFDMA receiver: drop the prefix, take the FFT, divide by the channel.

    Attributes:
        responses: [pilot block, own subcarrier] of the half-frame that was last measured.
    """

    def __init__(self, profile: Profile, cell_id: int, macro_users: int, user: int) -> None:
        self.subcarriers = allocate(profile, macro_users)[user]
        first = int(np.searchsorted(active_subcarriers(profile), self.subcarriers[0]))
        self.own = slice(first, first + len(self.subcarriers))  # of the active subcarriers
        # Small cells keep only a user's own subcarriers clean, so the others must not help the estimate.
        basis = echo_basis(self.subcarriers)
        self._smoother = basis @ basis.conj().T
        self._noise_share = basis.shape[1] / len(basis)
        self._places = []
        for half in (0, 1):
            blocks, subcarriers = data_elements(profile, cell_id, macro_users, user, half)
            columns = np.searchsorted(self.subcarriers, subcarriers)
            self._places.append(np.array([blocks, subcarriers % FFT_SIZE, columns], np.uint8))
        self._roots = fft.twiddles(FFT_SIZE)
        self.responses: ComplexArray = np.zeros((_PILOTS, len(self.subcarriers)), np.complex64)
        self._trends: ComplexArray = np.zeros((_TRENDS, len(self.subcarriers)), np.complex64)
        self._noise: RealArray = np.zeros(len(self.subcarriers))
        self._smooth_trends = np.zeros((_TRENDS + 1, len(self.subcarriers)), np.complex64)
        self._weights = np.zeros(len(self.subcarriers), np.float32)
        self._half_frames = 0
        self._doppler = DopplerMeter()
        self._curve = _PARABOLA
        self._excess = 0.0  # averaged: the share of a parabola's residue that a cubic would explain

    @property
    def residual_basis(self) -> RealArray:
        """[row, pilot block]: what counted as noise in the half-frame that was last measured."""
        return self._curve.residual_basis

    def measure(self, responses: ComplexArray) -> tuple[RealArray, RealArray]:
        """Unbiased powers of signal, and of noise plus interference, on each own subcarrier."""
        self.responses = np.ascontiguousarray(responses[:, self.own], np.complex64)
        self._choose_curve(self.responses)
        self._trends, signal, noise = self._curve.fit_to(self.responses)
        return signal, noise

    def powers(self, responses: ComplexArray) -> tuple[RealArray, RealArray]:
        """The same of any [pilot block, column] responses. The receiver learns nothing from them."""
        return self._curve.fit_to(np.ascontiguousarray(responses, np.complex64))[1:]

    def follow_noise(self, noise: RealArray) -> None:
        """Take a measured noise power into the average that `equalise` weighs by."""
        self._half_frames += 1
        _follow_noise(self._noise, noise, self._half_frames)

    def equalise(self, samples: ComplexArray, half_frame: int) -> tuple[ComplexArray, RealArray]:
        """The data symbols and each one's SINR, from the complex64 half-frame that was last measured."""
        if samples.shape != (HALF_FRAME_SAMPLES,):
            raise ValueError(f"a half-frame has {HALF_FRAME_SAMPLES} samples; got the shape {samples.shape}")
        places, trends, weights = self._places[half_frame % 2], self._trends, self._weights
        symbols, sinr = np.empty(places.shape[1], np.complex64), np.empty(places.shape[1], np.float32)
        _smooth(trends, self._smoother, self._noise_share, self._noise, self._smooth_trends, weights)
        _equalise(
            samples, self._roots, places, self._smooth_trends, self._curve.basis, weights, symbols, sinr
        )
        return symbols, sinr

    def _choose_curve(self, responses: ComplexArray) -> None:
        """A cubic stays while the fading does, so that quiet frames and the others are measured alike."""
        self._doppler.observe(responses)
        if not self._doppler.fast:
            self._curve, self._excess = _PARABOLA, 0.0
        elif self._curve is _PARABOLA:
            usual, least = (float(curve.fit_to(responses)[2].sum()) for curve in (_PARABOLA, _CUBIC))
            if 0 < usual < np.inf:
                self._excess += (1 - least / usual - self._excess) * _NOISE_GAIN
            if self._excess > _CUBIC_EXCESS:
                self._curve = _CUBIC


@subroutine
def combine_pilots(weights: RealArray, row: int, responses: ComplexArray, at: int) -> Lanes:
    """Lanes of weights[row] @ responses, from subcarrier `at` on."""
    combined = spread(0j)
    for pilot in range(_PILOTS):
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
        for pilot in range(_PILOTS):
            energy += dot(load(responses, (pilot, at)), load(responses, (pilot, at)))
        store(noise, at, noise_left(residual_basis, responses, at))
        store(signal, at, energy / _PILOTS - load(noise, at))


@kernel
def _follow_noise(usual: RealArray, noise: RealArray, half_frames: int) -> None:
    gain, judged = max(1 / half_frames, _NOISE_GAIN), half_frames > _FIRST_HALF_FRAMES
    for index in range(len(usual)):
        counted = min(noise[index], _BURST_RATIO * usual[index]) if judged else noise[index]
        usual[index] += gain * (counted - usual[index])


@kernel
def _smooth(
    trends: ComplexArray,
    smoother: ComplexArray,
    noise_share: float,
    noise: RealArray,
    smooth: ComplexArray,
    weights: RealArray,
) -> None:
    """Fills in the trends smoothed over the subcarriers, and the SINR that a unit gain gives on each.

    Noisy trends are shrunk towards zero.
    """
    trend_noise = estimation_share = 0.0
    for column in range(len(noise)):
        trend_noise += noise_share * noise[column]
    for trend in range(len(trends)):
        multiply(trends[trend], smoother, smooth[trend])
        trust = max(0.0, 1 - trend_noise / (squared_norm(smooth[trend]) + 1e-30))
        for column in range(len(noise)):
            smooth[trend, column] *= trust
        estimation_share += trust * noise_share / _PILOTS
    for column in range(len(noise)):
        weights[column] = 1 / (noise[column] * (1 + estimation_share) + _TINY)


@kernel
def _equalise(
    samples: ComplexArray,
    roots: ComplexArray,
    places: IntArray,
    trends: ComplexArray,
    basis: RealArray,
    weights: RealArray,
    symbols: ComplexArray,
    sinr: RealArray,
) -> None:
    """Fills in the last two. `places` is [block, FFT bin, own subcarrier] of each symbol, block by block."""
    count, index = len(weights), 0
    spectrum, scratch = np.empty(FFT_SIZE, np.complex64), np.empty(2 * FFT_SIZE, np.complex64)
    inverses, sinrs = np.empty(count, np.complex64), np.empty(count, np.float32)
    while index < len(symbols):
        block = places[0, index]
        fft.transform(samples[block * BLOCK_SAMPLES + PREFIX_SAMPLES :], roots, scratch, spectrum)
        for first in range(0, count, WIDTH):
            at, channel = min(first, count - WIDTH), spread(0j)
            for trend in range(basis.shape[1]):
                channel += load(trends, (trend, at)) * basis[block, trend]
            gain = dot(channel, channel) + _TINY
            store(inverses, at, conjugate(channel) / gain)
            store(sinrs, at, gain * load(weights, at))
        while index < len(symbols) and places[0, index] == block:
            column = places[2, index]
            symbols[index], sinr[index] = spectrum[places[1, index]] * inverses[column], sinrs[column]
            index += 1
