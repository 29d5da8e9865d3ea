"""A station's display on standard error: one steady panel on a terminal, else a plain line a second."""

import sys
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from radios.live.charts import CONSTELLATION_COLUMNS, constellation_chart, sinr_chart
from radios.live.view import Painter, Snapshot, loss_reading, small_user_status, state_text
from radios.scenario.names import is_user

if TYPE_CHECKING:  # the stations are slow to import
    from radios.stations.small_user import SmallUserStatus

_PANEL_COLUMNS = 88
_HOST_COLUMNS = ("frames", "mean SINR", "goodput")
_MIN_COLUMNS_FOR_A_CONSTELLATION = 60


class TerminalView:
    def __init__(self, title: str, frames: int | None, console: Console | None = None) -> None:
        self._title = title
        self._frames = frames
        self._console = console or Console(stderr=True, highlight=False)
        self._live: Live | None = None
        if self._console.is_interactive:
            # Standard output may be carrying a payload.
            self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False)
            self._live.start()
        self._painter = Painter(self._paint, 0.25 if self._live else 1.0)

    def show(self, snapshot: Snapshot) -> None:
        self._painter.show(snapshot)

    def close(self) -> None:
        self._painter.close()
        if self._live:
            self._live.stop()

    def _paint(self, snapshot: Snapshot) -> None:
        if self._live:
            self._live.update(self._panel(snapshot), refresh=True)
        else:
            loss = loss_reading(snapshot.status)
            shown = dict([loss] if loss else []) | readings(snapshot, self._frames)
            facts = [f"{label} {text}" for label, text in shown.items() if text != "-"]
            sys.stderr.write(f"{snapshot.name}: {', '.join([state_text(snapshot), *facts])}\n")

    def _panel(self, snapshot: Snapshot) -> Panel:
        status = snapshot.status
        width = min(self._console.width - 2, _PANEL_COLUMNS)  # an echoed ^C must not wrap
        pairs = 2 if width >= 70 else 1
        grid = Table.grid(padding=(0, 2))
        for _ in range(pairs):
            grid.add_column(style="dim", no_wrap=True)
            grid.add_column(width=17, no_wrap=True)
        cells = [cell for reading in readings(snapshot, self._frames).items() for cell in reading]
        for start in range(0, len(cells), 2 * pairs):
            grid.add_row(*cells[start : start + 2 * pairs])

        parts: list[RenderableType] = [_state(snapshot), grid]
        if loss := loss_reading(status):
            parts.insert(1, Text.assemble(f"{loss[0]}: ", (loss[1], "bold"), no_wrap=True))
        if user := small_user_status(status):
            parts += ["", _small_users_charts(user, width)]
        elif is_user(snapshot.name):
            parts += ["", sinr_chart(status.subcarriers, status.sinr_db, width - 12)]
        return Panel(Group(*parts), title=Text(self._title), title_align="left", width=width)


class HostView(TerminalView):
    """The stations on one radio, a row each."""

    def __init__(self, title: str, console: Console | None = None) -> None:
        self._latest: dict[str, Snapshot] = {}
        super().__init__(title, None, console)

    def show(self, snapshot: Snapshot) -> None:
        self._latest = self._latest | {snapshot.name: snapshot}  # a new one, as the painter reads it
        super().show(snapshot)

    def _paint(self, snapshot: Snapshot) -> None:
        for each in [snapshot] if self._live else self._latest.values():
            super()._paint(each)

    def _panel(self, snapshot: Snapshot) -> Panel:
        grid = Table(box=None, pad_edge=False, header_style="dim", expand=True)
        grid.add_column("", style="bold")
        grid.add_column("", no_wrap=True, ratio=1)
        for label in (*_HOST_COLUMNS, "worst loss"):
            grid.add_column(label, justify="right", no_wrap=True)
        for name, each in self._latest.items():
            shown, loss = readings(each, None), loss_reading(each.status)
            if "streams" in shown:
                shown["mean SINR"] = shown["streams"]
            figures = [shown.get(label, "") for label in _HOST_COLUMNS]
            grid.add_row(name, _state(each), *figures, loss[1] if loss else "")
        faults = [f"{what.replace('_', ' ')} {count}" for what, count in snapshot.counters.items() if count]
        radio = Text(f"air time {snapshot.air_time_s:.1f} s, {', '.join(faults) or 'no faults'}", style="dim")
        width = min(self._console.width - 2, _PANEL_COLUMNS)
        return Panel(Group(grid, radio), title=Text(self._title), title_align="left", width=width)


def _state(snapshot: Snapshot) -> Text:
    status = snapshot.status
    well = status.locked and not status.state.startswith(("silent", "waiting"))
    return Text(state_text(snapshot), style="bold green" if well else "bold yellow", no_wrap=True)


def _small_users_charts(user: "SmallUserStatus", width: int) -> RenderableType:
    has_room = width >= _MIN_COLUMNS_FOR_A_CONSTELLATION
    columns, streams_db = width - 12 - has_room * (CONSTELLATION_COLUMNS + 1), user.stream_sinr_db
    if user.uses_prefix:
        streams = None if streams_db is None else np.arange(1, len(streams_db) + 1)
        bars = sinr_chart(streams, streams_db, columns, by="stream")
    else:
        bars = sinr_chart(user.subcarriers, user.sinr_db, columns)
    if not has_room:
        return bars
    caption = Text(justify="right", no_wrap=True)
    if user.shown_stream is not None:
        caption.append(f"stream {user.shown_stream + 1}: ", "dim").append("data", "cyan")
        caption.append(", ", "dim").append("pilots", "bold yellow").append(" →", "dim")
    charts = Table.grid(expand=True)
    charts.add_column(ratio=1)
    charts.add_column(width=CONSTELLATION_COLUMNS)
    charts.add_row(Group(caption, bars), constellation_chart(user.constellation, user.pilots))
    return charts


def readings(snapshot: Snapshot, frames: int | None) -> dict[str, str]:
    """Label and text of each figure. What is not known yet is "-", so that the layout holds still."""
    status = snapshot.status
    of_goal = f" of {frames}" if frames else ""
    shown = {"air time": f"{snapshot.air_time_s:.1f} s", "frames": f"{status.frames}{of_goal}"}
    if snapshot.name != "mbs":
        shown["frequency offset"] = _figure(status.frequency_offset_hz, "{:+.0f} Hz")
        shown["clock offset"] = _figure(status.clock_offset_ppm, "{:+.2f} ppm")
    small_user = small_user_status(status)
    if small_user:
        streams_db = small_user.stream_sinr_db
        shown["streams"] = "-" if streams_db is None else f"{len(streams_db)} @ {np.mean(streams_db):z.1f} dB"
    if is_user(snapshot.name) and not (small_user and small_user.uses_prefix):
        known = np.empty(0) if status.sinr_db is None else status.sinr_db[np.isfinite(status.sinr_db)]
        bound = "<" if status.sinr_db is not None and len(known) < len(status.sinr_db) else ""
        shown["mean SINR"] = f"{bound}{np.mean(known):.1f} dB" if len(known) else "-"
    if is_user(snapshot.name) or status.goodput_bps is not None:
        shown["goodput"] = _figure(status.goodput_bps, "{:.0f} kbit/s", 1e-3)
    if snapshot.transferred_bytes is not None:
        shown["delivered"] = f"{snapshot.transferred_bytes:,} bytes"
    counters = {"overflows": None} | snapshot.counters
    return shown | {name.replace("_", " "): _figure(count, "{:.0f}") for name, count in counters.items()}


def _figure(value: float | None, template: str, scale: float = 1.0) -> str:
    return "-" if value is None else template.format(value * scale)
