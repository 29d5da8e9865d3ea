"""Stations that vanish and return, and files that cross the gap."""

import numpy as np
import pytest

from loopback.network import Network
from phy.numerology import FRAME_SAMPLES, HALF_FRAME_SAMPLES
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.report.build import build_report
from radios.report.timeline import timeline_figure
from radios.scenario import load_scenario
from radios.transport import open_sink, open_source


def sent_by_the_cell(network, half_frames):
    return np.concatenate([network.step()["sbs0"] for _ in range(half_frames)])


@pytest.mark.parametrize(("name", "half_frames_until_missed"), [("mbs", 0), ("mue1", 2), ("sue0", 4)])
def test_the_cell_falls_silent_within_two_frames_and_returns(name, half_frames_until_missed):
    network = Network(load_scenario("bench", ["small.quiet_every=0", "small.unheard_users=silence"]), seed=30)
    sent_by_the_cell(network, 70)
    assert network.stations["sbs0"].status().state == "sending"

    network.stop(name)
    last_on_air = np.flatnonzero(sent_by_the_cell(network, 50))[-1] + DEFAULT_LEAD_SAMPLES
    assert last_on_air <= 2 * FRAME_SAMPLES + half_frames_until_missed * HALF_FRAME_SAMPLES
    assert network.stations["sbs0"].status().state == (
        "searching" if name == "mbs" else f"silent: no sounding from {name}"
    )

    network.start(name)
    sent_by_the_cell(network, 90)
    assert network.stations["sbs0"].status().state == "sending"
    assert network.stations["sue0"].status().goodput_bps > 50e3

    timelines = {each: station.result()["timeline"] for each, station in network.stations.items()}
    states = np.repeat(timelines["sbs0"]["states"], timelines["sbs0"]["state_steps"])
    halfway = int(0.5 / timelines["sbs0"]["step_s"])
    assert (states[halfway], states[-1]) == ("searching" if name == "mbs" else "silent", "sending")
    if name != "mbs":  # a restarted macro counts its frames afresh
        assert timelines[name]["start_s"] - timelines["mbs"]["start_s"] == pytest.approx(0.6, abs=0.011)


def test_a_restarted_cell_trains_its_user_again():
    network = Network(load_scenario("bench-ideal"), seed=31)
    sent_by_the_cell(network, 70)
    network.start("sbs0")
    sent_by_the_cell(network, 130)
    assert network.stations["sue0"].status().goodput_bps > 300e3


def test_a_cell_never_sends_without_the_macro():
    network = Network(load_scenario("bench"), seed=32)
    network.stop("mbs")
    assert not sent_by_the_cell(network, 30).any()
    assert network.stations["mue0"].result()["sinr_db"] is None


@pytest.mark.parametrize(("snr_db", "outage"), [(25, True), (12, False)])
def test_a_file_arrives_in_both_tiers(tmp_path, rng, snr_db, outage):
    payload = rng.bytes(200_000)
    (tmp_path / "sent").write_bytes(payload)
    network = Network(load_scenario("bench", [f"channel.snr_db={snr_db}", "macro.users=1"]), seed=33)
    network.start("mbs", sources={0: open_source(str(tmp_path / "sent"))})
    network.start("sbs0", source=open_source(str(tmp_path / "sent")))
    sinks = {name: open_sink(str(tmp_path / name)) for name in ("mue0", "sue0")}
    for name, sink in sinks.items():
        network.start(name, sink=sink)

    sent_by_the_cell(network, 90)
    if outage:  # for 200 ms every station hears nothing at all
        assert all(0 < sink.summary()["bytes"] < len(payload) for sink in sinks.values())
        for _ in range(40):
            for name, samples in network.air.step().items():
                network.air.transmit(name, network.stations[name].process(np.zeros_like(samples)))
    results = network.run(limit_s=20)

    for name, sink in sinks.items():
        sink.close()
        assert (tmp_path / name).read_bytes() == payload
        assert_timeline_shows(results[name]["timeline"], len(payload), outage)
    headline = timeline_figure(build_report(results)).texts[0].get_text()
    assert headline.startswith("1 outage at mue0, sbs0, sue0, from 0.4" if outage else "No station lost")


def assert_timeline_shows(timeline, payload_bytes, outage):
    """The outage is from 0.45 to 0.65 s."""
    states = np.repeat(timeline["states"], timeline["state_steps"])
    starts_s = timeline["step_s"] * np.arange(len(states))
    lengths_s = np.diff([*starts_s, timeline["duration_s"]])
    assert np.dot(timeline["goodput_bps"], lengths_s) == pytest.approx(8 * payload_bytes, rel=0.002)
    deaf = (starts_s >= 0.45) & (starts_s + lengths_s <= 0.65)
    lost = np.isin(states, ["macro lost", "searching"]) & (starts_s > 0.2)
    assert set(lost[deaf]) == {outage}
    assert not lost[(starts_s + lengths_s < 0.45) | (starts_s > 0.75)].any()
    assert set(np.array(timeline["goodput_bps"])[deaf] == 0) == {outage}
    assert set(np.isnan(np.array(timeline["sinr_db"], float)[deaf])) == {outage}


def test_a_cell_that_lost_samples_is_understood_again():
    """Its new precoder is nearly the old one, so half of its training looks like data to the user."""
    network = Network(load_scenario("paper", ["small.cells=1", "macro.users=1"]), seed=0)
    sent_by_the_cell(network, 70)
    network.stations["sbs0"].restart()
    sent_by_the_cell(network, 60)
    assert network.stations["sbs0"].status().state == "sending"


def test_a_restarted_macro_with_the_same_timing_is_found_again():
    network = Network(load_scenario("paper", ["small.cells=0", "macro.users=1"]), seed=0)
    for step in range(160):
        if step == 64:
            network.start("mbs")
        network.step()
    assert network.stations["mue0"].status().goodput_bps > 1e6


@pytest.mark.parametrize(("burst_db", "start", "end"), [(40, 3000, 6000), (60, 0, 9599), (400, 3000, 6000)])
def test_a_burst_is_soon_forgotten(rng, burst_db, start, end):
    network = Network(load_scenario("bench", ["small.cells=0", "macro.users=1"]), seed=0)
    user = network.stations["mue0"]
    for step in range(150):
        for name, samples in network.air.step().items():
            if step == 80:
                before_bps = user.status().goodput_bps
                samples[start:end] += 10 ** (burst_db / 20) * rng.standard_normal(end - start)
            network.air.transmit(name, network.stations[name].process(samples))
    assert user.status().goodput_bps > 0.7 * before_bps


def test_an_outage_is_not_booked_as_the_cells_interference():
    network = Network(load_scenario("bench"), seed=0, frames=40)
    sent_by_the_cell(network, 70)
    for _ in range(3):
        for name, samples in network.air.step().items():
            network.air.transmit(name, network.stations[name].process(np.zeros_like(samples)))
    results = network.run()
    assert max(abs(results[name]["loss_db"]) for name in ("mue0", "mue1")) < 0.5


@pytest.mark.parametrize("patience_frames", [None, 10])
def test_a_user_that_starts_first_waits_for_its_cell(patience_frames):
    network = Network(load_scenario("bench", ["macro.users=1", "macro.settle_frames=12"]), seed=0, frames=10)
    network.start("sue0", patience_frames=patience_frames)
    network.stop("sbs0")
    for _ in range(90):
        network.step()
    network.start("sbs0")
    rate = network.run(limit_s=2)["sue0"]["rate_logdet"]
    assert rate == 0 if patience_frames else rate > 0.5
