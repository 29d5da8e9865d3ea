"""The paper's scheme on the paper's channel."""

import json

import numpy as np
import pytest

import loopback
from loopback.network import Network
from radios.report.rows import median_sinr_error_db
from radios.scenario import load_scenario


def test_the_demo_spares_the_macro_users_and_the_control_does_not(tmp_path):
    report = loopback.run("paper", frames=100, seed=11, compare=True, out=tmp_path)
    ruined = [json.loads((tmp_path / "random" / f"mue{user}.json").read_text()) for user in range(4)]

    assert np.mean([user["loss_db"] for user in report["mue"]]) <= 0.5
    assert np.mean([user["loss_db"] for user in ruined]) >= 15
    assert report["isolation_db"] >= 30
    assert (len(report["mue"]), len(report["sue"])) == (4, 4)
    for user in report["mue"] + report["sue"]:
        assert median_sinr_error_db(user) <= 1
        assert user["goodput_bps"] > 20e3
    for user in report["sue"]:
        assert 0.85 <= user["rate_logdet"] / user["predicted_rate_logdet"] <= 1.05
        assert user["rate_per_subcarrier"] > user["rate_logdet"]  # the paper's rate overcounts


def test_station_processes_measure_what_one_process_does():
    """Processes race each other and one process does not, so the load cannot matter."""
    scenario = load_scenario("bench")
    report = loopback.run(scenario, frames=16, seed=5)
    results = Network(scenario, seed=5, frames=16).run()
    for name in ("mue0", "mue1", "sue0"):
        launched = report[name[:3]][int(name[3:])]
        for key in ("sinr_db", "loss_db", "stream_sinr_db", "goodput_bps"):
            assert launched.get(key) == results[name].get(key)


@pytest.mark.parametrize("snr_db", [0, 10, 20, 30])
def test_sinr_on_a_flat_channel_is_the_snr(link, snr_db):
    flat = ("channel.model=flat", "small.cells=0", "macro.settle_frames=0")
    for user in link("paper", *flat, f"channel.snr_db={snr_db}", frames=24).mue:
        assert np.mean(user["sinr_db"]) == pytest.approx(snr_db, abs=0.5)


def test_sinr_under_the_random_precoder_is_measured_as_predicted(link):
    """Decisions would be mostly wrong here, and would read far too high."""
    for user in link("paper", "small.precoder=random", "small.cells=2", "macro.users=2").mue:
        assert np.nanmedian(np.array(user["sinr_db"], float)) < 5
        assert median_sinr_error_db(user) <= 1


def test_sixteen_cells_count_each_other(link):
    run = link("paper", "small.cells=16", frames=24)
    assert [cell["cells_heard"] for cell in run.sbs] == [16] * 16
    assert run.loss_db <= 0.5
    assert min(user["rate_logdet"] for user in run.sue) > 0.03


@pytest.mark.parametrize(
    ("overrides", "served_share"),
    [
        (["small.strategy=b", "small.streams=6"], 7 / 8),
        (["small.strategy=tdma"], 7 / 16),
        (["small.receiver=block"], 7 / 8),
        (["small.precoder=bounded"], 7 / 8),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_the_other_strategies_and_receiver(link, overrides, served_share):
    run = link("paper", "small.cells=2", "macro.users=2", "macro.settle_frames=30", *overrides)
    assert run.loss_db <= 0.5
    for user in run.sue:
        assert 0.8 <= user["rate_logdet"] / user["predicted_rate_logdet"] <= 1.05
        assert user["served_share"] == pytest.approx(served_share, abs=0.04)
        assert user["goodput_bps"] > 0


def test_the_most_macro_users(link):
    run = link("paper", "macro.users=8", "small.cells=1", frames=24)
    assert run.loss_db <= 0.5
    assert run.sue[0]["rate_logdet"] > 0.1
