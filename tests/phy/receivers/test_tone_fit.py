import numpy as np
import pytest

from phy import ofdm
from phy.arrays import complex_normal, power
from phy.estimation.delay_profile import echo_basis
from phy.numerology import SAMPLE_RATE_HZ, active_subcarriers
from phy.receivers.pilot_meter import Polynomials
from phy.receivers.tone_evidence import evidence_of
from phy.receivers.tone_fit import CURVES, GAP_START, Gap, ToneFitter
from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots, standard_pilots


@pytest.mark.parametrize("profile", ["lte", "full"])
def test_the_fit_is_dense_least_squares_with_priors(rng, profile):
    frequencies_hz, sizes = np.array([-9065.0, 310, 20_220]), rng.uniform(0.01, 0.3, (3, 4))
    tones = np.exp(2j * np.pi * np.outer(frequencies_hz, np.arange(9600)) / SAMPLE_RATE_HZ)
    samples = complex_normal(rng, 3) @ tones / 10 + complex_normal(rng, 9600)
    samples[4000:4320] += 10 * complex_normal(rng, 320)  # someone's uplink
    samples[1600:1760] *= 3  # a noisy pilot block
    samples, known = samples.astype(np.complex64), private_pilots(profile, 1).symbols(5)
    gap = Gap.of(samples)
    busy = GAP_START + np.flatnonzero(gap.quiet == 0)
    assert (busy.tolist(), gap.noise) == ([*range(99, 109)], pytest.approx(1, rel=0.1))
    fit = ToneFitter(evidence_of(private_pilots(profile, 1))).fit(samples, gap, 5, frequencies_hz, sizes)

    def shapes(piece_of_sample):
        return (tones[:, None] * CURVES[:, piece_of_sample]).reshape(12, 9600)

    pieces, subcarriers = np.arange(9600) // 40, active_subcarriers(profile)
    seen = [np.vstack([shapes(pieces), samples])[:, np.isin(pieces, GAP_START + np.flatnonzero(gap.quiet))]]
    grids = ofdm.demodulate(np.vstack([shapes(pieces // 4 * 4 + 2), samples]).reshape(13, 60, 160))
    basis = echo_basis(subcarriers)
    for block, sent in zip(MACRO_PILOT_BLOCKS, known, strict=True):
        responses = grids[:, block, subcarriers] / sent
        rest = responses - responses @ basis @ basis.conj().T
        median = np.sort(power(rest[-1]))[len(subcarriers) // 2]
        seen.append(rest * min(1, gap.noise / (2 * median)) ** 0.5)
    *columns, heard = np.hstack(seen)
    gram = np.conj(columns) @ np.transpose(columns)
    inverse = np.linalg.inv(gram + np.diag(gap.noise / sizes.ravel() ** 2))
    trends = inverse @ np.conj(columns) @ heard

    np.testing.assert_allclose(fit.trends.ravel(), trends, atol=1e-5)
    np.testing.assert_allclose(fit.decided.ravel(), np.diag(inverse @ gram).real, atol=1e-5)
    np.testing.assert_allclose(fit.rest, samples - trends @ shapes(pieces), atol=3e-5)


def test_sparse_pilots_show_what_a_parabola_in_time_leaves(rng):
    pilots, system = standard_pilots(4), np.zeros((9, 8), complex)
    spectra, starts, responses = (
        complex_normal(rng, each).astype(np.complex64) for each in ((2, 24), (2, 240), (6, 24))
    )
    evidence_of(pilots).add_to(system, responses, pilots.symbols(1), spectra, starts, noise=0.5)

    left = []
    for at, blocks in enumerate(pilots.blocks[pilots.combs]):
        shapes = starts[:, None, 4 * blocks] * CURVES[:, 4 * blocks + 2] * spectra[:, at, None, None]
        seen = np.vstack([shapes.reshape(8, 6) / pilots.symbols(1)[:, at], responses[:, at]])
        left.append(seen @ Polynomials.of(3, blocks).residual_basis.T)
        assert (
            pytest.approx(0, abs=1e-5)
            == np.vander(blocks / 60, 3).T @ Polynomials.of(3, blocks).residual_basis.T
        )
    *columns, heard = np.hstack(left)
    weight = 0.5 * np.log(2) / np.sort(power(heard))[36]
    np.testing.assert_allclose(
        system[:8], np.tril(weight * np.conj(columns) @ np.transpose(columns)), atol=1e-3
    )
    np.testing.assert_allclose(system[8], weight * np.conj(columns) @ heard, atol=1e-3)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_samples_that_are_silent_or_out_of_range_have_no_gap(value):
    assert Gap.of(np.full(9600, value, np.complex64)) is None
