"""`make bench`: speed and memory. Name parts to run only those, and keep the machine idle."""

import subprocess
import sys
from statistics import median

from threadpoolctl import threadpool_limits

import loopback
from benchmarks import block_errors, fading, peers, real_time, release, scan, stations, study, sweep, turbo


def _peers() -> None:
    print(f"{'Msamples per CPU-second':28}{'ours':>8}{'GNU Radio':>11}{'ratio':>8}")
    for job, speeds in peers.run().items():
        ours, theirs = speeds["ours"], speeds["gnuradio"]
        beside = f"{theirs:11.1f}{ours / theirs:8.2f}" if ours and theirs else f"{'not installed':>19}"
        print(f"  {job:26}{ours:8.1f}{beside}")


def _stations() -> None:
    short, long = stations.processes(air_time_s=4), stations.processes(air_time_s=40)
    print(
        "bench, started by hand, for 4 s | 40 s: CPU-s per second of air (target 0.3), peak MB (target 300)"
    )
    for name in short["peak_mb"]:
        costs = " | ".join(f"{run['cpu_s_per_air_s'][name]:.2f}" for run in (short, long))
        print(f"  {name:10}{costs}    " + " | ".join(f"{run['peak_mb'][name]:.0f}" for run in (short, long)))
    print(f"  times real time: {short['realtime_factor']:.2f} | {long['realtime_factor']:.2f}")


def _slowest() -> None:
    print(f"Slowest half-frame in 1,000 frames, CPU ms (the lead allows {stations.DEADLINE_MS:.1f})")
    for overrides in ((), ("channel.doppler_hz=5",)):
        times_ms = stations.slowest_half_frames_ms(overrides)
        listed = ", ".join(f"{name} {milliseconds:.1f}" for name, milliseconds in times_ms.items())
        print(f"  {' '.join(['bench', *overrides]):28}{listed}")


def _network() -> None:
    print("Launched networks, realtime_factor of three runs of 300 frames (targets: bench 1, paper 0.5)")
    for scenario in ("bench", "paper"):
        factors = sorted(loopback.run(scenario, frames=300)["realtime_factor"] for _ in range(3))
        print(f"  {scenario:8}{median(factors):.2f} ({factors[0]:.2f} to {factors[-1]:.2f})")
    in_turns = [
        [loopback.run(each, frames=300)["realtime_factor"] for each in ("standard", "bench")]
        for _ in range(5)
    ]
    ratios = sorted(standard / bench for standard, bench in in_turns)
    spread = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    print(f"  standard over bench, in turns (target 0.8): {spread}")
    print("paper by the number of cells, 100 frames: wall seconds per second of air")
    for cells in (1, 2, 4, 8, 16):
        factor = loopback.run("paper", overrides=[f"small.cells={cells}"])["realtime_factor"]
        print(f"  {cells:2} cells, {5 + 2 * cells} stations: {1 / factor:.2f}")


PARTS = {
    "peers": _peers,
    "stations": _stations,
    "slowest": _slowest,
    "network": _network,
    "release": release.main,
    "alone": real_time.each_station,
    "shared": real_time.shared_radios,
    "turbo": turbo.main,
    "block_errors": block_errors.main,
    "study": study.main,
    "sweep": sweep.main,
    "scan": scan.main,
    "fading": fading.main,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no benchmark is called {unknown.pop()}: choose from {', '.join(PARTS)}")
    if len(sys.argv) == 2:
        with threadpool_limits(1):
            PARTS[sys.argv[1]]()
        print()
    else:  # a process each, so that one part's peak memory is not taken for the next one's
        for part in sys.argv[1:] or PARTS:
            subprocess.run([sys.executable, "-m", "benchmarks", part], check=True)
