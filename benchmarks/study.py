"""The study's speed against the dense form of the paper's equations, and its memory with 64 cells."""

import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.dense_study import DenseNetwork
from loopback.study import Setting
from loopback.study.draws import Draw
from loopback.study.trials import run_trials

# Linux counts kilobytes, and macOS bytes.
_LARGE_RUN = """
import resource, sys
from loopback.study import Setting
from loopback.study.trials import run_trials
run_trials([Setting(cells=64, streams=streams) for streams in range(1, 33)], 0, range(1))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def _cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def run() -> dict[str, float]:
    """One draw of 16 cells at all 32 θ. The dense form, too, builds its null spaces only once."""
    settings = [Setting(cells=16, snr_db=30, streams=streams) for streams in range(1, 33)]
    results = {}

    def fast() -> None:
        results["fast"] = run_trials(settings, 0, range(1))[0, :, :4]

    def dense() -> None:
        network = DenseNetwork(Draw(settings[0], 0, 0), settings[0])
        results["dense"] = np.array([network.rates(setting.streams) for setting in settings])

    with threadpool_limits(1):  # in turns, so that both meet the same load; the best of each counts
        fast_s, dense_s = np.min([(_cpu_s(fast), _cpu_s(dense)) for _ in range(4)], axis=0).tolist()
    large = subprocess.run([sys.executable, "-c", _LARGE_RUN], capture_output=True, text=True, check=True)
    return {
        "fast_cpu_s": fast_s,
        "dense_cpu_s": dense_s,
        "speed_ratio": dense_s / fast_s,
        "largest_relative_difference": float(np.abs(results["fast"] / results["dense"] - 1).max()),
        "k64_peak_mb": int(large.stdout) / 1e6,
    }


def main() -> None:
    figures = run()
    print(
        "One draw, K = 16, all 32 θ: {fast_cpu_s:.3f} CPU-s against the dense form's {dense_cpu_s:.2f}, "
        "{speed_ratio:.1f} times as fast (target 10)\n"
        "Largest relative difference in a rate: {largest_relative_difference:.0e}\n"
        "Peak memory, K = 64, all 32 θ: {k64_peak_mb:.0f} MB (target 2000)".format(**figures)
    )


if __name__ == "__main__":
    main()
