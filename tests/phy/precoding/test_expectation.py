import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.block_model import macro_precoder
from phy.channels import Link, draw_link
from phy.channels.link import block_matrix, subcarrier_matrix
from phy.numerology import active_subcarriers
from phy.precoding.expectation import leakage_form, leakage_gram, macro_covariance, tap_covariance

OWN = np.arange(-36, -5)


def dense_gram(link):
    matrices = [subcarrier_matrix(link, OWN, offset) for offset in (-1, 0, 1)]
    return sum(matrix.conj().T @ matrix for matrix in matrices)


def test_leakage_gram_sums_the_windows_of_estimate_and_error(rng):
    taps, *errors = complex_normal(rng, (3, 50))
    link = Link(taps, -9, sum(np.outer(error, error.conj()) for error in errors))
    expected = sum(dense_gram(Link(each, -9)) for each in (taps, *errors))
    np.testing.assert_allclose(leakage_gram(link, OWN, 0), expected, atol=1e-9)


def test_timing_margin_is_a_mean_over_shifted_channels(rng):
    link = draw_link("etu", rng, "pluto")
    padded = np.pad(link.taps, 40)
    shifts, weights = np.polynomial.hermite_e.hermegauss(11)
    shifts /= np.sqrt(3)
    turns = np.fft.fftfreq(len(padded))
    shifted = [np.fft.ifft(np.fft.fft(padded) * np.exp(-2j * np.pi * turns * s)) for s in shifts]
    expected = np.average([dense_gram(Link(taps, link.first_delay - 40)) for taps in shifted], 0, weights)
    size = np.linalg.norm(expected)
    assert np.linalg.norm(leakage_gram(link, OWN, 1.0) - expected) < 2e-3 * size
    assert np.linalg.norm(leakage_gram(link, OWN, 0.0) - expected) > 2e-2 * size


def test_leakage_form_gives_the_same_energy_as_the_gram(rng):
    precoder = complex_normal(rng, (160, 3))
    built_on, later = (Link(complex_normal(rng, 40), -6) for _ in range(2))
    expected = np.trace(precoder.conj().T @ leakage_gram(later, OWN, 1.0) @ precoder).real
    form = leakage_form(precoder, built_on, OWN, 1.0)
    assert np.sum(form * tap_covariance(later)).real == pytest.approx(expected)


def test_macro_covariance_counts_the_neighbouring_symbols(rng):
    link = Link(complex_normal(rng, 45), -7)
    arrivals = np.hstack([block_matrix(link, offset) @ macro_precoder("lte") for offset in (-1, 0, 1)])
    covariance = macro_covariance(link, active_subcarriers("lte"), 0)
    np.testing.assert_allclose(covariance, arrivals @ arrivals.conj().T, atol=1e-9)
