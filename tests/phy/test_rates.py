import numpy as np
import pytest

from phy.arrays import complex_normal, power
from phy.rates import effective_sinr, logdet_rate, per_subcarrier_rate


def test_the_rates_agree_when_each_subcarrier_has_its_own_stream(rng):
    gains, noise = complex_normal(rng, 128), rng.uniform(0.1, 1, 128)
    assert logdet_rate(np.diag(gains), np.diag(noise)) == pytest.approx(
        per_subcarrier_rate(power(gains) / noise)
    )


def test_the_papers_rate_overcounts_one_stream_spread_over_all_subcarriers():
    assert logdet_rate(np.ones((128, 1)), np.eye(128)) == pytest.approx(np.log2(129) / 160)
    assert per_subcarrier_rate(np.ones(128)) == pytest.approx(128 / 160)


def test_the_logdet_rate_is_a_difference_of_entropies(rng):
    channel, others = complex_normal(rng, (2, 3, 20, 5))
    covariance = others @ others.conj().mT + np.eye(20)
    ratio = np.linalg.det(covariance + channel @ channel.conj().mT) / np.linalg.det(covariance)
    np.testing.assert_allclose(logdet_rate(channel, covariance), np.log2(ratio.real) / 160)


def test_the_effective_sinr_counts_the_mmse_error_as_noise():
    sinr, symbols = np.array([0.01, 1, 100]), 12
    error = 1 / (1 + symbols * sinr)
    np.testing.assert_allclose(effective_sinr(sinr, symbols), sinr * (1 - error) / (1 + sinr * error))
