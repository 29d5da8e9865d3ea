"""The macro user's receiver."""

from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel
from phy.numerology import FFT_SIZE, HALF_FRAME_BLOCKS, Profile, active_subcarriers, allocate
from phy.sync.doppler import DopplerMeter
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS
from phy.waveform.macro import data_elements, pilot_places, pilots

_TRENDS = 3  # across a half-frame, a subcarrier's response is fitted by a parabola, unless it fades fast
NOISE_DEGREES_OF_FREEDOM = len(MACRO_PILOT_BLOCKS) - _TRENDS
_NOISE_GAIN = 1 / 16  # one half-frame's noise has only three degrees of freedom on a subcarrier
_BURST_RATIO = 10  # a rise in noise counts only this far, so that a burst cannot hold the rate down for long
_FIRST_HALF_FRAMES = 4  # before which there is no usual noise to judge by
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

    def noise(self, responses: ComplexArray) -> RealArray:
        """On each subcarrier, from [pilot block, subcarrier]."""
        return np.asarray(power(self.residual_basis @ responses.astype(complex)).mean(axis=0))


# At 70 Hz of Doppler, a parabola misses by −31 dB and a cubic by −47 dB.
_PARABOLA, _CUBIC = _Polynomials.of(_TRENDS), _Polynomials.of(_TRENDS + 1)
RESIDUAL_BASIS = _PARABOLA.residual_basis


def pilot_responses(grid: ComplexArray, profile: Profile, cell_id: int, half_frame: int) -> ComplexArray:
    """[pilot block, active subcarrier]: the macro's channel, from a half-frame's [block, FFT bin]."""
    return np.asarray(grid.take(pilot_places(profile)) * pilots(profile, cell_id, half_frame).conj())


class MacroReceiver:
    """The standard OFDMA receiver: drop the prefix, take the FFT, divide by the channel."""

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
        self._trends: ComplexArray = np.zeros((_TRENDS, len(self.subcarriers)), np.complex64)
        self._noise: RealArray = np.zeros(len(self.subcarriers))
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
        own = np.ascontiguousarray(responses[:, self.own])
        self._choose_curve(own)
        if self._curve is _PARABOLA:  # the usual case, compiled for speed
            self._trends = np.empty((_TRENDS, own.shape[1]), np.complex64)
            return _fit_trends(own, _PARABOLA.fit, self._trends)
        self._trends, noise = self._curve.fit @ own, self._curve.noise(own)
        return power(own.astype(complex)).mean(axis=0) - noise, noise

    def follow_noise(self, noise: RealArray) -> None:
        """Take a measured noise power into the average that `equalise` weighs by."""
        self._half_frames += 1
        judged = self._half_frames > _FIRST_HALF_FRAMES
        usual = np.minimum(noise, _BURST_RATIO * self._noise) if judged else noise
        self._noise += max(1 / self._half_frames, _NOISE_GAIN) * (usual - self._noise)

    def equalise(self, grid: ComplexArray, half_frame: int) -> tuple[ComplexArray, RealArray]:
        """The data symbols and each one's SINR, in the half-frame that was last measured."""
        trends = self._trends @ self._smoother
        places = self._places[half_frame % 2]
        return _equalise(grid, places, trends, self._curve.basis, self._noise, self._noise_share)

    def _choose_curve(self, responses: ComplexArray) -> None:
        """A cubic stays while the fading does, so that quiet frames and the others are measured alike."""
        self._doppler.observe(responses)
        if not self._doppler.fast:
            self._curve, self._excess = _PARABOLA, 0.0
        elif self._curve is _PARABOLA:
            usual, least = (curve.noise(responses).sum() for curve in (_PARABOLA, _CUBIC))
            if 0 < usual < np.inf:
                self._excess += (1 - least / usual - self._excess) * _NOISE_GAIN
            if self._excess > _CUBIC_EXCESS:
                self._curve = _CUBIC


@kernel
def _fit_trends(responses: ComplexArray, fit: RealArray, trends: ComplexArray) -> tuple[RealArray, RealArray]:
    """Fills in [trend, subcarrier]. What the trends leave is noise; the rest of the power is signal."""
    pilot_blocks, count = responses.shape
    signal, noise = np.zeros(count), np.zeros(count)
    trends[:] = 0
    for trend in range(_TRENDS):
        for pilot in range(pilot_blocks):
            for column in range(count):
                trends[trend, column] += responses[pilot, column] * fit[trend, pilot]
    for pilot in range(pilot_blocks):
        for column in range(count):
            residual = responses[pilot, column]
            signal[column] += (residual.real**2 + residual.imag**2) / pilot_blocks
            for trend in range(_TRENDS):
                residual -= trends[trend, column] * fit[trend, pilot]
            noise[column] += (residual.real**2 + residual.imag**2) / NOISE_DEGREES_OF_FREEDOM
    for column in range(count):
        signal[column] -= noise[column]
    return signal, noise


@kernel
def _equalise(
    grid: ComplexArray,
    places: IntArray,
    trends: ComplexArray,
    basis: RealArray,
    noise: RealArray,
    noise_share: float,
) -> tuple[ComplexArray, RealArray]:
    """`places` is [block, FFT bin, own subcarrier] of each symbol. Noisy trends are shrunk towards zero."""
    trend_noise, estimation_share = noise_share * noise.sum(), 0.0
    for trend in range(len(trends)):
        strength = 1e-30
        for value in trends[trend]:
            strength += value.real**2 + value.imag**2
        trust = max(0.0, 1 - trend_noise / strength)
        for column in range(len(noise)):
            trends[trend, column] *= trust
        estimation_share += trust * noise_share / len(MACRO_PILOT_BLOCKS)
    # Invert the channel on the whole grid, as that loop vectorises, and then pick out the data elements.
    count, tiny = len(noise), np.float32(1e-36)
    inverses, sinrs = np.empty((len(basis), count), np.complex64), np.empty((len(basis), count), np.float32)
    weights = (1 / (noise * (1 + estimation_share) + tiny)).astype(np.float32)
    for block in DOWNLINK_BLOCKS:
        for column in range(count):
            real = imag = np.float32(0)
            for trend in range(len(trends)):
                real += basis[block, trend] * trends[trend, column].real
                imag += basis[block, trend] * trends[trend, column].imag
            gain = real * real + imag * imag + tiny
            inverses[block, column] = complex(real / gain, -imag / gain)
            sinrs[block, column] = gain * weights[column]
    symbols, sinr = np.empty(places.shape[1], np.complex64), np.empty(places.shape[1], np.float32)
    for index in range(len(symbols)):
        block, fft_bin, column = places[0, index], places[1, index], places[2, index]
        symbols[index] = grid[block, fft_bin] * inverses[block, column]
        sinr[index] = sinrs[block, column]
    return symbols, sinr
