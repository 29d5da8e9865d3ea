"""A launched run's progress on standard error: a bar on a terminal, else a plain line a second."""

import sys
import time
from contextlib import suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


class ProgressDisplay:
    def __init__(self) -> None:
        console = Console(stderr=True)
        self._bar: Progress | None = None
        self._logged_at = -1.0
        if console.is_interactive:
            stage = TextColumn("{task.description:<8}", style="bold", markup=False)
            detail = TextColumn("{task.fields[detail]}", markup=False)
            columns = stage, BarColumn(bar_width=24), TimeElapsedColumn(), detail
            self._bar = Progress(
                *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
            )
            self._task = self._bar.add_task("", total=1, detail="")

    def show(self, stage: str, share: float, detail: str) -> None:
        if self._bar:
            # Stop short of full: rich would stop the clock for good, and the control run may follow.
            self._bar.update(self._task, description=stage, completed=min(share, 0.999), detail=detail)
            self._bar.start()
        elif time.monotonic() - self._logged_at >= 1:
            self._logged_at = time.monotonic()
            with suppress(OSError):
                print(f"{stage}: {detail}", file=sys.stderr)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
