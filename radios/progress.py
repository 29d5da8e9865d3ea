"""A long job's progress: a bar in a notebook or on a terminal, else a plain line a second."""

import html
import logging
import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

ShowProgress = Callable[[str, float, str], None]  # gets a stage, its share that is done, and a detail

_NOTEBOOK_EVERY_S = 0.5  # each update is a message to the browser
_LINE_EVERY_S = 1.0


class ProgressDisplay:
    """`show` may be called at any rate. `close` takes a bar away, and leaves plain lines.

    With `wanted=None` it shows only where a bar can be drawn, and with False nowhere.
    """

    def __init__(self, wanted: bool | None = True) -> None:
        self._indicator = _choose_indicator(wanted)

    def show(self, stage: str, share: float, detail: str) -> None:
        """`share` of the stage is done, from 0 to 1."""
        if self._indicator:
            self._indicator.show(stage, share, detail)

    def close(self) -> None:
        if self._indicator:
            self._indicator.close()


def warn_above_progress() -> None:
    """For a command. This handler looks standard error up for each line, so a warning goes above the bar."""
    logging.lastResort.setFormatter(logging.Formatter("warning: %(message)s"))  # type: ignore[union-attr]


class _Indicator(Protocol):
    def show(self, stage: str, share: float, detail: str) -> None: ...

    def close(self) -> None: ...


def _choose_indicator(wanted: bool | None) -> _Indicator | None:
    if wanted is not None and not wanted:
        return None
    if _in_kernel():
        return _NotebookBar()
    console = Console(stderr=True)
    # FORCE_COLOR, which a kernel passes on to its children, makes any pipe a terminal to rich.
    if console.is_interactive and (wanted or console.file.isatty()):
        return _TerminalBar(console)
    return _PlainLines() if wanted else None


def _in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class _NotebookBar:
    """One output of the cell, replaced in place. It is plain HTML, so it needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._stage, self._started_at, self._shown_at = "", time.monotonic(), -math.inf

    def show(self, stage: str, share: float, detail: str) -> None:
        now = time.monotonic()
        if stage == self._stage and now - self._shown_at < _NOTEBOOK_EVERY_S:
            return
        self._stage, self._shown_at = stage, now
        elapsed = timedelta(seconds=int(now - self._started_at))
        bar = f'<progress value="{share:.3f}" style="width: 16em; margin: 0 0.5em"></progress>'
        self._publish(
            f"{stage} {share:.0%} {elapsed} {detail}",
            f"<b>{html.escape(stage)}</b> {bar} {elapsed}&emsp;{html.escape(detail)}",
        )

    def close(self) -> None:
        if self._output:
            self._publish("", "")

    def _publish(self, text: str, markup: str) -> None:
        forms = {"text/plain": text, "text/html": markup}
        if self._output:
            self._output.update(forms, raw=True)
        else:
            self._output = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)


class _TerminalBar:
    def __init__(self, console: Console) -> None:
        stage = TextColumn("{task.description:<8}", style="bold", markup=False)
        detail = TextColumn("{task.fields[detail]}", markup=False)
        columns = stage, BarColumn(bar_width=24), TimeElapsedColumn(), detail
        self._bar = Progress(
            *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
        )
        self._task = self._bar.add_task("", total=1, detail="")

    def show(self, stage: str, share: float, detail: str) -> None:
        # Stop short of full: rich would stop the clock for good, and the control run may follow.
        self._bar.update(self._task, description=stage, completed=min(share, 0.999), detail=detail)
        self._bar.start()

    def close(self) -> None:
        self._bar.stop()


class _PlainLines:
    def __init__(self) -> None:
        self._shown_at = -math.inf

    def show(self, stage: str, share: float, detail: str) -> None:
        if time.monotonic() - self._shown_at >= _LINE_EVERY_S:
            self._shown_at = time.monotonic()
            with suppress(OSError):
                print(f"{stage}: {detail}", file=sys.stderr)

    def close(self) -> None:
        pass
