import numpy as np
import pytest
import scipy.signal
import scipy.special

from phy.arrays import power, to_db
from phy.channels import draw_link
from phy.channels.fading import Fading
from phy.channels.models import MODELS, delay_profile, path_shapes
from phy.numerology import SAMPLE_RATE_HZ

PASSBAND_HZ = np.linspace(-0.8e6, 0.8e6, 41)


def steering(delays, frequencies_hz):
    return np.exp(-2j * np.pi * np.outer(delays, frequencies_hz) / SAMPLE_RATE_HZ)


def response(link, frequencies_hz):
    return link.taps @ steering(link.first_delay + np.arange(len(link.taps)), frequencies_hz)


@pytest.mark.parametrize(("model", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_delay_spreads_are_the_standard_ones(model, spread_ns):
    delays, powers = delay_profile(model)
    spread = np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
    assert spread / SAMPLE_RATE_HZ * 1e9 == pytest.approx(spread_ns, abs=1)


@pytest.mark.parametrize("filter", ["none", "pluto"])
@pytest.mark.parametrize("model", MODELS)
def test_frequency_correlation_is_the_transform_of_the_delay_profile(rng, model, filter):
    links = [draw_link(model, rng, filter) for _ in range(4000)]
    to_passband = steering(links[0].first_delay + np.arange(len(links[0].taps)), PASSBAND_HZ)
    responses = np.array([link.taps for link in links]) @ to_passband
    delays, powers = delay_profile(model)
    theory = powers @ steering(delays, PASSBAND_HZ - PASSBAND_HZ[0])
    assert abs(np.mean(responses * responses[:, :1].conj(), axis=0) - theory).max() < 0.06
    assert power(responses).mean() == pytest.approx(1, abs=0.04)
    assert np.mean(power(responses) ** 2) == pytest.approx(1 if model == "flat" else 2, abs=0.2)


@pytest.mark.parametrize("filter", ["none", "pluto"])
def test_each_path_is_an_exact_fractional_delay_in_the_passband(filter):
    delays, powers = delay_profile("etu")
    for delay, mean_power, gains in zip(delays, powers, np.eye(len(delays)), strict=True):
        measured = response(path_shapes("etu", filter).link(gains), PASSBAND_HZ) / np.sqrt(mean_power)
        assert abs(measured - steering([delay], PASSBAND_HZ)).max() < 5e-3


def test_flat_is_one_tap_of_magnitude_one(rng):
    link = draw_link("flat", rng)
    assert (link.first_delay, len(link.taps), abs(link.taps[0])) == (0, 1, pytest.approx(1))


def test_plutos_filter_is_its_two_firs_with_the_peak_at_delay_zero(rng):
    fir = scipy.signal.firwin(128, 0.955e6, window=("kaiser", 5), fs=7.68e6)
    at_whole_samples = 4 * np.convolve(fir, fir)[127 - 96 : 127 + 97 : 4]
    link = draw_link("flat", rng, "pluto")
    assert np.allclose(abs(link.taps), abs(at_whole_samples), atol=1e-9)
    assert link.first_delay + np.argmax(abs(link.taps)) == 0
    assert to_db(power(response(link, [0.863e6, 0.913e6]))) == pytest.approx([0, -3], abs=0.5)


def test_unknown_names_are_refused(rng):
    with pytest.raises(ValueError, match="choose from flat"):
        draw_link("EPA", rng)
    with pytest.raises(ValueError, match="choose from none"):
        draw_link("epa", rng, "lime")


@pytest.mark.parametrize("start_s", [0, 36_000])
@pytest.mark.parametrize("model", ["flat", "epa"])
def test_autocorrelation_over_links_is_bessel(rng, model, start_s):
    fading = Fading.stack([Fading.draw(model, 70, rng) for _ in range(3000 if model == "flat" else 500)])
    lags_s = np.linspace(0, 0.03, 16)
    measured = [np.mean(fading.gains(start_s + lag) * fading.gains(start_s).conj()) for lag in lags_s]
    assert abs(measured - scipy.special.j0(2 * np.pi * 70 * lags_s)).max() < 0.06


def test_one_link_has_bessel_autocorrelation_and_rayleigh_fades_over_time(rng):
    fading = Fading.draw("epa", 50, rng)
    gains = np.array([fading.gains(time_s) for time_s in np.arange(4000) * 2e-3])
    measured = [np.mean(gains[lag:] * gains[: len(gains) - lag].conj()) for lag in range(20)]
    assert abs(measured - scipy.special.j0(2 * np.pi * 50 * 2e-3 * np.arange(20))).max() < 0.08
    assert np.mean(power(gains) < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_fading_starts_from_the_static_link():
    gains = Fading.draw("eva", 300, np.random.default_rng(1)).gains(0)
    static = draw_link("eva", np.random.default_rng(1))
    assert np.allclose(path_shapes("eva").link(gains).taps, static.taps)
