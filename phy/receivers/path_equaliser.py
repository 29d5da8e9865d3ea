"""The equaliser of a user that knows the precoder, and so has only a few paths to estimate.

It keeps what the macro leaves free but for its echoes: a block's prefix minus its tail, the DC subcarrier,
and the first guard subcarriers.

    y = G(t)·u + w,   G(t) = Σ c[trend, shape]·P_trend(t)·S_shape

y is [observation], u is [stream], and w has the covariance C. The shapes S, [observation, stream], span the
precoder as any path delivers it, and the trends P are polynomials over the half-frame. The gains c are
estimated afresh from each half-frame's pilots. Only C and the gains' statistics are learnt over time, by
expectation-maximisation.
"""

from dataclasses import dataclass

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray, energy, mean_power
from phy.estimation.delay_profile import path_pulse
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
)
from phy.ofdm import demodulate

_LAST_GUARD_BIN = 39  # a precoder puts little beyond it, and the filters pass less
_PATH_DELAYS = np.arange(0, 16.1, 0.5)  # in the user's block, where the macro's first path is at about 4
_WEAKEST_SHAPE = 2e-3  # of the strongest's energy
_TRENDS = 4  # a cubic follows 70 Hz of Doppler, and the frequency error that it causes, to −35 dB
_FIRST_TREND_POWERS = 0.1 ** np.arange(_TRENDS)
_GAIN_MEMORY_HALF_FRAMES = 24
_GAIN_FLOOR = 0.02  # of a gain's own noise: a path that was absent can still be found
_NOISE_MEMORY_BLOCKS = 1500
_SETTLED_BLOCKS = 600  # of C. Then the pilots alone keep it up
_REFIT_HALF_FRAMES = 8  # of a settled C
_FIRST_NOISE_SHARE = 0.01  # of the pilots' power, for the one fit that has no C yet
_MAX_NOISE_GROWTH = 4  # in one half-frame, so that a burst is soon forgotten
_LOADING = 1e-5
_HEARD_SIGMAS = 5  # noise or another cell gets there once in a few million half-frames


@dataclass(frozen=True)
class PathEqualised:
    """Both are [block, stream]. A pilot block is equalised by the other pilots alone."""

    symbols: ComplexArray  # unbiased
    sinr: RealArray


class PathEqualiser:
    """Each half-frame: `observe`, `equalise`, and then `learn` if the cell was there."""

    def __init__(
        self, precoder: ComplexArray, profile: Profile, blocks: IntArray, is_pilot: BoolArray
    ) -> None:
        """`precoder` is Z, [160, stream], at any scale. `blocks` are the numbers of those that are sent."""
        self.streams: int = precoder.shape[1]
        self._blocks, self._is_pilot, self._kept = blocks, is_pilot, _free_dimensions(profile)
        self._shapes = _shapes(precoder, self._kept)
        self._dimensions = self._kept.shape[1]
        times = np.linspace(-1, 1, HALF_FRAME_BLOCKS)[blocks]
        self._trends = np.linalg.qr(np.vander(times, _TRENDS, increasing=True))[0] * len(blocks) ** 0.5
        self._shape_covariance: ComplexArray = np.eye(len(self._shapes), dtype=complex)
        self._trend_powers: RealArray = _FIRST_TREND_POWERS
        self._half_frames = 0
        self._noise: ComplexArray = np.eye(self._dimensions, dtype=complex)
        self._noise_blocks = 0.0
        self._whiten(self._noise)
        self._gains: ComplexArray = np.zeros((_TRENDS, len(self._shapes)), complex)
        self._errors: ComplexArray = np.zeros((_TRENDS, len(self._shapes)) * 2, complex)  # their covariance

    @property
    def settled(self) -> bool:
        return self._noise_blocks > _SETTLED_BLOCKS

    def observe(self, samples: ComplexArray) -> ComplexArray:
        """[block, observation] of a half-frame's samples."""
        return np.asarray(samples.reshape(-1, BLOCK_SAMPLES)[self._blocks] @ self._kept)

    def equalise(self, observations: ComplexArray, pilots: ComplexArray) -> PathEqualised | None:
        """`pilots` is [pilot block, stream]. None if they show that the cell was silent."""
        if not self._half_frames:
            self._guess_levels(mean_power(observations[self._is_pilot]) + 1e-30)
        whitened = (observations @ self._whitener.T).astype(np.complex64)
        gains, errors = self._estimate(whitened[self._is_pilot], pilots)
        channels = np.tensordot(gains.astype(np.complex64), self._whitened_shapes, 1)
        matched = (whitened[:, None] @ channels.conj())[:, 0]
        grams = channels.conj().mT @ channels
        if not _holds(pilots, matched[self._is_pilot], grams[self._is_pilot]):
            return None
        inverses = np.linalg.inv(grams + np.eye(self.streams, dtype=np.complex64))
        missed = np.clip(inverses.diagonal(axis1=1, axis2=2).real, 1e-7, 1 - 1e-6)
        symbols = (inverses @ matched[..., None])[..., 0] / (1 - missed)
        # The gains' errors spoil each stream by about as much as they misjudge that stream.
        misjudged = (errors.reshape(len(errors), -1) @ self._stream_grams).real
        return PathEqualised(symbols, (1 / missed - 1) / (1 + misjudged))

    def learn(self, observations: ComplexArray, symbols: ComplexArray, known: BoolArray) -> None:
        """From the half-frame last equalised. `symbols` are those of its `known` blocks."""
        trends = self._trends[known]
        responses = np.tensordot(symbols, self._shapes, (1, 2))  # [block, shape, observation]
        residuals = observations[known] - ((trends @ self._gains)[:, None] @ responses)[:, 0]
        scatter = residuals.T @ residuals.conj()
        if len(symbols) == self._is_pilot.sum():  # the fit has absorbed some of the pilots' noise
            scatter += (responses.mT @ _at_times(self._errors, trends) @ responses.conj()).sum(axis=0)
        self._learn_noise(scatter, len(symbols))
        self._learn_gains()

    def _guess_levels(self, level: float) -> None:
        self._whiten(_FIRST_NOISE_SHARE * level * np.eye(self._dimensions))
        self._shape_covariance = self._dimensions * level * np.eye(len(self._shapes), dtype=complex)

    def _estimate(self, whitened: ComplexArray, pilots: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The gains at each block, [block, shape], and their errors' covariances."""
        trends, size = self._trends[self._is_pilot], self._gains.size
        responses = np.tensordot(pilots, self._whitened_shapes, (1, 2)).astype(complex)
        grams = responses.conj() @ responses.mT
        crosses = (trends[:, :, None] * (responses.conj() @ whitened[..., None]).mT).reshape(-1, size)
        outer = trends[:, :, None, None, None] * trends[:, None, None, :, None]
        parts = (outer * grams[:, None, :, None, :]).reshape(-1, size, size)
        precision = parts.sum(axis=0)
        floor = _GAIN_FLOOR * size / precision.trace().real * np.eye(len(self._shapes))
        priors = np.linalg.inv(self._trend_powers[:, None, None] * self._shape_covariance + floor)
        precision += (np.eye(_TRENDS)[:, None, :, None] * priors[:, :, None]).reshape(size, size)
        # The first fit has all pilots, and each of the others leaves one out.
        covariances = np.linalg.inv(precision - np.concatenate([np.zeros((1, size, size)), parts]))
        sums = crosses.sum(axis=0) - np.concatenate([np.zeros((1, size)), crosses])
        fits = (covariances @ sums[..., None]).reshape(-1, *self._gains.shape)
        covariances = covariances.reshape(-1, *self._errors.shape)
        self._gains, self._errors = fits[0], covariances[0]
        gains, errors = self._trends @ self._gains, _at_times(self._errors, self._trends)
        gains[self._is_pilot] = (trends[:, None] @ fits[1:])[:, 0]
        errors[self._is_pilot] = (outer * covariances[1:]).sum(axis=(1, 3))
        return gains, errors

    def _learn_gains(self) -> None:
        self._half_frames += 1
        gain = 1 / min(self._half_frames, _GAIN_MEMORY_HALF_FRAMES)
        gain = max(gain, 0.5 if self._half_frames < _GAIN_MEMORY_HALF_FRAMES / 2 else 0)  # forget the guess
        moments = self._gains[:, :, None] * self._gains[:, None].conj() + np.einsum("tptq->tpq", self._errors)
        powers = np.trace(moments, axis1=1, axis2=2).real
        level = self._shape_covariance.trace().real
        self._shape_covariance += gain * (moments[0] - self._shape_covariance)
        trend_levels = (1 - gain) * level * self._trend_powers + gain * powers
        self._trend_powers = trend_levels / trend_levels[0]

    def _learn_noise(self, scatter: ComplexArray, blocks: int) -> None:
        if self._noise_blocks:
            growth = np.vdot(self._whitener, self._whitener @ scatter).real / (blocks * self._dimensions)
            scatter = scatter * min(1, _MAX_NOISE_GROWTH / (growth + 1e-30))
        self._noise_blocks = min(self._noise_blocks + blocks, _NOISE_MEMORY_BLOCKS)
        self._noise += (scatter - blocks * self._noise) / self._noise_blocks
        if self.settled and self._half_frames % _REFIT_HALF_FRAMES:
            return
        # Until there are blocks enough for the whole of C, it leans on its diagonal.
        shrinkage = min(1.0, (self._dimensions / self._noise_blocks) ** 2 + _LOADING)
        diagonal = self._noise.diagonal().real
        diagonal = np.maximum(diagonal, np.median(diagonal)) + 1e-30
        self._whiten((1 - shrinkage) * self._noise + shrinkage * np.diag(diagonal))

    def _whiten(self, noise: ComplexArray | RealArray) -> None:
        self._whitener = np.linalg.inv(np.linalg.cholesky(noise))
        self._whitened_shapes = (self._whitener @ self._shapes).astype(np.complex64)
        by_stream = self._whitened_shapes.transpose(2, 0, 1)
        self._stream_grams = (by_stream @ by_stream.conj().mT).reshape(self.streams, -1).T


def _free_dimensions(profile: Profile) -> ComplexArray:
    """[160, observation]."""
    samples, bins = (
        np.eye(BLOCK_SAMPLES, dtype=np.complex64),
        np.arange(-_LAST_GUARD_BIN, _LAST_GUARD_BIN + 1),
    )
    empty = demodulate(samples)[:, np.setdiff1d(bins, active_subcarriers(profile))]
    return np.concatenate([(samples[:, :PREFIX_SAMPLES] - samples[:, FFT_SIZE:]) / 2**0.5, empty], axis=1)


def _shapes(precoder: ComplexArray, kept: ComplexArray) -> ComplexArray:
    """[shape, observation, stream], orthonormal."""
    lags = np.arange(1 - BLOCK_SAMPLES, BLOCK_SAMPLES)
    places = np.subtract.outer(np.arange(BLOCK_SAMPLES), np.arange(BLOCK_SAMPLES)) - lags[0]
    delivered = kept.T @ path_pulse(lags - _PATH_DELAYS[:, None])[:, places] @ precoder
    _, strengths, shapes = np.linalg.svd(delivered.reshape(len(delivered), -1), full_matrices=False)
    strong = strengths**2 > _WEAKEST_SHAPE * strengths[0] ** 2
    return np.asarray(shapes[strong].reshape(-1, *delivered.shape[1:]))


def _at_times(errors: ComplexArray, trends: RealArray) -> ComplexArray:
    """From [trend, shape, trend, shape] to [block, shape, shape]."""
    return np.tensordot(trends[:, :, None] * trends[:, None], errors, ((1, 2), (0, 2)))


def _holds(pilots: ComplexArray, matched: ComplexArray, grams: ComplexArray) -> bool:
    """Whether each pilot block is what the others predict. Its own scatter is the measure of chance."""
    expected = (grams @ pilots[..., None])[..., 0]
    correlation = np.vdot(pilots, matched).real
    fitted = correlation / (np.vdot(pilots, expected).real + 1e-30) * expected
    return bool(correlation > _HEARD_SIGMAS * energy(matched - fitted) ** 0.5)
