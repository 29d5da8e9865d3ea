import numpy as np
import pytest

from phy.arrays import complex_normal, mean_power, to_db
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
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
