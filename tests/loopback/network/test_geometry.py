"""Networks on a map, from a metre to kilometres."""

import numpy as np
import pytest

LONE = ("macro.users=1", "small.cells=1")


def test_the_street(link):
    run = link("street")
    assert run.loss_db == pytest.approx(0, abs=0.3)
    for user in run.mue:
        assert user["worst_window_loss_db"] < 0.7
        assert np.mean(user["quiet_sinr_db"]) == pytest.approx(
            np.mean(user["predicted_quiet_sinr_db"]), abs=0.5
        )
    assert all(450e3 < user["goodput_bps"] < 900e3 for user in run.sue)


@pytest.mark.parametrize("distance_m", [1, 1000, 2500, 5000])
def test_the_macro_serves_a_user_at_any_distance(link, distance_m):
    """At 5 km the user's feedback is two prefixes late."""
    places = f"channel.positions_m={{mbs = [0, 0], mue0 = [{distance_m}, 0]}}"
    user = link(
        "street", "macro.users=1", "small.cells=0", "channel.model=flat", "channel.reciprocity=1", places
    ).mue[0]
    snr_db = 25 - 30 * np.log10(distance_m / 1000)
    assert np.mean(user["sinr_db"]) == (
        pytest.approx(snr_db, abs=0.3) if snr_db < 50 else pytest.approx(65, abs=15)
    )
    shannon_bps = 72 * 38 * 200 * min(np.log2(1 + 10 ** (snr_db / 10)), 8)
    assert 0.45 < user["goodput_bps"] / shannon_bps < 1


@pytest.mark.parametrize("scenario", ["street", "bench"])
def test_a_small_cell_a_metre_from_its_user_under_a_macro_a_kilometre_off(link, scenario):
    """Their link has 60 dB of gain, and the cell is turned down as far."""
    places = "channel.positions_m={mbs = [0, 1000], mue0 = [40, 0], sbs0 = [0, 0], sue0 = [1, 0]}"
    run = link(
        scenario,
        *LONE,
        places,
        "channel.model=flat",
        "small.power_db=-60",
        "channel.dc_offset_db=off",
        "channel.adc_bits=0",
    )
    assert run.loss_db == pytest.approx(0, abs=0.3)
    assert run.sue[0]["goodput_bps"] > 300e3


def test_the_time_of_flight_costs_what_is_predicted(link):
    """The cell takes a late sounding for a late clock, so 3 samples of flight put it 6 off."""
    near, far = (link("bench-ideal", *LONE, f"channel.delay_ns.sbs0-mue0={ns}").mue[0] for ns in (0, 1560))
    assert near["loss_db"] < 0.5 < 6 < far["loss_db"]
    assert far["loss_db"] == pytest.approx(far["predicted_loss_db"], abs=0.5)


def test_a_cell_that_allows_for_the_time_of_flight_costs_nothing(link):
    """Even when it is told of none: the late sounding shows that the user is far."""
    run = link("bench-ideal", *LONE, "channel.delay_ns.sbs0-mue0=1560", "small.max_flight_ns=0", frames=24)
    assert run.loss_db < 0.5
    assert run.sue[0]["goodput_bps"] > 400e3
