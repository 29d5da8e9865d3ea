import numpy as np
import pytest

from phy.arrays import complex_normal, mean_power, to_db
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.waveform.pilots import PilotPattern
from radios.scenario import load_scenario
from radios.stations import make_station


@pytest.mark.parametrize(("name", "expected_db"), [("mue0", -20), ("sbs0", -40), ("sue0", -40)])
def test_a_leaked_carrier_is_removed_at_all_but_macro_users(rng, monkeypatch, name, expected_db):
    scenario, count = load_scenario("bench"), 20 * HALF_FRAME_SAMPLES
    macro = make_station("mbs", scenario).process(np.zeros(count, np.complex64))
    leak = 0.1 * np.exp(2j * np.pi * 24e3 / SAMPLE_RATE_HZ * np.arange(count))
    station, heard = make_station(name, scenario), []
    monkeypatch.setattr(station, "_on_half_frame", lambda tracker, half_frame: heard.append(half_frame))
    station.process((macro + leak + 0.01 * complex_normal(rng, count)).astype(np.complex64))
    empty_uplink = heard[-1].samples[3600:5600]
    assert to_db(mean_power(empty_uplink)) == pytest.approx(expected_db, abs=1)


def test_a_carrier_leaked_onto_the_crs_does_not_shake_a_macro_users_timing(rng, monkeypatch):
    """At this frequency the tone adds up over a half-frame's CRS, and passes for fading."""
    scenario, count = load_scenario("standard", ["macro.settle_frames=4"]), 50 * HALF_FRAME_SAMPLES
    macro = make_station("mbs", scenario).process(np.zeros(count, np.complex64))
    leak = np.exp(2j * np.pi * 30_820 / SAMPLE_RATE_HZ * np.arange(count))
    heard = (macro + 0.05 * (leak + complex_normal(rng, count))).astype(np.complex64)

    def jitter_samples():
        (user := make_station("mue0", scenario)).process(heard)
        times, starts = np.transpose(user.result()["timing"]["trace"])
        return np.std(starts - HALF_FRAME_SAMPLES * times)

    assert jitter_samples() < 0.002
    monkeypatch.setattr(PilotPattern, "repeats_each_frame", False)
    assert jitter_samples() > 0.01
