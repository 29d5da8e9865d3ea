"""No figure of a network is better than the truth, nor worse."""

import numpy as np
import pytest

from loopback import Network
from phy.arrays import energy, to_db
from phy.numerology import FRAME_S
from radios.report.build import build_report, with_control
from radios.scenario import load_scenario
from radios.transport import open_sink, open_source

LONE = ("macro.users=1", "small.cells=1")


def test_the_turns_of_a_cell_that_drowns_the_macro_count(link):
    turns = ("small.cells=8", "small.strategy=tdma", "small.precoder=random")
    near = ("channel.model=flat", "macro.users=1", "channel.path_gain_db.sbs0-mue0=25")
    run = link("paper", *turns, *near, frames=64)
    user, cell_over_noise = run.mue[0], 10 ** ((25 - 6) / 10)
    assert user["loss_db"] == pytest.approx(to_db(1 + cell_over_noise * (10**2.5 + 7) / 8), abs=0.5)
    assert [cell["silent_half_frames"] for cell in run.sbs] == [0] * 8
    by_kind = (user["quiet_goodput_bps"] + 7 * user["normal_goodput_bps"]) / 8
    assert user["goodput_bps"] == pytest.approx(by_kind)


@pytest.mark.parametrize("scenario", ["bench", "paper"])
def test_a_cell_that_starts_late_costs_as_much_as_one_that_is_on_time(link, scenario):
    overrides = (*LONE, "small.precoder=random")
    network = Network(load_scenario(scenario, overrides), seed=0, frames=80)
    network.stop("sue0")
    for _ in range(190):
        network.step()
    network.start("sue0", frames=1)
    user = network.run(limit_s=2)["mue0"]
    assert 10 < user["loss_half_frames"] < 60
    assert user["loss_db"] == pytest.approx(user["predicted_loss_db"], abs=0.5)
    assert user["loss_db"] == pytest.approx(link(scenario, *overrides).loss_db, abs=1.5)
    assert user["if_all_sent"]["loss_db"] < user["loss_db"] - 4  # what all the frames together would read


@pytest.mark.parametrize(
    "world",
    [
        ("bench",),
        ("paper",),
        ("street", "channel.snr_db=40"),
        ("paper", "channel.doppler_hz=5"),
        ("bench", "channel.model=etu", "channel.doppler_hz=20"),
    ],
    ids=" ".join,
)
def test_a_silent_cell_is_no_perfect_null(world):
    network = Network(load_scenario(world[0], [*LONE, *world[1:]]), seed=1, frames=60)
    network.stop("sue0")
    results = network.run(limit_s=2)
    assert results["sbs0"]["sent_power_db"] is None
    assert (results["mue0"]["loss_db"], results["mue0"]["loss_note"]) == (None, "it heard no small cell")


def test_a_user_too_far_to_hear_a_cell_has_a_loss_only_on_the_cells_word():
    far = (*LONE, "channel.model=flat", "channel.path_gain_db.sbs0-mue0=-25", "small.power_db=-20")
    network = Network(load_scenario("bench-ideal", far), seed=0, frames=40)
    user = network.run(limit_s=2)["mue0"]
    assert network.stations["mue0"].result()["loss_db"] is None
    assert (user["loss_half_frames"], user["loss_db"]) == (70, pytest.approx(0, abs=0.3))


def test_sent_power_is_that_of_the_samples_and_a_back_off_buys_no_isolation(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from phy.precoding import random_precoder\nfaint = lambda known: random_precoder(known) / 10**0.5"
    )
    reports = []
    for precoder in (f"{tmp_path / 'mine.py'}:faint", "random"):
        network = Network(load_scenario("paper", [*LONE, f"small.precoder={precoder}"]), seed=0, frames=40)
        reports.append(build_report(network.run(limit_s=2)))
        sent = [network.step() for _ in range(16)]  # of which the cell sends in 14
        macro, cell = (sum(energy(each[name]) for each in sent) for name in ("mbs", "sbs0"))
        assert reports[-1]["sbs"][0]["sent_power_db"] == pytest.approx(
            to_db(cell / 14 / (macro / 16)), abs=0.5
        )
    compared = with_control(*reports)
    assert (reports[0]["sbs"][0]["sent_power_db"], compared["back_off_db"]) == pytest.approx(
        (-16, 10), abs=0.05
    )
    assert compared["isolation_db"] == pytest.approx(0, abs=0.3)


def test_every_window_loses_what_is_predicted_and_only_the_protected_ones_little(link):
    for user in link("bench", seed=20).mue:
        losses_db, predicted_db = (
            user[f"{prefix}loss_by_window_db"] + user[f"{prefix}loss_by_late_window_db"]
            for prefix in ("", "predicted_")
        )
        assert losses_db == pytest.approx(predicted_db, abs=0.8)
        assert losses_db[4] == pytest.approx(user["loss_db"], abs=1e-4)
        assert user["worst_window_loss_db"] == max(losses_db[window] for window in range(-1, 17)) < 0.8
        assert user["predicted_worst_window_loss_db"] == max(predicted_db[window] for window in range(-1, 17))
        assert losses_db[30] > 10


@pytest.mark.parametrize("outage_half_frames", [0, 40])
def test_goodput_is_the_bytes_delivered_over_the_time_taken(tmp_path, rng, outage_half_frames):
    (tmp_path / "sent").write_bytes(rng.bytes(3_000_000))
    network = Network(load_scenario("bench", ["macro.users=1"]), seed=1)
    network.start("mbs", sources={0: open_source(str(tmp_path / "sent"))})
    network.start("sbs0", source=open_source(str(tmp_path / "sent")))
    sinks = {name: open_sink(str(tmp_path / name)) for name in ("mue0", "sue0")}
    delivered = {name: [] for name in sinks}
    for name, sink in sinks.items():
        network.start(name, sink=sink)
    for step in range(400):
        for name, samples in network.air.step().items():
            deaf = 0 <= step - 150 < outage_half_frames
            network.air.transmit(name, network.stations[name].process(samples * (not deaf)))
        for name, sink in sinks.items():
            delivered[name].append(sink.summary()["bytes"])
    for name, counts in delivered.items():
        result, taken_s = network.stations[name].result(), np.count_nonzero(counts) * FRAME_S / 2
        assert result["goodput_bps"] == pytest.approx(8 * counts[-1] / taken_s, rel=0.1)
        assert result["missed_half_frames"] == pytest.approx(1.4 * outage_half_frames, rel=0.3)
        sinks[name].close()


def test_the_test_patterns_goodput_is_what_a_file_would_get(link, tmp_path, rng):
    (tmp_path / "sent").write_bytes(rng.bytes(1_000_000))
    network = Network(load_scenario("bench-ideal", ["macro.users=1"]), seed=1)
    network.start("sbs0", source=open_source(str(tmp_path / "sent")))
    network.start("sue0", sink=(sink := open_sink(str(tmp_path / "got"))))
    counts = [(network.step(), sink.summary()["bytes"])[1] for _ in range(300)]
    sink.close()
    pattern_bps = link("bench-ideal", "macro.users=1", seed=1, frames=100).sue[0]["goodput_bps"]
    assert pattern_bps == pytest.approx(8 * (counts[-1] - counts[99]), rel=0.1)


def test_samples_that_the_radio_lost_count_against_the_goodput():
    def goodput_bps(lost_frames):
        network = Network(load_scenario("bench", ["macro.users=1", "small.cells=0"]), seed=0, frames=40)
        user = network.stations["mue0"]
        for step in range(400):
            for name, samples in network.air.step().items():
                lost = name == "mue0" and 0 <= step - 120 < 2 * lost_frames
                network.air.transmit(name, 0 * samples if lost else network.stations[name].process(samples))
                if lost:
                    user.restart()
        assert user.result()["missed_half_frames"] == pytest.approx(2.3 * lost_frames, rel=0.15)
        assert user.result()["timeline"]["duration_s"] > 0.84 + lost_frames * FRAME_S  # the time runs on
        return user.result()["goodput_bps"]

    assert 0.25 < goodput_bps(40) / goodput_bps(0) < 0.5


def test_a_small_users_live_sinr_follows_a_change(rng):
    network = Network(load_scenario("paper", LONE), seed=0)
    user, readings_db = network.stations["sue0"], []
    for noise_power in (0, 3):
        for _ in range(300 if noise_power == 0 else 80):
            for name, samples in network.air.step().items():
                noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
                samples += (name == "sue0") * (noise_power / 2) ** 0.5 * noise
                network.air.transmit(name, network.stations[name].process(samples))
        readings_db.append(user.status().sinr_db)
    overall_db = np.array(user.result()["sinr_db"], float)
    assert np.nanmedian(overall_db - readings_db[1]) > 2
    assert np.nanmedian(readings_db[0] - readings_db[1]) == pytest.approx(to_db(1 + 3 / 0.7), abs=1.5)
