"""Receivers that are not ours, users that are not heard, and cells that share."""

import numpy as np
import pytest

import loopback
from loopback.air import Air
from loopback.network import Network
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.scenario import load_scenario
from tests.loopback.network import plain_receiver

ONE_WINDOW = ("small.protected_windows=off", "small.timing_margin_samples=1")
QUICK = ("macro.users=1", "macro.settle_frames=24")


def worst_db(run):
    return max(user["worst_window_loss_db"] for user in run.mue)


def received(scenario, seed, half_frames, mute=None):
    """What mue0's radio gives, which is what `--record` stores."""
    network, heard = Network(scenario, seed), []
    for _ in range(half_frames):
        for name, samples in network.air.step().items():
            heard += [samples.copy()] * (name == "mue0")
            network.air.transmit(name, network.stations[name].process(samples) * (name != mute))
    return np.concatenate(heard)


def plain_loss_db(heard, scenario, seed, windows):
    return plain_receiver.loss_db(heard, Air(scenario, seed), scenario, 0, windows, first_frame=24)


def test_through_station_processes_a_plain_receiver_loses_little_at_every_protected_window(tmp_path):
    report = loopback.run("bench", frames=64, seed=23, compare=True, record=True, out=tmp_path)
    assert max(user["worst_window_loss_db"] for user in report["mue"]) <= 0.5
    assert report["isolation_db"] >= 30
    assert report["sue"][0]["rate_logdet"] == pytest.approx(
        report["sue"][0]["predicted_rate_logdet"], rel=0.1
    )
    heard = np.fromfile(tmp_path / "mue0-rx.sigmf-data", np.complex64)
    *inside, outside = plain_loss_db(heard, load_scenario("bench"), 23, [*range(-1, 17), 20])
    assert max(inside) < 0.5 < 5 < outside


def test_the_same_receiver_is_hurt_by_a_cell_that_protects_one_window():
    scenario = load_scenario("bench", ONE_WINDOW)
    first, own, last = plain_loss_db(received(scenario, 23, 90), scenario, 23, [0, 4, 16])
    assert own < 1 < 3 < first < last


def test_the_same_receiver_is_safe_from_a_blind_cell():
    scenario = load_scenario("bench", ["small.precoder=blind", "small.quiet_every=2", "macro.users=1"])
    *inside, outside = plain_loss_db(received(scenario, 23, 90), scenario, 23, [*range(-1, 17), 20])
    assert max(inside) < 0.5 < 5 < outside


@pytest.mark.parametrize("protected", [True, False])
def test_the_cell_is_silent_in_the_three_blocks_that_end_with_the_pss(protected):
    keys = [
        "small.precoder=blind",
        "channel.clock_ppm=0",
        f"small.protect_cell_search={str(protected).lower()}",
    ]
    network = Network(load_scenario("bench", [*keys, "macro.users=1"]), seed=1)
    steps = [network.step() for _ in range(40)]
    sent = np.concatenate([step["sbs0"] for step in steps])
    on_air = network.air.true_sample("sbs0", DEFAULT_LEAD_SAMPLES) - network.air.true_sample("mbs", 0)
    blocks = (round(on_air) + np.arange(len(sent))) // 160
    by_block = np.bincount(blocks % 60, abs(sent) ** 2)
    assert (by_block[12:15].max() < 0.01 * by_block[[11, 15]].min()) == protected


def test_a_user_too_far_to_hear_does_not_silence_the_cell(link):
    far = "channel.path_gain_db.sbs0-mue1=-45"
    assert 440e3 < link("bench", far, seed=20, frames=16).sue[0]["goodput_bps"] < 630e3
    network = Network(load_scenario("bench", [far, "small.unheard_users=silence"]), seed=20)
    assert not any(network.step()["sbs0"].any() for _ in range(60))


def test_a_near_user_that_never_sounds_is_protected_all_the_same():
    scenario = load_scenario("bench", ["small.quiet_every=2", "macro.users=1"])
    heard = received(scenario, 23, 90, mute="mue0")
    *inside, outside = plain_loss_db(heard, scenario, 23, [*range(-1, 17), 20])
    assert max(inside) < 0.5 < 5 < outside


@pytest.mark.parametrize("precoder", ["bounded", "blind", "random"])
def test_a_test_signal_shows_the_loss_with_three_radios(precoder):
    scenario = load_scenario("bench", [*QUICK, "small.test_signal=true", f"small.precoder={precoder}"])
    network = Network(scenario, seed=20, frames=24)
    network.stop("sue0")
    results = network.run(limit_s=1)
    assert network.stations["sbs0"].status().state == "sending a test signal"
    assert results["sbs0"]["sent_power_db"] > -2
    assert (results["mue0"]["worst_window_loss_db"] < 0.7) == (precoder != "random")
    assert results["mue0"]["loss_by_window_db"][22] > 5


@pytest.mark.parametrize(("apart_db", "share"), [(28, 7 / 8), (0, 7 / 16)])
def test_two_cells_take_turns_only_if_they_reach_each_others_users(link, apart_db, share):
    gains = f"channel.path_gain_db={{sbs0-sue1=-{apart_db}, sbs1-sue0=-{apart_db}}}"
    run = link("bench", *QUICK, "small.cells=2", "channel.model=flat", gains, frames=32)
    assert worst_db(run) < 0.5
    for user in run.sue:
        assert user["served_share"] == pytest.approx(share, abs=0.02)
        assert 480e3 < user["goodput_bps"] / share < 660e3


@pytest.mark.parametrize("doppler_hz", [5, 70])
def test_a_blind_cell_carries_data_through_fading_with_no_reciprocity(link, doppler_hz):
    channel = "channel.model=eva", "channel.reciprocity=0", f"channel.doppler_hz={doppler_hz}"
    cell = "small.precoder=blind", "small.protected_windows=[-1,6]", "small.max_echo_samples=5"
    run = link("bench", *QUICK, *channel, *cell, frames=48)
    assert worst_db(run) < 1
    assert 200e3 < run.sue[0]["goodput_bps"] < 450e3
    assert run.sue[0]["goodput_bps"] < run.sue[0]["rate_logdet"] * 1.92e6 * 35 / 60 * 7 / 8


def test_the_user_follows_phase_noise_within_the_half_frame(monkeypatch):
    def goodput_bps():
        scenario = load_scenario("bench", [*QUICK, "channel.phase_noise_hz=1"])
        return Network(scenario, seed=0, frames=16).run(limit_s=1)["sue0"]["goodput_bps"]

    followed = goodput_bps()
    monkeypatch.setattr("phy.receivers.phase.PhaseFollower.wanders", False)
    assert followed > 1.2 * goodput_bps()
