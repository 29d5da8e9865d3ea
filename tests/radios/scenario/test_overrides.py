from pathlib import Path

import numpy as np
import pytest

from radios.errors import BadInputError
from radios.scenario import load_scenario
from radios.scenario.load import parse_override


@pytest.mark.parametrize(
    ("given", "texts"),
    [
        (
            {"small.power_db": -10, "Air.Carrier-Hz": "2.4 GHz"},
            ["small.power_db=-10", "air.carrier_hz=2.4e9"],
        ),
        ({"channel.delay_ns.sbs0-mue0": 300}, ["channel.delay_ns.sbs0-mue0=300"]),
        ({"small": {"cells": 1}, "macro": {}}, ["small.cells=1"]),
        ({"channel": {"positions_m": {"mue0": (1, 2)}}}, ["channel.positions_m.mue0=[1, 2]"]),
        ({"channel": {"delay_ns.sbs0-mue0": 3}}, ["channel.delay_ns.sbs0-mue0=3"]),
        ({"channel": {"positions_m": {}}}, ["channel.positions_m={}"]),
        (
            {"small.cells": np.int64(1), "channel.snr_db": np.float32(7.5)},
            ["small.cells=1", "channel.snr_db=7.5"],
        ),
        ({"small.test_signal": np.True_}, ["small.test_signal=true"]),
        ({"small.protected_windows": np.array([0, 6])}, ["small.protected_windows=[0, 6]"]),
        ({"small.protected_windows": (np.int8(0), "6")}, ["small.protected_windows=[0, 6]"]),
        ({"small.protected_windows": None}, ["small.protected_windows=off"]),
        ({"channel.model": Path("my/taps.npy")}, ["channel.model=my/taps.npy"]),
        ("small.cells=1", ["small.cells=1"]),
        (None, []),
    ],
)
def test_python_values_mean_what_set_means(given, texts):
    assert load_scenario("street", given) == load_scenario("street", texts)


def test_a_dotted_key_replaces_its_table_and_the_dict_is_left_alone():
    first = load_scenario("paper", {"channel.delay_ns.sbs0-mue0": 1})
    given = {"channel.delay_ns": {"sbs1-mue0": np.float64(2)}, "channel.delay_ns.sbs2-mue0": 3}
    assert load_scenario(first, given).channel.delay_ns == {"sbs1-mue0": 2, "sbs2-mue0": 3}
    assert given["channel.delay_ns"] == {"sbs1-mue0": 2}


@pytest.mark.parametrize(
    ("given", "start"),
    [
        ({"small.cells": np.int64(17)}, "small.cells = 17 is not allowed"),
        ({"small": {"cell": 2}}, "unknown key small.cell = 2: did you mean small.cells?"),
        ({"small.cells": np.True_}, "small.cells = true is not allowed"),
        ({"small.cells": None}, "small.cells = null is not allowed"),
        ({"channel.snr_db": np.arange(2)}, "channel.snr_db = [0, 1] is not allowed"),
        ({"channel.snr_db": 1j}, 'channel.snr_db = "1j" is not allowed'),
        ({3: 4}, "unknown key 3 = 4"),
        ([("small.cells", 2)], '["small.cells", 2] is not an override'),
        (7, "7 is not an override"),
        ("small.cells=17", "--set: small.cells = 17"),
    ],
)
def test_a_bad_override_is_blamed_on_what_gave_it(given, start):
    with pytest.raises(BadInputError) as caught:
        load_scenario("bench", given)
    assert str(caught.value).startswith(start)


def test_a_dict_in_the_scenarios_place_is_sent_to_its_own():
    with pytest.raises(BadInputError, match="the dict as overrides"):
        load_scenario({"small.cells": 2})


def test_a_text_is_split_into_its_path_and_its_value():
    assert parse_override("Channel.Delay-ns.SBS0-mue0 = 3") == (["channel", "delay_ns", "sbs0-mue0"], 3)
