"""What a frequency response says about a channel's paths: where the first one is, and how far the rest trail.

The response is taken as Gaussian under one of a few delay profiles, each at any delay, and the hypotheses are
weighed by their likelihood. That resolves the first path well below the 1.8 samples that 72 subcarriers
resolve by FFT, and the same model then gives the taps and their uncertainty.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, IntArray, RealArray, mean_power, power
from phy.channels.link import Link
from phy.numerology import FFT_SIZE, PREFIX_SAMPLES, Profile, active_subcarriers

# On short channels a station's block starts this long before the first path. Its FFT window then ends as
# long before the next symbol, clear of the filters' precursors. The paper's channel leaves no such room.
SHORT_CHANNEL_DELAY = 4

TAP_DELAYS = np.arange(-10, 46)
_DECAYS_SAMPLES = (0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
_LONG = len(_DECAYS_SAMPLES)  # the next profile: the paper's 33 equal taps
# A slow decay would explain a strong first arrival by starting up to a sample early. So each is tried again
# with some of its power in a cluster at the front.
_SLOW_DECAYS = range(_DECAYS_SAMPLES.index(1.0), _LONG)
_CLUSTER_SHARES, _CLUSTER_DECAY_SAMPLES, _CLUSTER_PATHS = (0.5, 0.9), 0.1, 10
_PLAIN, _CLUSTERED = range(_LONG + 1), range(_LONG + 1, _LONG + 1 + len(_SLOW_DECAYS) * len(_CLUSTER_SHARES))
_CLUSTER_REACH_STEPS = 16  # either side of the plain fit
_STEP_SAMPLES = 1 / 8
_BEST_SNR = 1e4  # a cap, as a real channel departs from any of these profiles by about −40 dB
_WORST_SNR = 1 / 20  # a floor, so that a deep fade still has a signal to fit
_MIN_MODE_SNR = 0.03  # at _BEST_SNR: a profile's weaker modes cannot move the likelihood, and are dropped
_MIN_ECHO_GAIN = 3e-3  # in amplitude: the echo basis leaves out directions 50 dB under its strongest
_EARLIEST, _LATEST = -8, 14  # samples in which a first path is sought; a tracking clock keeps it at 0 or 4
_ECHO_SPAN = -3, PREFIX_SAMPLES + 6  # in samples: the prefix, a timing error and the filters' tails
_PROFILE_DECAYS, _PROFILE_SAMPLES, _PROFILE_PATHS = 9, 24, 37  # each ends 39 dB down or within the prefix
_ON_TIME_NATS = 5  # by which another timing must be likelier than the present one
_CENTRE = active_subcarriers("lte")
_PULSE_REACH_SAMPLES = 10

_Columns = tuple[int, ...]  # the places among the centre subcarriers at which a response is known
_EVERY_COLUMN = tuple(range(len(_CENTRE)))


@dataclass(frozen=True)
class PathFit:
    first_path_samples: float  # the mean over all hypotheses
    likeliest_samples: float
    shape: int  # which profile

    @property
    def is_long(self) -> bool:
        """Whether the echoes fill the prefix."""
        return self.shape == _LONG

    @property
    def usual_delay(self) -> int:
        """Where the first path belongs in a station's block."""
        return 0 if self.is_long else SHORT_CHANNEL_DELAY


def tones(subcarriers: IntArray, delays_samples: IntArray | RealArray) -> ComplexArray:
    """[subcarrier, delay]: the response of one path at each delay."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(subcarriers, delays_samples) / FFT_SIZE))


def fit_paths(
    response: ComplexArray,
    noise_power: float,
    profile: Profile,
    earliest: int = _EARLIEST,
    subcarriers: IntArray | None = None,
) -> PathFit:
    """Fit a response whose first path is `earliest` to 14 samples late.

    It is given on these rising `subcarriers`: by default, all the active ones.
    """
    subcarriers = active_subcarriers(profile) if subcarriers is None else subcarriers
    inside, columns = _in_the_centre(tuple(subcarriers.tolist()))
    centre = response[inside]
    delays, steering = _steering(earliest)
    scores = _log_likelihoods(centre, columns, noise_power, _PLAIN, steering)
    shape, likeliest = np.unravel_index(np.argmax(scores), scores.shape)
    if profile == "full" and shape == _LONG:
        return _fit_whole_samples(response, _powers(centre, noise_power)[1], earliest)
    if shape not in _SLOW_DECAYS:
        alike = scores[_LONG:] if shape == _LONG else scores[:_LONG]
        return PathFit(_weighted_mean(delays, alike), float(delays[likeliest]), int(shape))
    near = slice(max(likeliest - _CLUSTER_REACH_STEPS, 0), likeliest + _CLUSTER_REACH_STEPS + 1)
    scores[_LONG] = -np.inf
    scores = np.vstack(
        [scores[:, near], _log_likelihoods(centre, columns, noise_power, _CLUSTERED, steering[:, near])]
    )
    shape, likeliest = np.unravel_index(np.argmax(scores), scores.shape)
    return PathFit(_weighted_mean(delays[near], scores), float(delays[near][likeliest]), int(shape))


def estimate_link(
    response: ComplexArray,
    noise_power: float,
    profile: Profile,
    fit: PathFit,
    *,
    first_path: float,
    drift_power: float,
) -> Link:
    """The taps behind a response, moved so that the first path is at `first_path` samples.

    `drift_power` is how much the response will have changed, per subcarrier, by the time the taps are used.
    """
    if profile == "full":  # every tap can be seen, and timing is in whole samples
        delays = np.arange(PREFIX_SAMPLES + 1) if fit.is_long else TAP_DELAYS - SHORT_CHANNEL_DELAY
        found = scipy.fft.ifft(np.fft.ifftshift(response.astype(complex)))[
            delays + round(fit.first_path_samples)
        ]
        shares = np.full(len(delays), 1 / len(delays)) if fit.is_long else power(found) / power(found).sum()
        inside = np.equal.outer(TAP_DELAYS, delays + round(first_path)).astype(float)
        errors = inside @ (noise_power / FFT_SIZE + drift_power * shares)
        return Link(inside @ found, int(TAP_DELAYS[0]), np.diag(errors).astype(complex))
    shape, signal_power, known, amplitudes = _posterior(response, noise_power, fit)
    moved = first_path + fit.likeliest_samples - fit.first_path_samples
    pulses = path_pulse(TAP_DELAYS[:, None] - shape.delays - moved) * np.sqrt(shape.shares)
    seen = pulses @ shape.path_modes  # the taps of each mode that the subcarriers observe
    resolved = (seen * known) @ seen.conj().T
    errors = (signal_power + drift_power) * (pulses @ pulses.T) - signal_power * resolved
    return Link(seen @ amplitudes, int(TAP_DELAYS[0]), errors)


def path_covariance(link: Link) -> ComplexArray:
    """[tap, tap] of a link with these paths' delays and powers, but whose gains have been drawn afresh."""
    delays = link.first_delay + np.arange(len(link.taps))
    steering = tones(_CENTRE, delays)
    response, errors = steering @ link.taps, link.error_covariance
    error_power = 0.0 if errors is None else float(np.vdot(steering, steering @ errors).real) / len(_CENTRE)
    fit = fit_paths(response, error_power, "lte")
    shape, signal_power, known, amplitudes = _posterior(response, error_power, fit)
    unresolved = signal_power * np.maximum(1 - power(shape.path_modes) @ known, 0)
    path_powers = shape.shares * (power(shape.path_modes @ amplitudes) + unresolved)
    pulses = path_pulse(delays[:, None] - shape.delays - fit.likeliest_samples)
    return np.asarray(pulses * path_powers @ pulses.T, complex)


def echo_basis(subcarriers: IntArray) -> ComplexArray:
    """B, [subcarrier, dimension]: response @ B @ Bᴴ keeps what paths within the prefix can explain."""
    delays = np.arange(*_ECHO_SPAN, 1.0 if len(subcarriers) == FFT_SIZE else 0.5)
    vectors, strengths, _ = np.linalg.svd(tones(subcarriers, delays), full_matrices=False)
    return np.ascontiguousarray(vectors[:, strengths > _MIN_ECHO_GAIN * strengths[0]].conj(), np.complex64)


@cache
def _in_the_centre(subcarriers: tuple[int, ...]) -> tuple[IntArray, _Columns]:
    """The places of those that are centre subcarriers: among them, and in the centre."""
    _, inside, columns = np.intersect1d(subcarriers, _CENTRE, return_indices=True)
    return inside, tuple(columns.tolist())


def _powers(response: ComplexArray, noise_power: float) -> tuple[float, float]:
    total = max(mean_power(response), 1e-30)
    return max(total - noise_power, total * _WORST_SNR), max(noise_power, total / _BEST_SNR)


def _fit_whole_samples(response: ComplexArray, noise_power: float, earliest: int) -> PathFit:
    """The 33-tap window that holds the most energy."""
    energy = power(scipy.fft.ifft(np.fft.ifftshift(response), norm="ortho")) / noise_power
    delays = np.arange(earliest, _LATEST + 1)
    scores = energy[delays[:, None] + np.arange(PREFIX_SAMPLES + 1)].sum(axis=1)
    # Favour the present timing, or a faded first or last tap would move it by a sample.
    scores[delays == 0] += _ON_TIME_NATS
    best = float(delays[np.argmax(scores)])
    return PathFit(best, best, _LONG)


def _log_likelihoods(
    centre: ComplexArray, columns: _Columns, noise_power: float, shapes: range, steering: RealArray
) -> RealArray:
    """[shape, delay]."""
    signal_power, noise_power = _powers(centre, noise_power)
    vectors, strengths, members = _stacked(shapes, columns)
    snrs = strengths * (signal_power / noise_power)
    # Subcarriers ±k turn in opposite senses, so their sum meets a cosine and their difference a sine.
    spread = np.zeros(len(_CENTRE), centre.dtype)
    spread.put(columns, centre)
    products = vectors * spread
    lower, upper = products[:, len(_CENTRE) // 2 - 1 :: -1], products[:, len(_CENTRE) // 2 :]
    paired = np.concatenate([upper + lower, 1j * (upper - lower)], axis=1)
    parts = np.concatenate([paired.real, paired.imag]) @ steering
    parts *= parts
    weights = np.tile(members * (snrs / (1 + snrs) / noise_power), 2)
    return np.asarray(weights @ parts - (members @ np.log1p(snrs))[:, None])


def _weighted_mean(delays: RealArray, scores: RealArray) -> float:
    weights = np.exp(np.maximum(scores - scores.max(), -50)).sum(axis=0)
    return float(weights @ delays / weights.sum())


def path_pulse(offsets_samples: RealArray) -> RealArray:
    """The taps of one path, at these distances from it."""
    taper = np.cos(np.pi / 2 * np.clip(offsets_samples / _PULSE_REACH_SAMPLES, -1, 1)) ** 2
    return np.asarray(np.sinc(offsets_samples) * taper)


@dataclass(frozen=True)
class _Shape:
    """A delay profile, and the SVD of the map from its paths to the centre subcarriers."""

    delays: RealArray
    shares: RealArray
    vectors: ComplexArray  # [mode, centre subcarrier], conjugated. Zero where the response is not known
    strengths: RealArray
    path_modes: ComplexArray  # [path, mode]


class _Posterior(NamedTuple):
    shape: _Shape
    signal_power: float
    known: RealArray  # [mode]: the share of its variance that the response has settled
    amplitudes: ComplexArray  # [mode]


def _posterior(centre: ComplexArray, noise_power: float, fit: PathFit) -> _Posterior:
    signal_power, noise_power = _powers(centre, noise_power)
    shape = _shapes(_EVERY_COLUMN)[fit.shape]
    snrs = shape.strengths * signal_power / noise_power
    aligned = centre * tones(_CENTRE, np.array([-fit.likeliest_samples]))[:, 0]
    known = snrs / (1 + snrs)
    return _Posterior(
        shape, signal_power, known, shape.vectors @ aligned * (known / np.sqrt(shape.strengths))
    )


@cache
def _shapes(columns: _Columns) -> list[_Shape]:
    """The _PLAIN ones, and then the _CLUSTERED."""
    plain = [_decaying(decay, _PROFILE_PATHS) for decay in _DECAYS_SAMPLES]
    long = np.arange(PREFIX_SAMPLES + 1.0), np.full(PREFIX_SAMPLES + 1, 1 / (PREFIX_SAMPLES + 1))
    front_delays, front_shares = _decaying(_CLUSTER_DECAY_SAMPLES, _CLUSTER_PATHS)
    clustered = [
        (np.r_[front_delays, delays], np.r_[in_front * front_shares, (1 - in_front) * shares])
        for delays, shares in plain[_SLOW_DECAYS.start :]
        for in_front in _CLUSTER_SHARES
    ]
    shapes, known = [], np.isin(_EVERY_COLUMN, columns)[:, None]
    for delays, shares in [*plain, long, *clustered]:
        steering = tones(_CENTRE, delays) * np.sqrt(shares) * known
        left, gains, right = np.linalg.svd(steering, full_matrices=False)
        kept = gains**2 * _BEST_SNR > _MIN_MODE_SNR
        shapes.append(_Shape(delays, shares, left[:, kept].conj().T, gains[kept] ** 2, right[kept].conj().T))
    return shapes


def _decaying(decay_samples: float, paths: int) -> tuple[RealArray, RealArray]:
    """The paths' delays, and their shares of the power."""
    delays = np.linspace(0, min(_PROFILE_DECAYS * decay_samples, _PROFILE_SAMPLES), paths)
    return delays, np.exp(-delays / decay_samples) / np.exp(-delays / decay_samples).sum()


@cache
def _stacked(which: range, columns: _Columns) -> tuple[ComplexArray, RealArray, RealArray]:
    """All modes of these shapes, their strengths, and [shape, mode] ones that say whose each is."""
    shapes = _shapes(columns)[which.start : which.stop]
    members = np.repeat(np.eye(len(shapes)), [len(shape.strengths) for shape in shapes], axis=1)
    vectors = np.concatenate([shape.vectors for shape in shapes])
    return vectors, np.concatenate([shape.strengths for shape in shapes]), members


@cache
def _steering(earliest: int) -> tuple[RealArray, RealArray]:
    """The delays, and the cosines and then the sines that undo each on the positive subcarriers."""
    delays = np.arange(earliest, _LATEST, _STEP_SAMPLES)
    turns = tones(_CENTRE[_CENTRE > 0], -delays)
    return delays, np.concatenate([turns.real, turns.imag])
