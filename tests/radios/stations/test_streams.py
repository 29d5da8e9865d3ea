"""A station's output depends on its samples, not on how they are cut or scaled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopback.network import Network
from phy.numerology import SAMPLE_RATE_HZ
from phy.resample import rotate
from radios.errors import BadInputError
from radios.scenario import load_scenario
from radios.stations import make_station

SCENARIO = load_scenario("bench", ["macro.users=1", "macro.settle_frames=12"])
NAMES = ["mbs", "mue0", "sbs0", "sue0"]


def fresh(name):
    return make_station(name, SCENARIO)


@pytest.fixture(scope="module")
def live():
    """By name: all that a station heard, all that it sent, and its result."""
    network = Network(SCENARIO, seed=40)
    heard, sent = {name: [] for name in NAMES}, {name: [] for name in NAMES}
    for _ in range(88):
        for name, samples in network.air.step().items():
            heard[name].append(samples.copy())
            sent[name].append(network.stations[name].process(samples))
            network.air.transmit(name, sent[name][-1])
    return {
        name: (np.concatenate(heard[name]), np.concatenate(sent[name]), network.stations[name].result())
        for name in NAMES
    }


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(cuts=st.lists(st.integers(0, 830_000), max_size=40))
def test_chunking_changes_nothing(live, name, cuts):
    heard, sent, result = live[name]
    station = fresh(name)
    again = np.concatenate([station.process(chunk) for chunk in np.split(heard, sorted(cuts))])
    assert sent.any()
    np.testing.assert_array_equal(again, sent)
    assert station.result() == result


@pytest.mark.parametrize("scale", [1e-6, 3e4])
@pytest.mark.parametrize(("name", "key"), [("mue0", "sinr_db"), ("sue0", "stream_sinr_db")])
def test_the_receivers_scale_changes_nothing(live, name, key, scale):
    heard, _, result = live[name]
    station = fresh(name)
    station.process(heard * np.float32(scale))
    # As 1 + SINR, since the last stream may be 30 dB under the noise, where rounding is all there is.
    again, first = (
        10 * np.log10(1 + 10 ** (np.array(each[key]) / 10)) for each in (station.result(), result)
    )
    np.testing.assert_allclose(again, first, atol=0.05)


def test_lost_samples_are_survived(live):
    heard = live["mue0"][0]
    station = fresh("mue0")
    station.process(heard[:200_000])
    station.restart()
    assert station.status().state == "searching"
    station.process(heard[212_345:])
    assert np.mean(station.result()["sinr_db"]) == pytest.approx(np.mean(live["mue0"][2]["sinr_db"]), abs=0.5)


@pytest.mark.parametrize("jump_hz", [-170, 60, 200])
def test_a_jump_in_frequency_is_followed_and_not_its_alias(live, jump_hz):
    heard, _, _ = live["mue0"]
    station = fresh("mue0")
    station.process(heard[:200_000])
    before_hz = station.status().frequency_offset_hz
    station.process(rotate(heard[200_000:], 0, jump_hz / SAMPLE_RATE_HZ))
    assert station.status().frequency_offset_hz - before_hz == pytest.approx(jump_hz, abs=5)


@pytest.mark.parametrize("name", ["mue1", "sbs", "jammer"])
def test_a_station_that_the_scenario_lacks_is_refused(name):
    with pytest.raises(BadInputError, match=f"no station '{name}': give one of mbs, mue0, sbs0, sue0"):
        make_station(name, SCENARIO)
