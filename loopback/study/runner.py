"""Runs trials on this machine's cores or on a Dask cluster, until they are enough, and keeps what is done."""

import hashlib
import io
import math
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from loopback.study.pool import Answer, DaskPool, LocalPool, Pool, Task, WorkerLostError
from loopback.study.setting import LOSS, Setting
from loopback.study.statistics import half_width
from loopback.study.trials import run_trials
from phy.arrays import RealArray
from radios.errors import BadInputError, RunFailedError
from radios.files import make_folder, write_atomically

CHECKPOINT_FORMAT = 1
FIRST_TRIALS = 20  # enough to judge how many more are needed
MAX_AUTOMATIC_TRIALS = 4000
_NEGLIGIBLE = 0.05  # a value below this is held to the precision of this one, in absolute terms
_TASK_S = 0.5
_SAVE_EVERY_S = 2.0
_WORTH_WORKERS_S = 3.0  # starting them takes a second or two

Measure = Callable[[RealArray], RealArray]


def all_rates(samples: RealArray) -> RealArray:
    return samples[..., :LOSS]


class Runner:
    """Where trials run, as a context manager. None of its arguments changes a result.

    Parameters:
        workers: How many processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        checkpoint: A folder in which finished trials are kept, so that they are not run again.
        progress: Whether to show it on standard error.

    Examples:
        >>> from loopback.study import point
        >>> with Runner(workers=1, checkpoint=Path("checkpoint")) as runner:
        ...     point(Setting(cells=1), trials=3, runner=runner).trials
        3
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoint: Path | None = None,
        progress: bool = False,
    ) -> None:
        self._workers, self._scheduler, self._checkpoint = workers, scheduler, checkpoint
        self._console = Console(stderr=True, quiet=not progress, highlight=False, markup=False)
        columns = "{task.description:<30}", BarColumn(), MofNCompleteColumn(), "trials", TimeElapsedColumn()
        hidden = not (progress and self._console.is_terminal)
        self._bar = Progress(*columns, console=self._console, disable=hidden, redirect_stdout=False)
        self._pool: Pool = LocalPool(workers)
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self._checkpoint:
            make_folder(Path(self._checkpoint))
        with ExitStack() as exits:
            if self._scheduler:
                self._pool = DaskPool(self._scheduler)
            exits.callback(self._pool.close)
            if not self._bar.disable:
                exits.enter_context(self._bar)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Generator[tuple[Task, Answer | WorkerLostError], None, None]:
        """Each task with its answer, as they finish. They run in other processes, even with one worker."""
        return self._pool.map(function, tasks)

    def sweep(
        self,
        title: str,
        settings: Sequence[Setting],
        seed: int,
        trials: int | None,
        precision: float,
        measure: Measure = all_rates,
        most_trials: int = MAX_AUTOMATIC_TRIALS,
    ) -> RealArray:
        """[trial, setting, field of `Outcome`].

        Without `trials`, they are added in rounds until the 95 % interval of each value that `measure` makes
        of them is within ±`precision` of its mean, or there are `most_trials`.
        """
        if trials is not None and trials < 2:
            raise BadInputError(f"trials = {trials} gives no confidence interval: give 2 or more")
        if not 0 < precision < 1:
            raise BadInputError(f"precision = {precision} is not allowed: give a fraction, as 0.03 for ±3 %")
        wanted = trials or min(FIRST_TRIALS, most_trials)
        task = self._bar.add_task(title, total=wanted)
        started = time.monotonic()
        done = _Finished(self._checkpoint, settings, seed, run_trials(settings, seed, range(1)))
        trial_s = time.monotonic() - started
        if len(done) > 1:
            self._console.print(f"{title}: resuming after {len(done)} trials")
        try:
            while True:
                self._bar.update(task, total=wanted, completed=min(len(done), wanted))
                with closing(self._run(settings, seed, range(len(done), wanted), trial_s)) as batches:
                    for batch in batches:
                        done.extend(batch)
                        self._bar.update(task, completed=len(done))
                samples = done.first(wanted)
                excess = _worst_relative_width(measure(samples)) / precision
                if trials or excess <= 1 or wanted == most_trials:
                    break
                # An early estimate of the spread is rough, so grow at most fourfold before looking again.
                wanted = min(math.ceil(wanted * min(1.1 * excess**2, 4)), most_trials)
        finally:
            done.save()
        if excess > 1 and not trials:
            self._console.print(
                f"{title}: still ±{excess * precision:.1%} at {wanted} trials; --trials runs more"
            )
        elif self._bar.disable:
            self._console.print(f"{title}: {wanted} trials")
        return samples

    def _run(
        self, settings: Sequence[Setting], seed: int, trials: range, trial_s: float
    ) -> Generator[RealArray, None, None]:
        """Batches of trials, in order."""
        workers = self._pool.size
        size = max(1, min(round(_TASK_S / max(trial_s, 1e-4)), len(trials) // workers))
        batches = [trials[start : start + size] for start in range(0, len(trials), size)]
        brief = not self._workers and len(trials) * trial_s < _WORTH_WORKERS_S
        if not self._scheduler and (brief or workers == 1):
            yield from (run_trials(settings, seed, batch) for batch in batches)
            return
        early, due = {}, trials.start
        with closing(self.map(partial(run_trials, settings, seed), batches)) as finished:
            for batch, samples in finished:
                if isinstance(samples, WorkerLostError):
                    raise RunFailedError(f"trial {batch.start} or one soon after it failed: {samples}")
                early[batch.start] = samples
                while due in early:
                    yield early.pop(due)
                    due += size


class _Finished:
    """The first so many trials of a sweep, mirrored in a file if there is a checkpoint folder."""

    def __init__(self, folder: Path | None, settings: Sequence[Setting], seed: int, first: RealArray) -> None:
        name = hashlib.sha256(repr((list(settings), seed)).encode()).hexdigest()[:20]
        self._path = Path(folder) / f"v{CHECKPOINT_FORMAT}-{name}.npy" if folder else None
        self._samples, self._saved_at = first, time.monotonic()
        if self._path:
            with suppress(OSError, ValueError, EOFError):  # absent or damaged: start afresh
                stored = np.load(self._path)
                # If the first trial now comes out otherwise, a plug-in or the package has changed.
                if stored[:1].shape == first.shape and np.allclose(stored[:1], first, rtol=1e-9, atol=1e-12):
                    self._samples = stored

    def __len__(self) -> int:
        return len(self._samples)

    def first(self, trials: int) -> RealArray:
        return self._samples[:trials]

    def extend(self, batch: RealArray) -> None:
        self._samples = np.concatenate([self._samples, batch])
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        if self._path:
            content = io.BytesIO()
            np.save(content, self._samples)
            write_atomically(self._path, content.getvalue())
        self._saved_at = time.monotonic()


def _worst_relative_width(values: RealArray) -> float:
    return float(np.max(half_width(values) / np.maximum(np.abs(values.mean(axis=0)), _NEGLIGIBLE)))
