import csv
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from loopback import Network
from loopback.study.pool import WorkerLostError
from loopback.sweep import checkpoint, load_sweep, sweep
from loopback.sweep.measure import Measurement
from loopback.sweep.run import carry_out
from radios.scenario import load_scenario

SHORT = ["macro.users=1", "macro.settle_frames=16"]
# Once a run has finished, and only once, it presses Ctrl-C.
PLUG_IN = """
import os, signal, time
from pathlib import Path

def broken(knowledge):
    if Path("armed").exists():
        while not list(Path("out/checkpoint").glob("*.json")):
            time.sleep(0.01)
        Path("armed").rename("pressed")
        os.killpg(0, signal.SIGINT)
        time.sleep(600)
    raise ValueError("=no null here")
"""


@pytest.fixture(scope="module")
def folder(made_once):
    """A command on two workers that is interrupted, and then repeated."""

    def fill(folder):
        (folder / "mine.py").write_text(PLUG_IN)
        (folder / "armed").touch()
        command = [sys.executable, "-m", "loopback.sweep", "bench", "--set", SHORT[0], "--set", SHORT[1]]
        command += ["--over", "small.precoder=bounded,mine.py:broken,random"]
        command += ["--seeds", "2", "--seed", "5", "--frames", "8", "--out", "out", "--workers", "2"]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
        for name, status in {"interrupted": 128 + signal.SIGINT, "resumed": 0}.items():
            options = {"cwd": folder, "env": environment, "start_new_session": True, "timeout": 300}
            done = subprocess.run(command, capture_output=True, text=True, **options)
            assert done.returncode == status, done.stderr
            (folder / name).write_text(done.stderr + done.stdout, encoding="utf-8")

    return made_once("sweep", fill)


def test_the_rows_are_what_the_network_measures(folder):
    with (folder / "out/sweep.csv").open(encoding="utf-8", newline="") as file:
        rows = {(row["small.precoder"], row["seed"], row["station"]): row for row in csv.DictReader(file)}
    precoders = ("bounded", "mine.py:broken", "random")
    assert list(rows) == [
        (each, seed, user) for each in precoders for seed in "56" for user in ("mue0", "sue0")
    ]
    results = Network(load_scenario("bench", SHORT), seed=6, frames=8).run()
    macro, small = rows["bounded", "6", "mue0"], rows["bounded", "6", "sue0"]
    assert float(macro["loss_db"]) == results["mue0"]["loss_db"]
    assert float(macro["sinr_db"]) == pytest.approx(np.mean(results["mue0"]["sinr_db"]))
    assert float(macro["loss_at_16_db"]) == results["mue0"]["loss_by_window_db"][16]
    assert float(small["goodput_bps"]) == results["sue0"]["goodput_bps"] > 0
    assert float(small["sent_power_db"]) == results["sbs0"]["sent_power_db"]
    assert float(rows["random", "6", "mue0"]["loss_db"]) > 10 > 1 > float(macro["loss_db"])
    assert {key[0] for key, row in rows.items() if row["failure"]} == {"mine.py:broken"}
    assert "ValueError: =no null here (mine.py, line 12)" in rows["mine.py:broken", "5", "sue0"]["failure"]
    assert [(folder / f"out/sweep.{kind}").read_bytes()[1:4] for kind in ("pdf", "png")] == [b"PDF", b"PNG"]


def test_ctrl_c_is_quiet_and_the_same_command_goes_on(folder):
    interrupted, resumed = ((folder / name).read_text("utf-8") for name in ("interrupted", "resumed"))
    assert "Traceback" not in interrupted
    assert "the same command goes on" in interrupted
    assert resumed.splitlines()[0].endswith("of 6 runs, resuming")
    assert "2 of 6 runs failed" in resumed


def test_a_dask_cluster_of_threads_gives_the_rows_of_two_processes(folder, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="install the dask extra")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    monkeypatch.chdir(folder)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, **options) as cluster:
        over = {"small.precoder": ["bounded", "mine.py:broken", "random"]}
        result = sweep(
            "bench", over, overrides=SHORT, seeds=2, seed=5, frames=8, scheduler=cluster.scheduler_address
        )
        assert cluster.workers[0].state.executed_count == 6
    assert result.rows == load_sweep("out").rows


class Recorder(nullcontext):
    """In place of the runner: it notes the runs that it is given, and measures nothing."""

    def __init__(self, answer=({"station": "mue0", "failure": None},)):
        super().__init__()
        self.runs, self._answer = [], answer

    def map(self, function, tasks):
        for task in tasks:
            self.runs.append((task.measurement.conditions.scenario.channel.snr_db, task.measurement.seed))
            yield task, self._answer


def test_only_what_is_lacking_or_stale_is_run(plan, tmp_path, monkeypatch):
    def runs(values="1,2", **changes):
        carry_out(
            plan(f"channel.snr_db={values}", [taps], **changes), tmp_path, runner := Recorder(), False, False
        )
        return runner.runs

    taps = f"channel.model={tmp_path / 'taps.npy'}"
    np.save(tmp_path / "taps.npy", [1, 0.5])
    every = [(1, 0), (2, 0), (1, 1), (2, 1)]
    assert (runs(), runs()) == (every, [])
    assert runs("2,3", seeds=3) == [(3, 0), (3, 1), (2, 2), (3, 2)]
    for damaged in (tmp_path / "checkpoint").glob("*-1.json"):
        damaged.write_bytes(damaged.read_bytes()[:-3])
    assert runs() == every[2:]
    assert runs(frames=9) == runs(compare=True) == every
    np.save(tmp_path / "taps.npy", [1, 0.25])
    assert runs() == every
    monkeypatch.setattr(checkpoint, "_code_digest", lambda: "edited")
    assert runs() == every


def test_a_run_that_kills_its_worker_is_a_row_and_is_tried_again(plan, tmp_path):
    planned = plan("channel.snr_db=1", seeds=1)
    carry_out(planned, tmp_path, Recorder(WorkerLostError("its process died")), False, False)
    assert [row["failure"] for row in load_sweep(tmp_path).rows] == ["its process died"] * 3
    carry_out(planned, tmp_path, runner := Recorder(), False, False)
    assert runner.runs == [(1, 0)]


def measured(plan, overrides, compare=False, **changes):
    return Measurement(plan(None, [*SHORT, *overrides], **changes).points[0].conditions(), 1, compare)()


def test_a_user_that_never_finds_the_macro_is_a_failure(plan, monkeypatch):
    monkeypatch.setattr("loopback.launch.supervisor.PATIENCE_AIR_S", 0)
    (row,) = measured(plan, ["channel.snr_db=-30", "small.cells=0"])
    assert row["failure"] == "mue0 counted 0 of 8 frames in 0.3 s of air, and was still searching"


def test_compare_adds_the_control(plan):
    macro, _ = measured(plan, [], compare=True)
    assert macro["random_loss_db"] > 10 > 1 > macro["loss_db"]
    assert 15 < macro["isolation_db"] < 45
