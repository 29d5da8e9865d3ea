import pytest

from loopback import Network
from loopback.attendance import with_unheard_cells
from phy.arrays import to_db
from radios.scenario import Scenario, load_scenario

NEVER_QUIET = Scenario(small={"quiet_every": 0})
DOUBLED_DB = float(to_db(2))
EVERY = {
    "sinr_db": [20.0, None],
    "loss_error_db": 0.1,
    "loss_half_frames": 200,
    "interference_over_noise": 1.0,
    "interference_over_noise_error": 0.02,
    "subcarrier_losses_db": {"own": [DOUBLED_DB] * 2, "by_window": [[DOUBLED_DB] * 2] * 35},
    "window_errors_db": [0.1] * 35,
}
TIMING = {"counted": [100, 300], "first_path_samples": 4}
USER = {"loss_db": None, "loss_half_frames": 0, "timing": TIMING, "if_all_sent": EVERY}


def completed(*cells):
    results = {"mue0": USER} | {f"sbs{index}": cell for index, cell in enumerate(cells)}
    return with_unheard_cells(NEVER_QUIET, results)["mue0"]


@pytest.mark.parametrize(
    ("spans", "over_noise"),
    [
        ([[[40, 304]]], 1),
        ([[[40, 200]], [[190, 304]]], 1),
        ([[[200, 304]]], 2),
        ([[[40, 125], [275, 304]]], 4),
    ],
)
def test_the_interference_is_laid_on_the_half_frames_that_had_a_cell(spans, over_noise):
    user = completed(*({"sent": each} for each in spans))
    assert (user["interference_over_noise"], user["loss_half_frames"]) == (over_noise, 200 / over_noise)
    assert [user["loss_db"], *user["loss_by_window_db"]] == pytest.approx([float(to_db(1 + over_noise))] * 32)
    assert user["sinr_db"] == [pytest.approx(20 + DOUBLED_DB - user["loss_db"]), None]


@pytest.mark.parametrize(
    "cell",
    [
        {},
        {"sent": [[280, 304]]},
        {"sent": [[40, 304]], "counters": {"underflows": 1}},
        {"sent": [[150, 304]], "stretches": [{"since": 40}]},
    ],
    ids=["silent", "brief", "broken", "record cut short"],
)
def test_without_a_good_record_the_users_own_figures_stand(cell):
    assert completed(cell) == USER


def test_a_loss_under_fading_is_not_taken_over_the_worst_half_frames_alone():
    """On a long channel that fades, the user hears a cell only when it leaks badly."""
    scenario = load_scenario("paper", ["small.cells=1", "macro.users=2", "channel.doppler_hz=10"])
    network = Network(scenario, seed=0, frames=64)
    results = network.run(limit_s=2)
    own, cell = network.stations["mue0"].result(), results["sbs0"]
    assert (
        own["loss_half_frames"]
        < results["mue0"]["loss_half_frames"]
        == pytest.approx(cell["sending_half_frames"], abs=4)
    )
    assert own["if_all_sent"]["loss_db"] + 0.5 < results["mue0"]["loss_db"] < own["loss_db"] - 0.5
