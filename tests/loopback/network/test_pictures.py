"""What the stations store for the pictures, against the samples that crossed the air."""

from functools import cache

import numpy as np
import pytest

from loopback.network import Network
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.live import Snapshot
from radios.live.terminal import readings
from radios.live.window import message_of
from radios.report.build import build_report
from radios.report.idea import share_outside_windows
from radios.scenario import load_scenario

ONE_CLOCK = ("channel.clock_ppm=0", "channel.model=flat", "macro.users=1")
RUNS = {
    "bounded": ("bench", *ONE_CLOCK),
    "blind": ("bench", *ONE_CLOCK, "small.precoder=blind"),
    "paper": ("paper", "small.cells=1", "macro.users=2"),
}
COUNTED = slice(-64, None)  # half-frames in which all have settled


@cache
def taped(name):
    """The network, and streams as [half-frame, block, sample] from the macro's first frame on."""
    scenario, *overrides = RUNS[name]
    network = Network(load_scenario(scenario, overrides), seed=2, frames=32)
    streams = {"mbs": [], "sbs0": [], "heard": []}
    for _ in range(172):
        for station, heard in network.air.step().items():
            sent = network.stations[station].process(heard)
            network.air.transmit(station, sent)
            if station == "mue0":
                streams["heard"].append(heard.copy())
            elif station in streams:
                streams[station].append(sent.copy())
    streams = {key: np.concatenate(chunks) for key, chunks in streams.items()}
    first = np.flatnonzero(streams["mbs"])[0] - len(streams["mbs"])  # all streams end at the same moment
    starts = {"mbs": first, "sbs0": first, "heard": first + DEFAULT_LEAD_SAMPLES}
    return network, {key: streams[key][at:][: 164 * 9600].reshape(-1, 60, 160) for key, at in starts.items()}


def linear(decibels):
    return 10 ** (np.array(decibels) / 10)


def misfit(stored_db, powers):
    return np.abs(linear(stored_db) - powers).sum() / powers.sum()


def sent_blocks(streams, name):
    blocks = streams[name][COUNTED, DOWNLINK_BLOCKS].reshape(-1, 160)
    energies = np.sum(abs(blocks) ** 2, axis=1)
    return blocks[energies > 0.05 * energies.mean()]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("name", ["mbs", "sbs0"])
def test_block_power_is_that_of_the_sent_samples(run, name):
    network, streams = taped(run)
    stored, blocks = network.stations[name].result()["block_power"], sent_blocks(streams, name)
    macro_power = 1 if run == "paper" else 72 / 128
    dft = np.exp(-2j * np.pi * np.outer(np.arange(160), np.arange(-80, 80)) / 160) / 160**0.5
    assert misfit(stored["by_sample_db"], np.mean(abs(blocks) ** 2, axis=0) / macro_power) < 0.1
    assert misfit(stored["by_frequency_db"], np.mean(abs(blocks @ dft) ** 2, axis=0)) < 0.1
    bins = np.mean(abs(np.fft.fft(blocks[:, 32:])) ** 2, axis=0)
    on_empty = 0 if run == "paper" else (bins[0] + bins[37:-36].sum()) / bins.sum()
    assert stored["empty_subcarrier_share"] == pytest.approx(on_empty, abs=0.02)


@pytest.mark.parametrize(
    ("run", "outside", "is_hidden"), [("bounded", slice(1, 16), True), ("paper", slice(32), False)]
)
def test_the_share_that_misses_the_windows_is_that_of_the_sent_samples(run, outside, is_hidden):
    network, streams = taped(run)
    energies = np.sum(abs(sent_blocks(streams, "sbs0")) ** 2, axis=0)
    share = share_outside_windows(
        build_report({name: each.result() for name, each in network.stations.items()})
    )
    assert share == pytest.approx(energies[outside].sum() / energies.sum(), abs=0.03)
    assert (share > 0.5) == is_hidden


def test_band_power_is_that_of_the_heard_samples_and_shows_the_null():
    network, streams = taped("paper")
    result, numbers = network.stations["mue0"].result(), np.arange(164)[COUNTED]
    stored = result["band_power"]
    grids = np.fft.fft(streams["heard"][COUNTED, MACRO_PILOT_BLOCKS, 32:])[..., stored["subcarriers"]]
    responses = grids / np.array([private_pilots("full", 1).symbols(number) for number in numbers])
    quiet = numbers // 2 % 8 == 0
    macro = np.mean(abs(responses[quiet].mean(axis=1)) ** 2, axis=0)
    noise = np.var(responses, axis=1, ddof=1) / macro.mean()
    assert misfit(stored["macro_db"], macro / macro.mean()) < 0.03
    for field, chosen in (("quiet_noise_db", quiet), ("noise_db", ~quiet)):
        errors_db = stored[field] - 10 * np.log10(noise[chosen].mean(axis=0))
        assert abs(errors_db.mean()) < 0.3
        assert errors_db.std() < 1
    rise_db, own = (
        np.subtract(stored["noise_db"], stored["quiet_noise_db"]),
        np.isin(stored["subcarriers"], result["subcarriers"]),
    )
    assert rise_db[own].mean() < 1 < 10 < rise_db[~own].mean()


@pytest.mark.parametrize("run", RUNS)
def test_the_timelines_sinr_is_the_reports(run):
    stations = taped(run)[0].stations
    for name, field, tolerance_db in (("mue0", "sinr_db", 0.4), ("sue0", "stream_sinr_db", 1.5)):
        result = stations[name].result()
        expected_db = np.nanmean(np.array(result[field], float))
        assert np.mean(result["timeline"]["sinr_db"][-7:-1]) == pytest.approx(expected_db, abs=tolerance_db)


@pytest.mark.parametrize("run", ["bounded", "blind"])
def test_a_user_that_keeps_the_prefix_shows_its_streams_and_their_symbols(run):
    user = taped(run)[0].stations["sue0"]
    result, snapshot = user.result(), Snapshot("sue0", user.status())
    stored, message = result["constellation"], message_of(snapshot)
    sinr_db = result["stream_sinr_db"][stored["stream"]]
    assert sinr_db > max(filter(None, result["stream_sinr_db"])) - 4
    for (data_i, _), heard_pilots in (
        ((stored["data_i"], stored["data_q"]), (stored["pilots_i"], stored["pilots_q"])),
        (message["symbols"], message["pilots"]),
    ):
        assert len(data_i) > 1200
        assert np.var(data_i) == pytest.approx(0.5, rel=0.1)
        assert np.std(np.abs(data_i)) > 0.3  # dense QAM, unlike the pilots
        error_power = 2 * np.mean((np.abs(heard_pilots) - 0.5**0.5) ** 2)
        assert -10 * np.log10(error_power) == pytest.approx(sinr_db, abs=1.5)
    assert message["stream_sinr_db"][:8] == pytest.approx(result["stream_sinr_db"][:8], abs=3)
    shown = readings(snapshot, 32)
    assert shown["streams"].startswith(f"{result['streams']} @ ")
    assert "mean SINR" not in shown


def test_a_station_that_is_done_counts_no_more_frames():
    network = taped("paper")[0]
    for _ in range(8):
        network.step()
    assert {name: each.status().frames for name, each in network.stations.items()} == dict.fromkeys(
        network.stations, 32
    )
