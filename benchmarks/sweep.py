"""A sweep's speed on two cores and on one, its cost beside `Network`, and its memory."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks.stations import ROOT, peak_mb, within

_POWERS_DB, _SEEDS = "-15,-10,-5,0", 10
_RUNS = _SEEDS * len(_POWERS_DB.split(","))
_SWEEP = [sys.executable, "-m", "loopback.sweep", "bench"]
_BY_HAND = """
import sys
from loopback import Network
from radios.scenario import load_scenario
for seed in map(int, sys.argv[2:]):
    for power_db in sys.argv[1].split(","):
        Network(load_scenario("bench", ["small.power_db=" + power_db]), seed, 100).run()
"""


def _sweep(cores: int, *arguments: str) -> tuple[float, float, float]:
    """The whole command's wall seconds, and the peak MB of the command and of its largest worker."""
    with tempfile.TemporaryDirectory() as out:
        command = [*_SWEEP, *arguments, "--out", out]
        started_at, peaks_mb = time.monotonic(), {}
        with _start(cores, command) as process:
            while process.poll() is None:
                with suppress(OSError, IndexError):  # one has just ended
                    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                    peaks_mb |= {pid: peak_mb(pid) for pid in (process.pid, *map(int, children))}
                time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return time.monotonic() - started_at, peaks_mb.pop(process.pid), max(peaks_mb.values())


def _by_hand_s(cores: int, powers_db: str = _POWERS_DB, seeds: int = _SEEDS) -> float:
    """The same runs in plain loops that share nothing: the most that this machine's cores can give."""
    started_at, command = time.monotonic(), [sys.executable, "-c", _BY_HAND, powers_db]
    shares = [map(str, range(first, seeds, cores)) for first in range(cores)]
    for process in [_start(cores, [*command, *share]) for share in shares]:
        process.wait()
    return time.monotonic() - started_at


def _side_by_side_cpu_s(seeds: int) -> tuple[float, float]:
    """Of a sweep with its worker, and of a loop. At once and on one core, both meet the same machine."""
    with tempfile.TemporaryDirectory() as out:
        sweep = [*_SWEEP, "--over", f"small.power_db={_POWERS_DB}", "--seeds", str(seeds), "--out", out]
        loop = [sys.executable, "-c", _BY_HAND, _POWERS_DB, *map(str, range(seeds))]
        swept, looped = _start(1, sweep), _start(1, loop)
        return _cpu_s(swept), _cpu_s(looped)


def _cpu_s(process: subprocess.Popen[bytes]) -> float:
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{process.args} failed")
    return usage.ru_utime + usage.ru_stime


def _start(cores: int, command: list[str]) -> subprocess.Popen[bytes]:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        command, preexec_fn=lambda: os.sched_setaffinity(0, allowed), **quiet, **within(ROOT)
    )


def _round() -> dict[str, float]:
    """In turns, so that all meet the same machine."""
    over = ["--over", f"small.power_db={_POWERS_DB}", "--seeds", str(_SEEDS)]
    one, by_hand, two, by_two_hands = _sweep(1, *over)[0], _by_hand_s(1), _sweep(2, *over)[0], _by_hand_s(2)
    lone, lone_by_hand = _sweep(1, "--seeds", "1")[0], _by_hand_s(1, "0", 1)
    few, many = _side_by_side_cpu_s(1), _side_by_side_cpu_s(_SEEDS)
    return {
        "Seconds on one core": one,
        "Two cores' speed over one's (target 1.8)": one / two,
        "The same for plain loops of Network": by_hand / by_two_hands,
        "Each further run's time over a loop's (target 1)": (one - lone) / (by_hand - lone_by_hand),
        "The same in CPU time, side by side (target 1)": (many[0] - few[0]) / (many[1] - few[1]),
        "Seconds more than a loop, for a single run": lone - lone_by_hand,
    }


def main() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("this benchmark needs two cores")
    _sweep(1, "--seeds", "1", "--frames", "8")  # compiles
    rounds = [_round() for _ in range(3)]
    print(f"{_RUNS} runs of bench, whole commands: median of three (least to most)")
    for label in rounds[0]:
        values = [each[label] for each in rounds]
        print(f"  {label:50}{median(values):6.2f} ({min(values):.2f} to {max(values):.2f})", flush=True)
    print("Peak MB of the command, and of its largest worker")
    short = ["--set", "macro.settle_frames=16", "--frames", "8", "--seeds", "1"]
    for points, step in ((9, 2), (201, 0.08)):
        _, own_mb, worker_mb = _sweep(2, "--over", f"small.power_db=-16:0:{step}", *short)
        print(f"  {points:4} points: {own_mb:.0f}, {worker_mb:.0f}")
