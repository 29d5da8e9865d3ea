"""A figure of the study as data, and as PNG, PDF and CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from loopback.study.statistics import half_width
from phy.arrays import RealArray
from radios.files import write_atomically
from radios.scenario.theta import Rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS: dict[Rate, str] = {
    "per_subcarrier": "The paper's rate: Σ log₂(1 + SINR) over subcarriers",
    "logdet": "The achievable rate: log-det",
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # Okabe and Ito's, for colour-blind readers
_MARKERS = "os^D"
_LONGEST_OF_THREE_LABELS = 16  # that fit side by side under a panel


@dataclass(frozen=True)
class Curve:
    rate: Rate
    label: str
    x: Sequence[float]
    samples: RealArray  # [trial, x]
    streams: list[int]  # θ at each x
    colour: int
    dashed: bool = False
    starred: float | None = None  # the x to mark as the best
    published: Mapping[int, int] = field(default_factory=dict)  # the paper's own values, by x


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    x_name: str
    x_label: str
    y_label: str
    curves: list[Curve]
    note: str = ""  # for the caption


def save_chart(chart: Chart, folder: Path, caption: str) -> None:
    write_atomically(folder / f"{chart.name}.csv", _table(chart).encode())
    figure = _draw(chart, caption)
    for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        content = io.BytesIO()
        figure.savefig(content, format=suffix, dpi=130, metadata=metadata)
        write_atomically(folder / f"{chart.name}.{suffix}", content.getvalue())


def _table(chart: Chart) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["rate", "curve", chart.x_name, "value", "low_95", "high_95", "theta", "trials"])
    for curve in chart.curves:
        label = curve.label.replace("η", "eta").replace("θ", "theta")  # spreadsheets misread UTF-8
        means, halves = curve.samples.mean(axis=0), half_width(curve.samples)
        for x, mean, half, streams in zip(curve.x, means, halves, curve.streams, strict=True):
            values = [f"{value:.5g}" for value in (x, mean, mean - half, mean + half)]
            writer.writerow([curve.rate, label, *values, streams, len(curve.samples)])
    return text.getvalue()


def _draw(chart: Chart, caption: str) -> "Figure":
    from matplotlib.figure import Figure

    more_lines = chart.title.count("\n") + caption.count("\n")
    figure = Figure(figsize=(10, 4.8 + 0.16 * more_lines), layout="constrained")
    figure.suptitle(chart.title, fontweight="bold", parse_math=False)  # it may hold a file's name
    figure.supxlabel(caption, fontsize=8, color="0.35", parse_math=False)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (rate, heading) in zip(panels, _PANELS.items(), strict=True):
        curves = [curve for curve in chart.curves if curve.rate == rate]
        for curve in curves:
            _plot(axes, curve)
        if any(curve.published for curve in curves):
            axes.plot([], [], "x", color="0.2", markersize=8, markeredgewidth=2, label="as published")
        axes.set_title(heading, fontsize=10)
        axes.set_xlabel(chart.x_label)
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
        has_long_label = max(len(curve.label) for curve in curves) > _LONGEST_OF_THREE_LABELS
        columns = 2 if has_long_label or (len(curves) == 4 and not curves[0].published) else 3
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns, fontsize=9, frameon=False)
    low, high = panels[0].get_ylim()
    if 0 < low < high / 3:  # an axis that comes this near to zero should show it
        panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel(chart.y_label)
    return figure


def _plot(axes: "Axes", curve: Curve) -> None:
    mean, half, colour = curve.samples.mean(axis=0), half_width(curve.samples), _COLOURS[curve.colour]
    axes.fill_between(curve.x, mean - half, mean + half, color=colour, alpha=0.2, linewidth=0)
    label = curve.label.replace("η_p", r"$\eta_p$").replace("η_s", r"$\eta_s$")
    label += f", best θ = {curve.starred}" if curve.starred else ""
    line, face = ("--", "white") if curve.dashed else ("-", colour)
    style = line + _MARKERS[curve.colour]
    axes.plot(curve.x, mean, style, color=colour, markersize=3.5, markerfacecolor=face, label=label)
    if curve.starred:
        best = mean[list(curve.x).index(curve.starred)]
        axes.plot(curve.starred, best, "*", color=colour, markersize=13, markeredgecolor="white")
    if curve.published:
        x, y = zip(*curve.published.items(), strict=True)
        axes.plot(x, y, "x", color=colour, markersize=8, markeredgewidth=2)
