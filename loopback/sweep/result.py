"""A finished sweep: its rows, and the table and the figure that sum them up."""

import base64
import html
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopback.sweep.quantities import QUANTITIES, read_shown
from loopback.sweep.record import SweepRecord, read_record
from loopback.sweep.sheet import read_sheet
from loopback.sweep.summary import PointSummary, summarise, summary_rows
from loopback.sweep.table import footnotes, point_tables, print_points
from radios.errors import BadInputError
from radios.report.display import Picture
from radios.report.notebook_table import as_html, as_text
from radios.report.rows import Row, to_pandas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREEN_DPI = 200


class SweepResult:
    """What `sweep` and `load_sweep` return. A notebook displays it as its figure and its table.

    Parameters:
        record: What was swept and how, as in sweep.json.
        rows: A dict for each point, seed and user, as in sweep.csv.

    Examples:
        >>> record = SweepRecord(
        ...     version="", name="bench", over=[], overrides={}, seed=0, seeds=2, frames=100,
        ...     front_ends=["zmq"], compare=False, show=["goodput"], scenario={},
        ... )  # fmt: skip
        >>> rows = [{"seed": seed, "station": "sue0", "goodput_bps": 1e5 * (4 + seed)} for seed in (0, 1)]
        >>> [(each["quantity"], each["mean"], each["unit"]) for each in SweepResult(record, rows).summary]
        [('goodput', 450.0, 'kbit/s')]
    """

    def __init__(self, record: SweepRecord, rows: list[Row]) -> None:
        self.record, self.rows = record, rows

    @property
    def summary(self) -> list[Row]:
        """A dict for each point and quantity, with its mean and its interval, as in summary.csv."""
        return list(summary_rows(summarise(self.rows, self.record.over, QUANTITIES), self.record.over))

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`."""
        return to_pandas(self.rows)

    def showing(self, *quantities: str) -> "SweepResult":
        """The same rows, with other quantities in the table and the figure."""
        return SweepResult(self.record.model_copy(update={"show": read_shown(quantities)}), self.rows)

    def figure(self) -> "Figure":
        """A matplotlib figure, to change or to save."""
        from loopback.sweep.figure import draw

        return draw(self.record, self._points())

    def _points(self) -> list[PointSummary]:
        return list(summarise(self.rows, self.record.over, self.record.show))

    def __repr__(self) -> str:
        return as_text(partial(print_points, self.record, self._points()))

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from loopback.sweep.figure import draw, render

        points = self._points()
        picture = Picture("sweep", render(draw(self.record, points), "png", _SCREEN_DPI))
        notes = "<br>".join(map(html.escape, footnotes(self.record, points)))
        parts = [picture.as_html(), *map(as_html, point_tables(self.record, points)), f"<p>{notes}</p>"]
        return {"text/html": "\n".join(parts), "image/png": base64.b64encode(picture.png).decode()}


def load_sweep(folder: str | Path) -> SweepResult:
    """Read what a sweep wrote. Raises BadInputError for any other folder, or a later format.

    Parameters:
        folder: Holds sweep.json and sweep.csv. Either file names it too.

    Returns:
        The same as `sweep` did.

    Examples:
        >>> load_sweep("absent")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        radios.errors.BadInputError: cannot read absent/sweep.json (No such file or directory): ...
    """
    folder = Path(folder).expanduser()
    folder = folder.parent if folder.is_file() else folder
    record, rows = read_record(folder / "sweep.json"), list(read_sheet(folder / "sweep.csv"))
    if not rows or _lacking(rows[0], [*record.over, "seed", "station"]) or _lacking(QUANTITIES, record.show):
        raise BadInputError(f"{folder}'s sweep.csv and sweep.json don't match: run the sweep again")
    return SweepResult(record, rows)


def _lacking(known: Iterable[str], needed: Iterable[str]) -> set[str]:
    return set(needed) - set(known)
