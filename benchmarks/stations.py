"""What each station costs as its own process, and how long its slowest frame takes. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from loopback.network import Network
from loopback.server.emulator import Emulator
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.environment import ONE_BLAS_THREAD
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.scenario import load_scenario
from radios.stations import warm_up

ROOT = Path(__file__).parents[1]
_START_UP_S = 0.5  # of air time, left out
# A half-frame is answered only once it has all arrived, which uses up that much of the lead.
DEADLINE_MS = (DEFAULT_LEAD_SAMPLES - HALF_FRAME_SAMPLES) / SAMPLE_RATE_HZ * 1e3


def processes(scenario_name: str = "bench", air_time_s: float = 4.0, tree: Path = ROOT) -> dict[str, Any]:
    """Each station started by hand from `tree`: its CPU-seconds per second of air, and its peak memory."""
    scenario = load_scenario(scenario_name)
    marks: list[tuple[float, dict[str, float]]] = []
    peaks_mb: dict[str, float] = {}
    with (
        tempfile.TemporaryDirectory() as out,
        Emulator(scenario, seed=0, max_air_time_s=_START_UP_S + air_time_s + 0.1) as emulator,
    ):
        stations = {
            name: _start(name, scenario_name, emulator.uri, out, tree) for name in scenario.station_names()
        }
        pids = {"emulator": os.getpid()} | {name: station.pid for name, station in stations.items()}

        def on_step(now_s: float, _: set[str]) -> None:
            if len(marks) < 2 and now_s >= _START_UP_S + len(marks) * air_time_s:
                marks.append((time.monotonic(), {name: _cpu_s(pid) for name, pid in pids.items()}))
                peaks_mb.update({name: peak_mb(pid) for name, pid in pids.items()})

        try:
            emulator.run(on_step)
        finally:
            for station in stations.values():
                station.terminate()
                station.wait()
    (start_s, before), (end_s, after) = marks
    return {
        "cpu_s_per_air_s": {name: (after[name] - before[name]) / air_time_s for name in pids},
        "peak_mb": peaks_mb,
        "realtime_factor": air_time_s / (end_s - start_s),
    }


def slowest_half_frames_ms(overrides: tuple[str, ...] = (), frames: int = 1000) -> dict[str, float]:
    """Each `bench` station's longest CPU time for one half-frame, from when it has found the cell."""
    warm_up()
    network = Network(load_scenario("bench", overrides))
    times_s = defaultdict(list)
    for _ in range(2 * frames):
        for name, samples in network.air.step().items():
            station = network.stations[name]
            was_locked, start_s = station.status().locked, time.thread_time()
            sent = station.process(samples)
            if was_locked:
                times_s[name].append(time.thread_time() - start_s)
            network.air.transmit(name, sent)
    return {name: 1e3 * float(np.max(each)) for name, each in times_s.items()}


def within(tree: Path) -> dict[str, Any]:
    """Popen's arguments for a Python that imports this copy of the code."""
    return {"cwd": tree, "env": os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": str(tree)}}


def _start(name: str, scenario_name: str, uri: str, out: str, tree: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", f"radios.{name[:3]}", scenario_name, "--radio", uri, "--out", out]
    if name != "mbs":
        command += ["--id", name[3:]]
    if name[1:3] == "ue":
        command += ["--frames", "1000000"]  # a user with no goal would let the emulator end at once
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **within(tree))


def _cpu_s(pid: int) -> float:
    """User and system time, of all threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
