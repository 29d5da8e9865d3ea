import pytest

from loopback.sweep.plan import make_plan


@pytest.fixture
def plan():
    def planned(over, overrides=(), scenario="bench", **changes):
        usual = {"seeds": 2, "seed": 0, "frames": 8, "compare": False, "plutos": None, "show": None}
        return make_plan(scenario, over, overrides, **usual | changes)

    return planned
