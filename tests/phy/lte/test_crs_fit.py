import numpy as np
import pytest

from phy.arrays import complex_normal, power
from phy.lte.carrier import Carrier
from phy.lte.crs_fit import ChannelPrior, CrsFit, CrsPattern


@pytest.mark.parametrize("prior", [ChannelPrior(1, 2.5, 1), ChannelPrior(2.5, 22, 80)], ids=str)
def test_the_fit_is_the_dense_wiener_filter(rng, prior):
    blocks, subcarriers = np.r_[0:20, 36:60], np.r_[-36:0, 1:37]
    pattern, snrs = CrsPattern.of(Carrier(4), 0, blocks), rng.uniform(10, 100, 24)
    responses = complex_normal(rng, len(pattern.places)).astype(complex)
    responses[5] = 0  # missing
    fit = CrsFit(pattern, prior, 4, responses, snrs)

    heard, span = np.delete(np.arange(len(responses)), 5), prior.early_samples + prior.late_samples
    rows, carriers = np.divmod(pattern.places[heard], 72)
    apart_s, apart = (
        np.subtract.outer(blocks, blocks[rows]) / 12e3,
        np.subtract.outer(subcarriers, subcarriers[carriers]),
    )
    by_carrier = np.sinc(apart * span / 128) * np.exp(
        -2j * np.pi * apart * (span / 2 - prior.early_samples) / 128
    )
    across = (np.sinc(2 * prior.doppler_hz * apart_s)[:, None] * by_carrier).reshape(-1, len(heard))
    wiener = across @ np.linalg.inv(across[pattern.places[heard]] + np.diag(1 / snrs[carriers // 3]))
    channel, error = fit.channel()
    np.testing.assert_allclose(channel.ravel(), wiener @ responses[heard], atol=2e-3)
    np.testing.assert_allclose(error.ravel(), 1 - (wiener * across.conj()).sum(axis=1).real, atol=2e-5)
    at_pilots = wiener[pattern.places[heard]]
    each = (
        power(responses[heard] - at_pilots @ responses[heard]),
        1 - at_pilots.diagonal().real,
        np.ones(len(heard)),
    )
    np.testing.assert_allclose(fit.tally, [np.bincount(carriers // 3, values) for values in each], rtol=2e-3)
