"""A sweep from its plan to its files."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from loopback.study.pool import WorkerLostError
from loopback.study.runner import Runner
from loopback.sweep.axes import Over
from loopback.sweep.checkpoint import FinishedRuns
from loopback.sweep.measure import Measurement
from loopback.sweep.output import write_results
from loopback.sweep.plan import DEFAULT_FRAMES, DEFAULT_SEEDS, SweepPlan, make_plan, whole_number
from loopback.sweep.result import SweepResult, load_sweep
from radios.cli import require_posix
from radios.files import claimed
from radios.progress import ProgressDisplay
from radios.report.rows import Row
from radios.scenario import Scenario
from radios.scenario.names import is_user
from radios.scenario.overrides import Overrides

MAX_WORKERS = 512


def sweep(
    scenario: Scenario | str | Path = "paper",
    over: Over = None,
    *,
    overrides: Overrides = (),
    seeds: int = DEFAULT_SEEDS,
    seed: int = 0,
    frames: int = DEFAULT_FRAMES,
    compare: bool = False,
    plutos: int | None = None,
    show: Iterable[str] | str | None = None,
    out: Path | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Measure every combination of some keys' values on several seeds, as `python -m loopback.sweep` does.

    Raises BadInputError before anything runs. A run that fails raises nothing: its rows give the cause.

    Parameters:
        scenario: A shipped scenario's name, a TOML file, a run's report.json, or a `Scenario`.
        over: {key: values}. The first key is the figure's axis, and the others give its lines. Values are a
            list, a text such as "-20:0:5 dB", or {label: value}. {name: {label: overrides}} names cases.
        overrides: Changes for every point, as for `load_scenario`.
        seeds: How many. Every point gets the same ones.
        seed: The first of them.
        frames: 10 ms frames that each user measures in a run.
        compare: Run each again with the random precoder, and give the isolation.
        plutos: Run on this many virtual Plutos, and not on the emulator itself.
        show: The quantities of the table and the figure: loss, goodput and rate by default.
        out: The folder for the files, from which a sweep also resumes. Without it, none is kept.
        workers: How many processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        progress: Whether to show it. By default, in a notebook and on a terminal.

    Returns:
        The rows, with the table and the figure that sum them up.

    Examples:
        >>> sweep("bench", {"small.power_db": [0, 40]})  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        radios.errors.BadInputError: at small.power_db = 40: ... give a number from -60 to 30
    """
    require_posix()
    run = {"seeds": seeds, "seed": seed, "frames": frames}
    plan = make_plan(scenario, over, overrides, compare=compare, plutos=plutos, show=show, **run)
    runner = Runner(None if workers is None else whole_number("workers", workers, 1, MAX_WORKERS), scheduler)
    with ExitStack() as stack:
        folder = Path(
            out or stack.enter_context(tempfile.TemporaryDirectory(prefix="cia-link-"))
        ).expanduser()
        carry_out(plan, folder, runner, progress, every_file=out is not None)
        return load_sweep(folder)


def carry_out(
    plan: SweepPlan, folder: Path, runner: Runner, progress: bool | None, every_file: bool = True
) -> None:
    """Run what the folder's checkpoint lacks, and write the results: all, or just what `load_sweep` reads."""
    with claimed(folder), closing(ProgressDisplay(progress)) as display:
        with runner:
            finished = FinishedRuns(folder / "checkpoint", plan.record.compare)
            _measure(plan, finished, runner, display)
        display.show("writing", 1, str(folder) if every_file else "")
        write_results(plan, finished, folder, every_file)


class _Due(NamedTuple):
    identity: str
    measurement: Measurement

    def measure(self) -> list[Row] | str:
        return self.measurement()


def _measure(plan: SweepPlan, finished: FinishedRuns, runner: Runner, display: ProgressDisplay) -> None:
    points = {point.identity: point for point in plan.points}  # cases may differ in their labels alone

    def lacking() -> Iterator[tuple[str, int]]:
        """Seed by seed, so that the runs so far are a fair sample of those to come."""
        return ((each, seed) for seed in plan.seeds for each in points if not finished.has(each, seed))

    tally = _Tally(len(points) * len(plan.seeds), sum(1 for _ in lacking()))
    display.show("sweep", *tally.progress())
    compare = plan.record.compare
    due = (_Due(each, Measurement(points[each].conditions(), seed, compare)) for each, seed in lacking())
    with closing(runner.map(_Due.measure, due)) as answers:
        for (identity, measurement), answer in answers:
            rows = _failed(measurement, answer) if isinstance(answer, str | WorkerLostError) else answer
            finished.save(identity, measurement.seed, rows)
            tally.count(failed=bool(rows[0]["failure"]))
            display.show("sweep", *tally.progress())


def _failed(measurement: Measurement, cause: object) -> list[Row]:
    users = filter(is_user, measurement.conditions.scenario.station_names())
    return [{"station": name, "failure": str(cause)} for name in users]


class _Tally:
    def __init__(self, runs: int, lacking: int) -> None:
        self._runs, self._kept = runs, runs - lacking
        self._done = self._failed = 0
        self._started_at = time.monotonic()

    def count(self, failed: bool) -> None:
        self._done += 1
        self._failed += failed

    def progress(self) -> tuple[float, str]:
        finished = self._kept + self._done
        facts = [f"{finished} of {self._runs} runs"]
        if self._failed:
            facts.append(f"{self._failed} failed")
        if self._done:
            left_s = (time.monotonic() - self._started_at) / self._done * (self._runs - finished)
            facts.append(f"about {_duration(left_s)} left")
        else:
            facts.append("resuming" if self._kept else "starting")
        return finished / self._runs, ", ".join(facts)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
