"""A sweep's run on virtual Plutos."""

import pytest

from loopback.sweep.measure import Conditions, Measurement
from radios.scenario import load_scenario


@pytest.mark.usefixtures("adi")
def test_a_point_with_plutos_is_measured_through_them():
    scenario = load_scenario("pluto", ["macro.settle_frames=0", "small.cells=0"])
    (row,) = Measurement(Conditions(scenario, frames=8, plutos=1), seed=0, compare=False)()
    assert (row["failure"], row["frames"], row["prediction_note"]) == (None, 8, "a Pluto hides its timing")
    assert row["notes"].startswith("mbs, mue0 shared a radio")
