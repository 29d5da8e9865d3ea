"""The runner and the station commands, with a scripted radio and a station that only counts."""

import io
import json
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from phy.numerology import FRAME_SAMPLES, HALF_FRAME_SAMPLES
from radios import stations
from radios.app import runner
from radios.app.interrupts import Interrupts
from radios.app.job import Job
from radios.app.session import Session
from radios.app.station_command import station_command
from radios.chunk import Chunk
from radios.cli import run_command
from radios.errors import BadInputError, RunFailedError
from radios.frontends.connect import radio_kind
from radios.recordings import Recording
from radios.scenario import load_scenario
from radios.stations.base import FrameMark, Status


class ScriptedRadio:
    """Gives `half_frames` chunks. `events` maps a chunk's number to something that happens before it."""

    lead_samples = 1000

    def __init__(self, folder):
        self.folder, self.half_frames, self.events, self.gaps = folder, 1000, {}, ()
        self.done_flags, self.files_at_close = [], None

    def receive(self):
        number = len(self.done_flags)
        self.events.get(number, lambda: None)()
        samples = np.full(HALF_FRAME_SAMPLES, number, np.complex64)
        return Chunk(samples, number in self.gaps) if number < self.half_frames else None

    def send(self, samples, done=False):
        self.done_flags.append(done)

    def counters(self):
        return {"overflows": 2}

    def close(self):
        self.events.get("close", lambda: None)()
        self.files_at_close = [file.name for file in self.folder.glob("*.json")]


class CountingStation:
    hears_cell = True
    midway = staticmethod(lambda: None)

    def __init__(self, *_, frames=None, **payloads):
        self.goal, self.samples, self.calls, self.restarts = frames, 0, 0, 0

    @property
    def frames(self):
        return min(self.samples // FRAME_SAMPLES * self.hears_cell, self.goal or 10**9)

    @property
    def done(self):
        return self.frames == self.goal

    @property
    def latest_frame(self):
        number = (self.samples - 1) // FRAME_SAMPLES
        return FrameMark(number, number * FRAME_SAMPLES + 5000)

    def process(self, received):
        self.samples += len(received)
        self.midway()
        self.calls += 1
        return -received

    def restart(self):
        self.restarts += 1

    def status(self):
        return Status("measuring", self.hears_cell, self.frames)

    def result(self):
        return {"id": 0, "frames": self.frames, "calls": self.calls, "restarts": self.restarts}


@pytest.fixture
def radio(tmp_path, monkeypatch):
    scripted = ScriptedRadio(tmp_path)
    monkeypatch.setattr(runner, "open_front_end", lambda *_, **__: scripted)
    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    monkeypatch.setattr(stations, "make_station", CountingStation)
    return scripted


@pytest.fixture
def run(tmp_path, radio):
    def run_mue(**changes):
        job = replace(Job("mue0", load_scenario("bench"), tmp_path), **changes)
        with Interrupts() as interrupts:
            outcome = runner.run_job(job, interrupts)
        assert json.loads((tmp_path / f"{job.name}.json").read_text()) == outcome.result
        return outcome

    return run_mue


def command(kind, *args):
    with pytest.raises(SystemExit) as status:
        run_command(station_command(kind, ""), [str(arg) for arg in args])
    return status.value.code


def raising(error):
    def event():
        raise error

    return event


def test_a_station_leaves_when_done_unless_it_is_to_stay(run, radio):
    outcome = run(frames=2)
    assert (outcome.error, radio.done_flags) == (None, [False, False, False, True])
    assert (outcome.result["format"], outcome.result["counters"]) == (1, {"overflows": 2})

    radio.done_flags, radio.half_frames = [], 6
    assert run(frames=2, stay=True).error is None
    assert radio.done_flags == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("event", "error"),
    [
        (raising(RunFailedError("unplugged")), RunFailedError),
        (raising(ZeroDivisionError()), ZeroDivisionError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), KeyboardInterrupt),
    ],
    ids=["failure", "bug", "SIGINT", "SIGTERM"],
)
def test_any_end_closes_the_radio_and_then_keeps_the_measurements(run, radio, event, error):
    radio.events = {6: event, "close": lambda: signal.raise_signal(signal.SIGINT)}  # an impatient second one
    outcome = run(frames=100)
    assert isinstance(outcome.error, error)
    assert outcome.result["frames"] == 3
    assert outcome.result["failure"]
    assert radio.files_at_close == []


@pytest.mark.parametrize(("signals", "calls"), [(1, 2), (2, 1)])
def test_one_signal_lets_the_station_finish_its_chunk_and_two_do_not(run, radio, monkeypatch, signals, calls):
    def interrupt(_):
        for _ in range(signals * len(radio.done_flags)):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(CountingStation, "midway", interrupt)
    outcome = run()
    assert (outcome.result["calls"], outcome.error) == (calls, None)


def test_a_stream_that_ends_early_is_a_failure_only_with_frames_to_count(run, radio):
    radio.half_frames = 6
    assert "after 3 of 100 frames" in str(run(frames=100).error)
    radio.done_flags = []
    assert run().error is None


def test_a_user_without_a_cell_gives_up_after_its_patience_and_settling_time(run, radio, monkeypatch):
    monkeypatch.setattr(CountingStation, "hears_cell", False)
    assert "no cell found in 0.5 s of air time" in str(run(frames=5, patience_air_s=0.5).error)
    assert 0.9 <= len(radio.done_flags) * 0.005 <= 1.01  # 0.4 s of it is settling
    radio.done_flags = []
    assert "no cell found in 1e-09 s" in str(run(frames=5, timeout_s=1e-9).error)
    radio.done_flags = []
    assert run(timeout_s=1e-9).error is None  # with no frames to count, it searches on


def test_a_transfer_that_gets_nowhere_fails_and_leaves_no_file(run, tmp_path):
    outcome = run(receive=str(tmp_path / "payload"), patience_air_s=0.1)
    assert "no progress" in str(outcome.error)
    assert "0 bytes arrived" in str(outcome.error)
    assert outcome.result["transfer"]["complete"] is False
    assert [file.name for file in tmp_path.iterdir()] == ["mue0.json"]


def test_a_transfer_that_outlasts_its_frames_names_the_flag(run, tmp_path):
    assert "--frames 3 ran out" in str(run(receive=str(tmp_path / "payload"), frames=3).error)


@pytest.mark.parametrize(("uri", "prepared"), [("ip:127.0.0.1:1", False), ("tcp://127.0.0.1:1", True)])
def test_a_pluto_is_opened_before_the_compiling_and_the_emulator_after(
    radio, tmp_path, monkeypatch, uri, prepared
):
    calls = []
    monkeypatch.setattr(runner, "prepare_process", lambda: calls.append("prepare"))
    monkeypatch.setattr(runner, "open_front_end", lambda *_, **__: calls.append("open") or radio)
    radio.events[0] = lambda: calls.append("receive")
    assert command("mbs", "bench", "--radio", uri, "--frames", 1, "--out", tmp_path) == 0
    assert calls == (["prepare", "open", "receive"] if prepared else ["open", "prepare", "receive"])


def test_ctrl_c_during_the_compiling_releases_the_pluto(radio, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "prepare_process", lambda: signal.raise_signal(signal.SIGINT))
    assert command("mbs", "bench", "--radio", "ip:127.0.0.1:1", "--out", tmp_path) == 130
    assert radio.files_at_close == []


@pytest.mark.parametrize(("kind", "stay", "warned"), [("mue", 0, True), ("mue", 1, False), ("sue", 0, False)])
def test_a_station_that_the_small_cells_need_says_so_as_it_leaves(
    radio, tmp_path, capsys, kind, stay, warned
):
    assert command(kind, "--frames", 1, "--out", tmp_path, *["--stay"] * stay) == 0
    assert ("--stay keeps it" in capsys.readouterr().err) == warned


def test_recordings_hold_both_directions_with_gaps_and_frames(run, radio, tmp_path):
    radio.gaps = (2,)
    assert run(frames=2, record=True).result["restarts"] == 1
    for direction, sign, first_frame in (("rx", 1, 5000), ("tx", -1, 5000 - radio.lead_samples)):
        with Recording(tmp_path / f"mue0-{direction}.sigmf-meta") as recording:
            chunks = list(recording.chunks())
        heard = np.concatenate([chunk.samples for chunk in chunks])
        assert np.array_equal(heard, sign * np.arange(4).repeat(HALF_FRAME_SAMPLES))
        assert [chunk.samples[0] for chunk in chunks if chunk.after_gap] == [2 * sign]
        marks = json.loads((tmp_path / f"mue0-{direction}.sigmf-meta").read_text())["annotations"]
        assert [mark["core:sample_start"] for mark in marks] == [first_frame, first_frame + FRAME_SAMPLES]
    with pytest.raises(BadInputError, match="earlier run's recording"):
        run(record=True)


def test_a_radio_that_does_not_open_leaves_an_earlier_file_alone(run, tmp_path, monkeypatch):
    earlier = run(frames=1).result
    monkeypatch.setattr(runner, "open_front_end", lambda *_, **__: raising(RunFailedError("no emulator"))())
    with pytest.raises(RunFailedError, match="no emulator"):
        run(frames=1)
    assert json.loads((tmp_path / "mue0.json").read_text()) == earlier


def test_without_out_each_run_gets_a_folder_of_its_own(radio, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [command("sue", "--id", 3, "--frames", 2) for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.glob("runs/*/sue3.json"))) == 2
    assert "sue3: 2 frames" in capsys.readouterr().out


def test_the_mbs_sends_to_the_users_that_are_named(radio, tmp_path, capsys):
    for name, size in (("a", 3), ("b", 5)):
        (tmp_path / name).write_bytes(bytes(size))
    sends = ["--send", tmp_path / "a", "--send", f"mue2={tmp_path / 'b'}"]
    assert command("mbs", *sends, "--frames", 1, "--out", tmp_path) == 1
    assert "0 of 5 bytes" in capsys.readouterr().err
    transfer = json.loads((tmp_path / "mbs.json").read_text())["transfer"]
    assert {user: summary["size"] for user, summary in transfer.items()} == {"mue0": 3, "mue2": 5}


@pytest.mark.parametrize(
    ("kind", "args", "named"),
    [
        ("mue", ["bench", "--id", "2"], "macro.users is 2"),
        ("sbs", ["--set", "small.cells=0"], "small.cells is 0"),
        ("mbs", ["--id", "1"], "only one"),
        ("mue", ["--frames", "0"], "--frames"),
        ("mue", ["--send", "a"], "--receive"),
        ("sbs", ["--receive", "a"], "--send"),
        ("mbs", ["--send", "missing.bin"], "missing.bin"),
        ("mbs", ["--send", "mue4=a"], "macro.users is 4"),
        ("mbs", ["--send", "a", "--send", "mue0=b"], "one payload"),
        ("sbs", ["--set", "small.precoder=missing.py:mine"], "missing.py"),
        ("sbs", ["--set", "small.theta_table=missing.json"], "missing.json"),
        ("mue", ["--radio", "127.0.0.1:5710"], "tcp://HOST:PORT"),
        ("mue", ["--radio", "missing.cf32"], "missing.cf32"),
        ("mue", ["mue0-rx.sigmf-meta"], "--radio mue0-rx.sigmf-meta"),
        ("mue", ["--out", __file__], "it is a file"),
    ],
)
def test_bad_input_is_refused_before_the_radio_opens(radio, tmp_path, monkeypatch, capsys, kind, args, named):
    monkeypatch.chdir(tmp_path)
    assert command(kind, *args) == 2
    assert named in capsys.readouterr().err.splitlines()[-1]
    assert radio.files_at_close is None


def test_a_uri_says_which_radio_it_is():
    uris = ["tcp://127.0.0.1:1", "ipc://air", "ip:127.0.0.1", "usb:1.2.5", "runs/ip.cf32"]
    assert [radio_kind(uri) for uri in uris] == ["emulator", "emulator", "pluto", "pluto", "recording"]


def test_a_recording_of_noise_is_status_1_and_names_the_flags(tmp_path, monkeypatch, capsys, caplog, rng):
    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    rng.standard_normal(16 * FRAME_SAMPLES + 1, np.float32).tofile(tmp_path / "noise.cf32")
    assert command("mue", "bench", "--radio", tmp_path / "noise.cf32", "--out", tmp_path) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert caplog.text.count("cut off") == 1
    assert "no cell" in message
    assert "--sample-rate" in message
    assert f"python -m radios.scan {tmp_path}/noise.cf32" in message
    assert command("mue", "--sample-rate", "2.4M", "--out", tmp_path) == 2


def test_a_station_replays_a_pipe_with_the_flags_for_reading_it(tmp_path, monkeypatch, capsys):
    heard = []
    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    monkeypatch.setattr(Session, "answer", lambda _, chunk: heard.append(chunk.samples))
    tone = np.exp(2j * np.pi * np.arange(1000) / 10)
    np.savez(file := io.BytesIO(), tx=tone, rx=np.stack([tone, 1j * tone.conj()]))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.getvalue())))
    flags = ["--array", "rx", "--channel", 1, "--swap-iq", "--offset-khz", 192]
    command("mue", "bench", "--radio", "-", "--out", tmp_path, *flags)
    assert np.concatenate(heard) == pytest.approx(np.ones(1000), abs=1e-4)
    assert capsys.readouterr().err.count("note: 'rx' was read") == 1


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--channel", 0, "--swap-iq"], "not a recording: leave out --channel and --swap-iq"),
        (["--array", "x", "--offset-khz", 5], "not a recording: leave out --array and --offset-khz"),
        (["--radio", "-", "--send", "mue0=-"], "both read standard input"),
    ],
)
def test_flags_that_do_not_fit_the_radio_are_refused(tmp_path, capsys, args, message):
    assert command("mbs", "--out", tmp_path, *args) == 2
    assert message in capsys.readouterr().err
