"""Today's code against the release, on the release's scenarios. The two take turns. Linux only."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median

from benchmarks import stations
from phy.numerology import HALF_FRAME_S

RELEASE = "12b045a"
_ROUNDS = 3
_FRAMES = 300
_START_UP_HALF_FRAMES, _TURN_HALF_FRAMES, _TURNS = 200, 32, 25
_WATCH_EVERY_S = 0.25

Figures = dict[str, float]  # by the name of a station or a process


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trees = check_out(Path(folder)), stations.ROOT
        for name in ("bench", "paper"):
            scenario = str(trees[0] / "configs" / f"{name}.toml")
            print(f"The release's {name}: the release ({RELEASE}), today, and today over the release")
            own_work = _own_work(trees, scenario)  # first, as it compiles what the others load
            _compare_launched(trees, scenario)
            _compare_stations(trees, scenario, own_work)


def check_out(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=stations.ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"the release {RELEASE} is not in this copy's git history: use a full clone")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def _compare_launched(trees: tuple[Path, Path], scenario: str) -> None:
    for tree in trees:
        _launched(tree, scenario, frames=1)  # so that no timed run compiles
    rounds = [[_launched(tree, scenario, _FRAMES) for tree in trees] for _ in range(_ROUNDS)]
    ratios = sorted(new / old for (old, _), (new, _) in rounds)
    old, new = (median(factor for factor, _ in runs) for runs in zip(*rounds, strict=True))
    print(f"  launched, realtime_factor of {_ROUNDS} runs of {_FRAMES} frames (target: twice the release's)")
    print(f"    {old:.2f}  {new:.2f}  {median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    print("  launched, peak MB of each process (target 300)")
    for label, (_, peaks_mb) in zip(("release", "today"), rounds[-1], strict=True):
        print(f"    {label:9}" + "; ".join(f"{name} {peak_mb:.0f}" for name, peak_mb in peaks_mb.items()))


def _compare_stations(trees: tuple[Path, Path], scenario: str, own_work: list[Figures]) -> None:
    """By hand, both sets of stations are on today's emulator."""
    rounds = [[stations.processes(scenario, tree=tree) for tree in trees] for _ in range(_ROUNDS)]
    print("  CPU-s per second of air (target: half the release's)")
    print(f"    {'':6}{'its own work':>18}{'started by hand':>22}{'peak MB by hand':>18}")
    for name in own_work[0]:
        line = f"    {name:6}{_beside(own_work[0][name], own_work[1][name])}"
        if name != "air":
            sides = list(zip(*rounds, strict=True))
            line += "    " + _beside(
                *(median(run["cpu_s_per_air_s"][name] for run in runs) for runs in sides)
            )
            line += "".join(f"{max(run['peak_mb'][name] for run in runs):9.0f}" for runs in sides)
        print(line)


def _beside(old: float, new: float) -> str:
    return f"{old:6.3f}{new:6.3f}{new / old:6.2f}"


def _own_work(trees: tuple[Path, Path], scenario: str) -> list[Figures]:
    """For each tree, CPU-seconds per second of air in one process, once all have settled."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("own_work.py")), scenario]
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        networks = [
            stack.enter_context(subprocess.Popen(command, **stations.within(tree), **pipes)) for tree in trees
        ]

        def turn(network: subprocess.Popen[str], half_frames: int) -> Figures:
            print(half_frames, file=network.stdin, flush=True)
            return dict(json.loads(network.stdout.readline()))

        for network in networks:
            turn(network, _START_UP_HALF_FRAMES)
        totals_s = [Counter[str]() for _ in networks]
        for _ in range(_TURNS):
            for network, total_s in zip(networks, totals_s, strict=True):
                total_s.update(turn(network, _TURN_HALF_FRAMES))
    air_time_s = _TURNS * _TURN_HALF_FRAMES * HALF_FRAME_S
    return [{name: cpu_s / air_time_s for name, cpu_s in total_s.items()} for total_s in totals_s]


def _launched(tree: Path, scenario: str, frames: int) -> tuple[float, Figures]:
    """The realtime_factor, and each process's peak MB."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "loopback", scenario, "--frames", str(frames), "--out", out]
        peaks: dict[int, tuple[str, float]] = {}
        with subprocess.Popen(command, stdout=log, stderr=log, **stations.within(tree)) as launcher:
            while launcher.poll() is None:
                _note_peaks(launcher.pid, ["launcher", "fork server"], peaks)
                time.sleep(_WATCH_EVERY_S)
        if launcher.returncode:
            log.seek(0)
            sys.exit(f"the run in {tree} failed:\n{log.read()}")
        return json.loads(Path(out, "report.json").read_text())["realtime_factor"], dict(peaks.values())


def _note_peaks(pid: int, names: list[str], peaks: dict[int, tuple[str, float]]) -> None:
    """Of a process and all below it. `names` are for the first generations, and the rest name themselves."""
    with suppress(OSError, IndexError):  # it has just ended
        name = names[0] if names else Path(f"/proc/{pid}/comm").read_text().strip()
        peaks[pid] = name, stations.peak_mb(pid)
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            _note_peaks(int(child), names[1:], peaks)
