"""The bounded precoder: leak at most a set amount through any likely channel, and stay in the band.

It maximises log det(I + Γ·S) over the block's covariance S, where Γ is the Gram matrix of the own user's
whitened channel, under limits tr(Bᵢ·S) ≤ 1 on power, on each macro user's leakage in each protected FFT
window, and on out-of-band energy. For given weights the limits merge into one, B = Σ wᵢ·Bᵢ, and S is
water-filled over the generalised eigenvectors of (Γ, B). The weights then move towards the broken limits.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from phy.arrays import ComplexArray, RealArray, complex_normal, from_db, power
from phy.channels.link import Link
from phy.numerology import BLOCK_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers
from phy.precoding.expectation import leakage_grams, macro_covariance
from phy.precoding.exposure import exposures
from phy.precoding.knowledge import Knowledge, Steps, finish
from phy.precoding.water_filling import water_fill
from phy.receivers.small import as_receiver

OUT_OF_BAND_DB = -28.0  # energy outside the band, over the total
_SEARCH_DIMENSIONS = 40  # the weights are tuned among this many of the best modes
_GOOD_MODE_DB = -12.0  # relative to the best
_LIMITS_A_STEP = 10
_WORK_COLUMNS = 64  # LAPACK's room for working in blocks
_ROUNDS = 40
_TOLERANCE = 1.05
_DAMPING = 0.7  # neighbouring windows' limits are nearly the same, and their weights overshoot together


def bounded(knowledge: Knowledge) -> ComplexArray:
    """The paper's equation (37) with its null, T·Z = 0, relaxed to a bound on the expected leakage.

    It maximises log det(I + Γ·Z·Zᴴ) subject to tr(Bᵢ·Z·Zᴴ) ≤ 1, with Γ and each Bᵢ [160, 160].

    Parameters:
        knowledge: The cell's CSI and limits. It uses as many streams as pay, up to `knowledge.streams`.

    Returns:
        Z, [160, stream], strongest stream first.

    Examples:
        On a flat channel, nearly all of its energy goes into the prefix.

        >>> link, own, rng = Link(np.ones(1)), np.arange(-64, 64), np.random.default_rng(0)
        >>> knowledge = Knowledge("full", [own], [link], link, [], 0.01, 1.0, 160.0, 8, rng, receiver="block")
        >>> by_sample = power(bounded(knowledge)).sum(axis=1)
        >>> round(float(by_sample[:32].sum() / by_sample.sum()), 2)
        1.0
    """
    return finish(bounded_in_steps(knowledge))


def is_short(link: Link) -> bool:
    """Whether its RMS delay spread is far below that of the paper's channel, 9.5 samples."""
    delays, weights = np.arange(len(link.taps)), power(link.taps)
    return bool(np.cov(delays, aweights=weights, ddof=0) < 5.0**2)


def bounded_in_steps(knowledge: Knowledge) -> Steps[ComplexArray]:
    """`bounded`, pausing every few milliseconds of work so that a radio can keep its stream fed."""
    limits: list[ComplexArray] = [np.diag(np.full(BLOCK_SAMPLES, 1 / knowledge.block_energy, complex))]
    budgets, margin_samples = knowledge.leakage_budgets(), knowledge.timing_margin_samples
    for user, link, shifts in exposures(knowledge):
        yield
        limits.extend(leakage_grams(link, knowledge.allocation[user], margin_samples, shifts, budgets[user]))
    yield
    band_limited = knowledge.profile == "lte"
    channel = yield from _whitened_channel(knowledge)
    yield
    if band_limited:
        inside = _in_band_gram(knowledge.band_hz)
        limits.append((np.eye(BLOCK_SAMPLES) - inside) * (from_db(-OUT_OF_BAND_DB) / knowledge.block_energy))
        # Out-of-band energy does not count as signal, or its allowance would go to guard-band streams.
        channel = channel @ inside
    cost = limits[0].copy()
    for limit in limits[1:]:
        cost += limit
    yield
    gains, basis = yield from _search_space(channel, cost)
    good = int(np.sum(gains > from_db(_GOOD_MODE_DB) * gains[0]))
    shared = knowledge.to_other_users and knowledge.strategy != "tdma"
    if shared and knowledge.streams < good and is_short(knowledge.to_own_user):
        # On short channels all cells have the same best modes, and no user could tell them apart.
        basis = basis[:, :good] @ np.linalg.qr(complex_normal(knowledge.rng, (good, knowledge.streams)))[0]
    reduced = np.empty((len(limits), basis.shape[1], basis.shape[1]), complex)
    for first in range(0, len(limits), _LIMITS_A_STEP):
        yield
        for place, limit in enumerate(limits[first : first + _LIMITS_A_STEP], first):
            reduced[place] = basis.conj().T @ limit @ basis
    damping = _DAMPING if len(limits) > 1 + len(budgets) + band_limited else 1.0
    channel = channel @ basis
    modes = yield from _balance(channel.conj().T @ channel, reduced, knowledge.streams, band_limited, damping)
    precoder = basis @ modes
    peaks = precoder[np.argmax(power(precoder), axis=0), np.arange(precoder.shape[1])]
    return np.asarray(precoder * np.exp(-1j * np.angle(peaks)))


def _balance(
    signal: ComplexArray, limits: ComplexArray, streams: int, band_limited: bool, damping: float
) -> Steps[ComplexArray]:
    """Tune the weights of limits [power, each leakage, out of band], and return the loaded modes."""
    weights, parts = np.ones(len(limits)), limits.reshape(len(limits), -1).view(float)  # real and imaginary
    energy_share, step, worst = 1.0, damping, np.inf
    for round_number in range(1, _ROUNDS + 1):
        scales = np.ones(len(limits))
        if band_limited:
            scales[-1] = 1 / energy_share  # this limit is relative to the energy that is really sent
        cost = (weights * scales / weights.sum() @ parts).view(complex).reshape(signal.shape)
        gains, modes = _best_modes(signal, cost, streams)
        powers = water_fill(np.maximum(gains, 1e-30), 1.0)
        modes = (modes * np.sqrt(powers))[:, powers > 0]
        usage = parts @ (modes @ modes.conj().T).ravel().view(float)
        absolute_usage = usage[:-1].max() if band_limited else usage.max()
        if band_limited:
            usage[-1] /= usage[0]
            energy_share = min(1.0, float(np.sqrt(energy_share ** (2 - step) * usage[0] ** step)))
        if usage.max() < _TOLERANCE:
            break
        step, worst = step * damping if usage.max() > worst else step, usage.max()
        weights *= np.clip(usage, 0.1, 10) ** step
        weights = np.maximum(weights / weights.sum(), 1e-9)
        if round_number % 4 == 0:
            yield
    return np.asarray(modes / np.sqrt(absolute_usage))


def _search_space(channel: ComplexArray, cost: ComplexArray) -> Steps[tuple[RealArray, ComplexArray]]:
    """`_best_modes` of the whole block, for the signal Γ = channelᴴ·channel, in two steps."""
    root = scipy.linalg.cholesky(cost, lower=True, check_finite=False)
    whitened = blas.zherk(
        1.0, blas.ztrsm(1.0, root, channel.conj().T, lower=True, overwrite_b=True), lower=True
    )
    yield
    gains, modes = _largest_eigenvectors(whitened, _SEARCH_DIMENSIONS)
    return gains, blas.ztrsm(1.0, root, modes, lower=True, trans_a=2)


def _largest_eigenvectors(lower: ComplexArray, count: int) -> tuple[RealArray, ComplexArray]:
    """Of a Hermitian matrix, falling. By way of its tridiagonal form, in half the time that `eigh` takes."""
    work = _WORK_COLUMNS * len(lower)
    reflectors, diagonal, beside, scales, _ = lapack.zhetrd(lower, lower=True, lwork=work)
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside, check_finite=False)
    vectors = vectors[:, : -count - 1 : -1].astype(complex)
    vectors[1:] = lapack.zunmqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], work)[0]
    return values[: -count - 1 : -1], vectors


def _best_modes(signal: ComplexArray, cost: ComplexArray, count: int) -> tuple[RealArray, ComplexArray]:
    """The largest generalised eigenvalues, falling, and their vectors, each of unit cost."""
    gains, modes = scipy.linalg.eigh(signal, cost, check_finite=False)
    return gains[: -count - 1 : -1], modes[:, : -count - 1 : -1]


def _whitened_channel(knowledge: Knowledge) -> Steps[ComplexArray]:
    """C^(−1/2)·H at the own user. The macro's channel to that user is unknown, so this cell's stands in."""
    link, subcarriers = knowledge.to_own_user, active_subcarriers(knowledge.profile)
    receiver = as_receiver(knowledge.receiver)
    if not receiver.uses_prefix:  # the macro is then as white as the noise
        level = knowledge.noise_power + knowledge.macro_power
        return np.asarray(receiver.matrix(link, knowledge.profile) / np.sqrt(level))
    alike = Link(link.taps / np.linalg.norm(link.taps), link.first_delay)
    covariance = macro_covariance(alike, subcarriers, knowledge.timing_margin_samples)
    yield
    covariance = receiver.keep(receiver.keep(covariance.T, subcarriers).T.conj(), subcarriers).conj()
    covariance *= knowledge.macro_power
    covariance[np.diag_indices_from(covariance)] += knowledge.noise_power
    root = scipy.linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(blas.ztrsm(1.0, root, receiver.matrix(link, knowledge.profile), lower=True))


def _in_band_gram(band_hz: tuple[float, float]) -> ComplexArray:
    (low, high), lags = np.array(band_hz) / SAMPLE_RATE_HZ, np.arange(BLOCK_SAMPLES)
    by_lag = (high - low) * np.sinc((high - low) * lags) * np.exp(1j * np.pi * (high + low) * lags)
    return np.asarray(scipy.linalg.toeplitz(by_lag))
