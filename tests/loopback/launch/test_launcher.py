"""The commands as users run them, with real processes."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import loopback
from loopback.__main__ import main
from loopback.launch import supervisor
from loopback.launch.launcher import launch
from loopback.server.emulator import Emulator
from radios.app import runner
from radios.app.station_command import station_command
from radios.cli import run_command
from radios.errors import BadInputError, RunFailedError
from radios.report import load_report, merge_folder
from radios.scenario import load_scenario

ROOT = Path(__file__).parents[3]
ONE_OF_EACH = ["macro.users=1", "channel.model=flat"]
MACRO_ONLY = [*ONE_OF_EACH, "small.cells=0", "macro.settle_frames=0"]
PATIENCE_S = 180  # for a loaded machine that has yet to compile

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it follows processes through /proc")


@pytest.fixture(autouse=True)
def no_figure_in_this_process(monkeypatch):
    for draw in ("figure.sinr_png", "idea.idea_png", "timeline.timeline_png"):
        monkeypatch.setattr(f"radios.report.{draw}", lambda report: b"")  # they take longer than these runs


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start_command(module, overrides, *args):
            sets = [word for override in overrides for word in ("--set", override)]
            pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
            line = [sys.executable, "-m", module, "bench", *sets, *map(str, args)]
            process = stack.enter_context(subprocess.Popen(line, cwd=ROOT, **pipes))
            stack.callback(process.kill)
            return process

        yield start_command


def finish(process, payload=b""):
    out, err = process.communicate(payload, timeout=PATIENCE_S)
    assert b"Traceback" not in err, err.decode()
    return process.returncode, out, err.decode()


def wait_for_line(process, text):
    assert any(text in line for line in process.stderr), f"it ended without saying {text}"


def descendants(pid, thread=None):
    """By name."""
    found = {}
    for child in Path(f"/proc/{pid}/task/{thread or pid}/children").read_text().split():
        with suppress(OSError):  # it has just ended
            found |= {Path(f"/proc/{child}/comm").read_text().strip(): int(child)} | descendants(child)
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def status_of(command, *args):
    with pytest.raises(SystemExit) as status:
        run_command(command, [str(arg) for arg in args])
    return status.value.code


def assert_replays_repeat(folder, monkeypatch):
    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    for kind in ("mue", "sue"):
        args = ["--radio", folder / f"{kind}0-rx.sigmf-meta", "--out", folder / "replay"]
        assert status_of(station_command(kind, ""), *args) == 0
        live, replayed = (
            json.loads((at / f"{kind}0.json").read_text()) for at in (folder, folder / "replay")
        )
        assert live["frames"] > 0
        assert replayed == live


def test_a_compared_and_recorded_run_can_be_repeated_and_replayed(start, tmp_path, monkeypatch, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    (first / "mue7.json").write_text('{"format": 1, "id": 7}')
    args = ["--frames", 16, "--seed", 5, "--compare", "--record", "--processes", 2, "--out", first]
    status, table, _ = finish(start("loopback", ONE_OF_EACH, *args))
    assert status == 0
    assert b"Isolation:" in table

    report = load_report(first)
    assert (report["seed"], report["frames"], report["problems"], report["plutos"]) == (5, 16, [], None)
    assert [(user["id"], user["frames"]) for user in report["mue"] + report["sue"]] == [(0, 16), (0, 16)]
    assert len(report["mue"][0]["predicted_sinr_db"]) == 72
    assert report["control"]["mue"][0]["loss_db"] > report["mue"][0]["loss_db"] + 10
    assert report["isolation_db"] > 15
    assert report["realtime_factor"] > 0
    assert len(list(first.glob("*.sigmf-data"))) == 8
    assert (first / "sinr.png").read_bytes().startswith(b"\x89PNG")
    assert merge_folder(first) == report
    assert_replays_repeat(first, monkeypatch)

    assert status_of(main, first / "report.json", "--record", "--out", first) == 2
    assert "earlier run's recording" in capsys.readouterr().err
    assert load_report(first) == report
    assert status_of(main, first / "report.json", "--processes", "each", "--out", second) == 0
    repeated = load_report(second)
    assert all(repeated[key] == report[key] for key in ("scenario", "seed", "frames", "mue", "sue"))


def test_a_file_reaches_both_tiers(tmp_path, monkeypatch, rng):
    payload = rng.bytes(40_000)
    (tmp_path / "payload").write_bytes(payload)
    overrides = ["channel.model=flat", "macro.settle_frames=5"]
    report = loopback.run("bench", overrides=overrides, send=tmp_path / "payload", record=True, out=tmp_path)
    assert (tmp_path / "mue0.bin").read_bytes() == (tmp_path / "sue0.bin").read_bytes() == payload
    assert report["mbs"]["transfer"]["mue0"]["complete"]
    assert report["mue"][1]["transfer"] is None
    assert_replays_repeat(tmp_path, monkeypatch)


def test_a_transfer_that_reaches_the_limit_of_frames_fails_and_leaves_no_file(tmp_path):
    (tmp_path / "payload").write_bytes(bytes(1_000_000))
    (tmp_path / "mue0.bin").write_bytes(b"from an earlier run")
    with pytest.raises(RunFailedError, match="of 1,000,000 bytes arrived"):
        loopback.run("bench", overrides=MACRO_ONLY, frames=10, send=tmp_path / "payload", out=tmp_path)
    assert not (tmp_path / "mue0.bin").exists()
    assert load_report(tmp_path)["mue"][0]["frames"] == 10


def test_a_run_that_can_never_finish_ends_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "PATIENCE_AIR_S", 0.1)
    with pytest.raises(RunFailedError, match=r"mue0: no cell found in 0\.1 s of air time"):
        loopback.run("bench", overrides=[*MACRO_ONLY, "channel.path_gain_db.mbs-mue0=-100"], out=tmp_path)
    assert load_report(tmp_path)["mue"][0]["loss_db"] is None


def test_a_run_that_never_gets_on_the_air_leaves_the_earlier_one_in_place(tmp_path):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    earlier = {"report.json": "report", "mue0.json": "station"}
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(KeyboardInterrupt):
        launch(load_scenario("bench"), out=tmp_path, show=interrupt)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == earlier


def test_a_precoder_that_fails_on_the_air_is_bad_input(tmp_path):
    (tmp_path / "mine.py").write_text("def precode(knowledge):\n    return 1 / 0\n")
    with pytest.raises(BadInputError, match=r"sbs0: .*ZeroDivisionError.*mine\.py, line 2"):
        loopback.run("bench", overrides=[*ONE_OF_EACH, f"small.precoder={tmp_path / 'mine.py'}:precode"])


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (["--set", "small.precoder=missing.py:mine"], "missing.py"),
        (["--front-end", "pluto"], "air.profile"),
        (["--front-end", "usrp"], "--front-end"),
        (["--processes", "0"], "1 or more, or each"),
        (["--processes", "all"], "1 or more, or each"),
        (["pluto", "--plutos", "2", "--processes", "1"], "leave out --processes"),
        (["pluto", "--plutos", "3"], "1 or 2, or 4"),
        (["pluto", "--plutos", "1", "--front-end", "zmq"], "leave out --front-end"),
        (["--plutos", "1"], "air.profile"),
        (["--send", "missing.bin"], "missing.bin"),
        (["--send", "udp://127.0.0.1:5000"], "by hand"),
        (["--send", "out/mue0.bin", "--out", "out"], "replaced"),
        (["--out", __file__], "it is a file"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, monkeypatch, capsys, args, named):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert status_of(main, *args) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert list(tmp_path.iterdir()) == []


@on_linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["SIGINT", "SIGKILL"])
def test_no_process_outlives_the_launcher_and_the_measurements_are_kept(start, tmp_path, number):
    launcher = start("loopback", MACRO_ONLY, "--frames", 10**6, "--processes", 1, "--out", tmp_path)
    wait_for_line(launcher, b"of 1000000 frames")
    processes = descendants(launcher.pid)
    assert {"mbs,mue0"} < set(processes)
    with pytest.raises(BadInputError, match="another run is writing"):
        loopback.run(out=tmp_path)

    launcher.send_signal(number)
    status, _, _ = finish(launcher)  # its pipes close when the last process that shares them ends
    deadline = time.monotonic() + PATIENCE_S
    while any(map(is_running, processes.values())):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert merge_folder(tmp_path)["mue"][0]["frames"] > 0
    if number == signal.SIGINT:
        assert status == 130
        assert load_report(tmp_path)["problems"][0].startswith("interrupted")


@on_linux
def test_each_station_of_a_killed_process_is_named_and_the_others_finish(monkeypatch):
    killed = []

    def kill_two(*_):
        if not killed and (pid := descendants(os.getpid(), threading.get_native_id()).get("mue1,mue2")):
            os.kill(pid, signal.SIGKILL)
            killed.append(pid)

    monkeypatch.setattr(supervisor, "place", lambda *_: [["mbs", "mue0"], ["mue1", "mue2"]])
    report, error = launch(load_scenario("bench", [*MACRO_ONLY, "macro.users=3"]), frames=100, show=kill_two)
    assert str(error) == "mue1: its process ended (Killed) (1 more in report.json)"
    assert report["problems"][1] == "mue2: its process ended (Killed)"
    assert [(user["id"], user["frames"]) for user in report["mue"]] == [(0, 100)]


def test_by_hand_stations_start_before_the_emulator_and_a_pipe_arrives(
    start, tmp_path, tmp_path_factory, rng
):
    uri, payload = f"ipc://{tmp_path_factory.mktemp('air')}/e", rng.bytes(30_000)
    common = ["--radio", uri, "--out", tmp_path, "--timeout", PATIENCE_S]
    user = start("radios.mue", MACRO_ONLY, *common, "--receive", "-")
    wait_for_line(user, b"for the emulator")
    with (
        Emulator(load_scenario("bench", MACRO_ONLY), 0, uri, wait_for_all=False) as emulator,
        ThreadPoolExecutor(1) as thread,
    ):
        thread.submit(emulator.run)
        try:
            wait_for_line(user, b"searching")
            base = start("radios.mbs", MACRO_ONLY, *common, "--send", "-", "--stay")
            base.stdin.write(payload)
            base.stdin.close()
            assert finish(user)[:2] == (0, payload)
            base.send_signal(signal.SIGTERM)
            assert base.wait(PATIENCE_S) == 0
        finally:
            emulator.stop()
    report = merge_folder(tmp_path)
    assert report["mue"][0]["transfer"]["bytes"] == report["mbs"]["transfer"]["mue0"]["bytes"] == len(payload)
