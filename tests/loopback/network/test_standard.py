"""The network under LTE's own downlink: ours, and someone else's recording."""

import numpy as np
import pytest

from loopback.network import Network
from radios.downlinks.standard import StandardDownlink
from radios.scenario import load_scenario


def test_a_standard_macro_keeps_its_goodput_and_the_small_cell_carries_data(link):
    run, alone = link("standard", seed=1), link("standard", "small.cells=0", seed=1, frames=16)
    for user in run.mue:
        assert user["subcarriers"] == [*range(-35, 0, 3), *range(2, 37, 3)]
        assert user["worst_window_loss_db"] == pytest.approx(user["predicted_worst_window_loss_db"], abs=0.4)
        assert user["worst_window_loss_db"] < 0.5
        assert user["loss_by_window_db"][30] == pytest.approx(user["predicted_loss_by_window_db"][30], abs=1)
        assert np.median(np.abs(np.subtract(user["sinr_db"], user["predicted_sinr_db"]))) < 0.4
        assert user["normal_goodput_bps"] == pytest.approx(user["quiet_goodput_bps"], rel=0.03)
    shared_bps, alone_bps = (sum(user["goodput_bps"] for user in each.mue) for each in (run, alone))
    assert shared_bps == pytest.approx(alone_bps, rel=0.03)  # with what the cell's radios leak
    assert 2.0e6 < shared_bps < 2.36e6  # MCS 27 throughout
    assert 350e3 < run.sue[0]["goodput_bps"] < 650e3


def test_no_station_settles_on_an_alias_of_a_long_channel(link):
    """On every third subcarrier, a path 30 samples early looks like one 13 late."""
    run = link(
        "standard",
        "channel.model=rayleigh",
        "small.protected_windows=off",
        "macro.users=1",
        seed=1,
        frames=16,
    )
    assert run.mue[0]["loss_db"] < 1
    assert run.sbs[0]["timing"]["first_path_samples"] == 0
    assert 30e3 < run.sue[0]["goodput_bps"] < 300e3


@pytest.mark.parametrize("reads_the_pbch", [True, False])
def test_a_user_notices_that_the_macro_has_started_afresh_in_step(monkeypatch, reads_the_pbch):
    if not reads_the_pbch:
        monkeypatch.setattr(StandardDownlink, "frame_number", lambda *_: None)
    network = Network(load_scenario("standard", ["macro.users=1", "small.cells=0", "channel.clock_ppm=0"]))
    for step in range(60):
        if step == 26:
            network.start("mbs")
        network.step()
    macro, user = (network.stations[name].latest_frame.frame_number for name in ("mbs", "mue0"))
    assert user - macro == pytest.approx(0 if reads_the_pbch else 13, abs=1)


@pytest.mark.parametrize(("precoder", "errors"), [("blind", 0), ("random", 0.95)])
def test_under_someone_elses_cell(link, outside_data, precoder, errors):
    played = f"macro.play={outside_data / 'pdsch/tdd_ext_pci302_sfn516.cf32'}", "macro.rntis=[61, 48879]"
    changes = "macro.cell_id=302", "macro.users=1", f"small.precoder={precoder}"
    run = link("standard", *played, *changes, seed=2, frames=24)
    (user,) = run.mue
    assert (user["quiet_block_error_rate"], user["missed_half_frames"]) == (0, 0)
    assert user["normal_block_error_rate"] == pytest.approx(errors, abs=0.05 if errors else 0.01)
    assert errors or 300e3 < run.sue[0]["goodput_bps"] < 500e3
