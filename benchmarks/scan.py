"""`radios.scan`: its time beside the release's, its time to find nothing, its false alarms. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import scipy.signal

from benchmarks import release, stations
from phy.arrays import ComplexArray, complex_normal
from phy.lte import broadcast_grid, find_cell, find_cells
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.ofdm import modulate
from phy.resample import rotate

_ROUNDS = 7
_DRAWS = 200
_WIDE_RATE_HZ = 20e6

# The second figure leaves out what a process does once: its imports, and loading its kernels.
_TIMED_TWICE = """
import contextlib, io, sys, time
from radios.scan import scan
for _ in range(2):
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        scan(sys.argv[1], sample_rate_hz=float(sys.argv[2]))
print(time.perf_counter() - started)
"""


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _near_cells(rng, folder, release.check_out(folder))
        _nothing_in_a_wide_second(rng, folder)
    _false_alarms(rng)


def _near_cells(rng: np.random.Generator, folder: Path, released: Path) -> None:
    print(f"A cell 40 kHz off, today's time over the release's in {_ROUNDS} rounds (target: 1 or less)")
    sent = modulate(np.array([broadcast_grid(77, frame) for frame in range(20)])).ravel()
    sent = rotate(sent, 0, 40e3 / SAMPLE_RATE_HZ)
    for label, rate_hz, late_s in (
        ("at once", 1.92e6, 0),
        ("at once", 20e6, 0),
        ("after 1.5 s", 1.92e6, 1.5),
    ):
        samples = scipy.signal.resample(sent, round(len(sent) * rate_hz / SAMPLE_RATE_HZ))
        samples = np.pad(samples, (round(late_s * rate_hz), 0))
        path = _save(folder, samples + 0.1 * complex_normal(rng, len(samples)))
        command = ["-m", "radios.scan", path, "--sample-rate", str(rate_hz)]
        whole, warm = [], []
        for _ in range(_ROUNDS + 1):  # the first compiles
            whole.append([_run(tree, command)[0] for tree in (released, stations.ROOT)])
            script = ["-c", _TIMED_TWICE, path, str(rate_hz)]
            warm.append([float(_run(tree, script)[2]) for tree in (released, stations.ROOT)])
        print(f"  {rate_hz / 1e6:g} Msps, {label}: command {_ratios(whole[1:])}; search {_ratios(warm[1:])}")


def _nothing_in_a_wide_second(rng: np.random.Generator, folder: Path) -> None:
    print("No cell in a second at 20 Msps (targets: 30 s, 300 MB)")
    noise = complex_normal(rng, round(_WIDE_RATE_HZ)).astype(np.complex64)
    for label, later_gain in (("steady noise", 1), ("noise that rises", 2)):
        noise[len(noise) // 2 :] *= later_gain
        command = ["-m", "radios.scan", _save(folder, noise), "--sample-rate", "20M"]
        wall_s, peak_mb, _ = _run(stations.ROOT, command, status=1)
        print(f"  {label}: {wall_s:.1f} s, {peak_mb:.0f} MB")


def _false_alarms(rng: np.random.Generator) -> None:
    counts = Counter({"cells": 0, "sightings": 0})
    for draw in range(_DRAWS):
        samples = without_a_cell(rng, draw, 8 * FRAME_SAMPLES)
        survey = find_cells(samples)
        counts.update(cells=len(survey.cells) + bool(find_cell(samples)), sightings=len(survey.sightings))
    print(f"{_DRAWS} draws of noise, tones and mirrored noise: {dict(counts)} (target: none)")


def without_a_cell(rng: np.random.Generator, kind: int, count: int) -> ComplexArray:
    """In turn: white noise, tones in noise, bare tones, and noise whose spectrum is its own mirror image."""
    noise = complex_normal(rng, count)
    # Those on a multiple of 200 Hz repeat in every half-frame, as PSS and SSS do.
    tones_hz = np.round(rng.uniform(-960e3, 960e3, rng.integers(1, 9)) / 100) * 100
    tones = sum(rotate(np.ones(count), rng.random(), each / SAMPLE_RATE_HZ) for each in tones_hz)
    return np.asarray([noise, noise + rng.uniform(0.1, 10) * tones, tones, noise + noise.conj()][kind % 4])


def _save(folder: Path, samples: ComplexArray) -> str:
    samples.astype(np.complex64, copy=False).tofile(path := folder / "capture.cf32")
    return str(path)


def _run(tree: Path, arguments: list[str], status: int = 0) -> tuple[float, float, str]:
    """Its wall time in seconds, its peak memory in MB, and what it printed."""
    started, peak_mb = time.perf_counter(), 0.0
    options = {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}, "text": True}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *arguments], **options, **pipes) as process:
        while process.poll() is None:
            with suppress(IndexError):  # one that has just ended shows no memory
                peak_mb = stations.peak_mb(process.pid)
            time.sleep(0.005)
        printed, complaint = process.communicate()
    if process.returncode != status:
        sys.exit(f"a scan ended with status {process.returncode}: {complaint}")
    return time.perf_counter() - started, peak_mb, printed


def _ratios(rounds: list[list[float]]) -> str:
    ratios = sorted(new / old for old, new in rounds)
    today_s = median(new for _, new in rounds)
    return f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f}), {today_s:.2f} s"
