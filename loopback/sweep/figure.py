"""A sweep's figure, two columns of a journal wide: a panel for each quantity, against the first swept key."""

import io
import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from loopback.sweep.labels import KeyLabels, is_number, label_keys
from loopback.sweep.quantities import QUANTITIES, Quantity
from loopback.sweep.record import SweepRecord
from loopback.sweep.sheet import Scalar
from loopback.sweep.summary import PointSummary
from radios.report.style import BLUE, INK, RED, STYLE, USER_COLOURS

_WIDTH_IN, _PANEL_HEIGHT_IN, _PANELS_A_ROW = 7.16, 2.0, 3
_LINE_IN = 0.14  # of text
_LINE_PITCH_IN = 0.02
_DPI = 300
_COLOURS, _MARKERS, _DASHES = (BLUE, RED, *USER_COLOURS, INK), "os^DvP", ("-", "--", ":", "-.")
_MOST_IN_LEGEND, _MOST_TICKS, _MOST_BARS = 24, 8, 25
_UNEVEN = 6  # values whose gaps differ more than this get a logarithmic axis
_STYLE: dict[Any, Any] = STYLE | {
    "font.size": 8,
    "legend.fontsize": 8,
    "legend.handlelength": 2.2,
    "axes.titlesize": 8,
    "axes.titleweight": "normal",
    "axes.linewidth": 0.6,
    "axes.grid.axis": "both",
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}

_Lines = dict[tuple[Scalar, ...], list[PointSummary]]  # by the values of the other keys


def draw(record: SweepRecord, points: Sequence[PointSummary]) -> Figure:
    keys = label_keys(record.over, points)
    first = keys[0] if keys else KeyLabels("", "", 1, {None: record.name or ""})
    lines: _Lines = {}
    for point in points:
        lines.setdefault(point.coordinates[1:], []).append(point)
    is_numeric = len(first.texts) > 1 and all(map(is_number, first.texts))
    layout = (_AgainstNumbers if is_numeric else _ByName)(first, len(lines))
    caption = textwrap.fill(_caption(record, points), 150)
    legend = _Legend(keys[1:], list(lines))
    rows, columns = math.ceil(len(record.show) / _PANELS_A_ROW), min(len(record.show), _PANELS_A_ROW)
    height_in = rows * layout.height_in + _LINE_IN * (legend.rows + caption.count("\n") + 2)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_WIDTH_IN, height_in), dpi=_DPI, layout="constrained")
        for index, name in enumerate(record.show):
            axes = figure.add_subplot(rows, columns, index + 1)
            _panel(axes, layout, name, lines, record.seeds)
            layout.label(axes, QUANTITIES[name], is_leftmost=index % columns == 0)
        legend.add_to(figure)
        figure.supxlabel(caption, x=0.005, ha="left", fontsize=6, color="0.35")
    return figure


def render(figure: Figure, suffix: str, dpi: int = _DPI) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(
            content, format=suffix, dpi=dpi, metadata={"CreationDate": None} if suffix == "pdf" else {}
        )
    return content.getvalue()


class _AgainstNumbers:
    """The key runs along x, and lines join the points."""

    height_in, value_axis = _PANEL_HEIGHT_IN, "yaxis"

    def __init__(self, key: KeyLabels, lines: int) -> None:
        self._key, self._lines = key, lines
        self._places = {coordinate: float(coordinate or 0) * key.scale for coordinate in key.texts}

    def place(self, coordinate: Scalar, line: int) -> float:
        return self._places[coordinate]

    def plot(self, axes: Axes, places: Any, means: Any, halves: Any, line: int) -> None:
        look = _look(line)
        if len(places) <= _MOST_BARS:
            dots, _, (bars,) = axes.errorbar(places, means, yerr=halves, elinewidth=0.7, **look).lines
            self._set_aside(axes, line, dots, bars)
        else:
            axes.fill_between(places, means - halves, means + halves, color=look["color"], alpha=0.2, lw=0)
            self.mark(axes, places, means, look | {"markersize": 1.5}, line)

    def mark(self, axes: Axes, places: Any, means: Any, look: dict[str, Any], line: int) -> None:
        self._set_aside(axes, line, *axes.plot(places, means, **look))

    def _set_aside(self, axes: Axes, line: int, *artists: Artist) -> None:
        """By a hair, so that no line's intervals hide another's."""
        aside_in = _LINE_PITCH_IN * (line - (self._lines - 1) / 2) / max(self._lines / 4, 1)
        for artist in artists:
            artist.set_transform(axes.transData + ScaledTranslation(aside_in, 0, axes.figure.dpi_scale_trans))

    def label(self, axes: Axes, quantity: Quantity, is_leftmost: bool) -> None:
        places = np.sort(list(self._places.values()))
        gaps = np.diff(places)
        if places[0] >= 0 and gaps[-1] > _UNEVEN * gaps[0]:
            axes.set_xscale("symlog", linthresh=places[places > 0][0], linscale=0.5)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        elif np.all(places == np.round(places)):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        scale = axes.xaxis.get_transform()
        spots = scale.transform(places)
        if len(places) <= _MOST_TICKS and np.diff(spots).min() > np.ptp(spots) / (_MOST_TICKS + 1):
            axes.set_xticks(list(self._places.values()), list(self._key.texts.values()))
        axes.set_xlim(*scale.inverted().transform(spots[[0, -1]] + np.ptp(spots) * np.array([-0.06, 0.06])))
        axes.set_ylim(_with_zero(axes.get_ylim(), quantity))
        axes.set_xlabel(textwrap.fill(self._key.heading, 36))
        axes.set_ylabel(_heading(quantity))


class _ByName:
    """The key's values are listed down the side, where long names have room."""

    value_axis = "xaxis"

    def __init__(self, key: KeyLabels, lines: int) -> None:
        self._key, self._lines = key, lines
        self._names = [textwrap.fill(key.with_unit(coordinate), 34, max_lines=2) for coordinate in key.texts]
        self._places = {coordinate: index for index, coordinate in enumerate(key.texts)}
        self.height_in = min(0.6 + len(key.texts) * max(0.27, 0.08 * (lines + 1)), 9)

    def place(self, coordinate: Scalar, line: int) -> float:
        return self._places[coordinate] + (line - (self._lines - 1) / 2) / (self._lines + 1.5)

    def plot(self, axes: Axes, places: Any, means: Any, halves: Any, line: int) -> None:
        look: dict[str, Any] = _look(line) | {"linestyle": "none"}
        axes.errorbar(means, places, xerr=halves, elinewidth=0.7, **look)

    def mark(self, axes: Axes, places: Any, means: Any, look: dict[str, Any], line: int) -> None:
        axes.plot(means, places, **look)

    def label(self, axes: Axes, quantity: Quantity, is_leftmost: bool) -> None:
        axes.set_yticks(range(len(self._names)), self._names if is_leftmost else [""] * len(self._names))
        axes.set_yticks(np.arange(len(self._names) - 1) + 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(visible=False, axis="y")
        axes.grid(axis="y", which="minor")
        axes.set_ylim(len(self._names) - 0.5, -0.5)
        axes.set_xlim(_with_zero(axes.get_xlim(), quantity))
        axes.set_xlabel(_heading(quantity))
        axes.set_ylabel(textwrap.fill(self._key.title, max(5 * len(self._names), 10)) if is_leftmost else "")


class _Legend:
    def __init__(self, keys: Sequence[KeyLabels], lines: list[tuple[Scalar, ...]]) -> None:
        self._title = ", ".join(key.title for key in keys)
        self._names = [
            ", ".join(map(KeyLabels.with_unit, keys, coordinates)) for coordinates in lines if coordinates
        ]
        if len(self._names) > _MOST_IN_LEGEND:
            self._title += f" (the first {_MOST_IN_LEGEND} of {len(self._names)})"
            del self._names[_MOST_IN_LEGEND:]
        fitting = max(110 // (max(map(len, self._names), default=0) + 9), 1)
        self.rows = math.ceil(len(self._names) / fitting) + bool(self._names)

    def add_to(self, figure: Figure) -> None:
        if self._names:
            handles = [Line2D([], [], **_look(line)) for line in range(len(self._names))]
            columns = math.ceil(len(self._names) / (self.rows - 1))
            figure.legend(handles, self._names, title=self._title, loc="outside upper center", ncols=columns)


def _panel(axes: Axes, layout: _AgainstNumbers | _ByName, name: str, lines: _Lines, seeds: int) -> None:
    for line, points in enumerate(lines.values()):
        table = []
        for point in points:
            mean, half, *_, count = point.spreads.get(name) or (math.nan, None, 0)
            table.append((layout.place(next(iter(point.coordinates), None), line), mean, half or 0, count))
        places, means, halves, counts = np.array(sorted(table)).T
        layout.plot(axes, places, means, halves, line)
        hollow = _look(line) | {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
        layout.mark(axes, places[counts < seeds], means[counts < seeds], hollow, line)
    if not any(name in point.spreads for point in itertools.chain(*lines.values())):
        axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", color="0.4")
        getattr(axes, layout.value_axis).set_ticks([])


def _look(line: int) -> dict[str, Any]:
    """Markers and dashes differ too, for print in grey."""
    look = {"color": _COLOURS[line % len(_COLOURS)], "marker": _MARKERS[line % len(_MARKERS)]}
    return look | {"linestyle": _DASHES[line % len(_DASHES)], "linewidth": 1.0, "markersize": 3.5}


def _with_zero(limits: tuple[float, float], quantity: Quantity) -> tuple[float, float]:
    """So that the noise of a steady figure does not look like a trend. Only decibels go below it."""
    low, high = limits
    return (min(low, 0), max(high, 0)) if quantity.unit == "dB" else (-0.02 * high, high)


def _heading(quantity: Quantity) -> str:
    return textwrap.fill(f"{quantity.label} ({quantity.unit})" if quantity.unit else quantity.label, 26)


def _caption(record: SweepRecord, points: Sequence[PointSummary]) -> str:
    sentences = [record.conditions()]
    sentences.append("Means with 95 % intervals" if record.seeds > 1 else "One seed gives no interval")
    if any(each.seeds < record.seeds for point in points for each in point.spreads.values()):
        sentences.append("Hollow: some seeds did not measure it")
    if failed := sum(len(point.failures) for point in points):
        sentences.append(f"{failed} of {len(points) * record.seeds} runs failed")
    return ". ".join(sentences) + "."
