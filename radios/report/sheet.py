"""A figure whose panels are placed by hand, since matplotlib's layout passes take longer than its drawing."""

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from radios.report.build import Report
from radios.report.captions import conditions
from radios.report.style import INK, RED, STYLE

WIDTH_INCHES = 13.0
_DPI = 110
_MARGIN_INCHES = 0.12
_NOTE_LETTERS = 165
_STYLE: dict[Any, Any] = STYLE | {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.titley": 1.0,  # or it measures every tick label to place the title
    "legend.fontsize": 10.5,
    "legend.handletextpad": 0.5,
}


def as_png(draw: Callable[[Report], Figure], report: Report) -> bytes:
    image = io.BytesIO()
    with mpl.rc_context(_STYLE):
        draw(report).savefig(image, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return image.getvalue()


class Sheet:
    """Places are in inches from the top left corner. The heading takes the first."""

    def __init__(self, height_inches: float, headline: str, report: Report, notes: Sequence[str]) -> None:
        self.figure = Figure(figsize=(WIDTH_INCHES, height_inches), dpi=_DPI)
        self._height_inches = height_inches
        self._write(0.3, headline, fontsize=min(15, 1500 / len(headline)), fontweight="bold")
        self._write(0.56, conditions(report), color="#555555")
        if notes:
            note = textwrap.shorten(f"Note: {'; '.join(notes)}", _NOTE_LETTERS, placeholder=" …")
            self._write(0.79, note, color=RED, fontsize=10)

    def panel(
        self, across: tuple[float, float], down: tuple[float, float], title: str, unit: str = ""
    ) -> Axes:
        """`across` is its left edge and width, and `down` its top and height. `unit` labels its y axis."""
        (left, width), (top, height) = across, down
        bottom = 1 - (top + height) / self._height_inches
        axes = self.figure.add_axes(
            (left / WIDTH_INCHES, bottom, width / WIDTH_INCHES, height / self._height_inches)
        )
        axes.set(title=title, ylabel=unit)
        axes.xaxis.set_label_coords(0.5, -0.32 / height)
        axes.yaxis.set_label_coords(-0.55 / width, 0.5)
        return axes

    def _write(self, top: float, text: str, **style: Any) -> None:
        self.figure.text(_MARGIN_INCHES / WIDTH_INCHES, 1 - top / self._height_inches, text, **style)


def key(label: str, colour: str, linewidth: float = 2, **style: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], label=label, color=colour, linewidth=linewidth, **style)


def leave_empty(axes: Axes, why: str) -> None:
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center", va="center", color=INK)
