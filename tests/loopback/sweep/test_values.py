from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopback.sweep.values import read_values
from radios.errors import BadInputError


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("small.power_db", "-20, -10,0,", [-20, -10, 0]),
        ("small.power_db", "−20:0:10 dB", [-20, -10, 0]),
        ("small.power_db", "0dB:-20dB:10dB", [0, -10, -20]),
        ("small.power_db", "0:-20:-10", [0, -10, -20]),
        ("small.power_db", "0:10:4", [0, 4, 8]),
        ("small.power_db", "[-20, 0]", [-20, 0]),
        ("small.cells", "1:3,8", [1, 2, 3, 8]),
        ("small.cells", "2:2", [2]),
        ("channel.reciprocity", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("air.carrier_hz", "900:2400:750 MHz", [900e6, 1650e6, 2400e6]),
        ("air.carrier_hz", "0.9GHz:1.4GHz:500MHz", [900e6, 1400e6]),
        ("air.carrier_hz", "1e9:3e9:1e9", [1e9, 2e9, 3e9]),
        ("air.carrier_hz", "1:2GHz", [1e9, 2e9]),
        ("channel.delay_ns.sbs0-mue0", "0:1:0.5us", [0, 500, 1000]),
        ("small.precoder", "cia,soft.py:soft_null,'a,b.py:c'", ["cia", "soft.py:soft_null", "a,b.py:c"]),
        ("small.protected_windows", "[4,4],[-1, 6],off", [[4, 4], [-1, 6], "off"]),
        ("small.protected_windows", "[-1,6]", [[-1, 6]]),
        ("small.protected_windows", "[[4,4],[-1,6]]", [[4, 4], [-1, 6]]),
        ("channel.path_gain_db", "{a=1, b=2},{}", [{"a": 1, "b": 2}, {}]),
        ("small.test_signal", "true,false", [True, False]),
    ],
)
def test_values_are_read_as_people_type_them(key, text, values):
    assert read_values(key, text) == values


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("-20:5:0", "-20:0:5"),
        ("0:5:30", "0:30:5"),
        ("0:10:0", "START:STOP:STEP"),
        ("0:1:2:3", "too many parts"),
        ("0:10:5 Hz", "a unit that suits"),
        ("0:1e999", "give a number"),
        ("0:1:1e-30", "a larger step"),
        ("0:9000,0:9000", "give fewer"),
    ],
)
def test_a_bad_range_is_told_how_to_mend_it(text, advice):
    with pytest.raises(BadInputError, match=advice):
        read_values("small.power_db", text)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(-9999, 9999), st.integers(-999, 999).filter(bool), st.integers(1, 30))
def test_a_range_reaches_its_stop_with_no_rounding(start, step, steps):
    typed = [Decimal(each) / 100 for each in (start, start + steps * step, step)]
    values = read_values("small.power_db", ":".join(map(str, typed)))
    assert values == [(start + index * step) / 100 for index in range(steps + 1)]
