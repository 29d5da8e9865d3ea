"""How a report looks in a notebook. IPython finds the methods by their names, and is never imported.

What draws is imported on use: matplotlib and rich are slow to load, and stations don't need them.
"""

import base64
import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from radios.errors import BadInputError
from radios.files import write_atomically
from radios.report.rows import to_pandas, user_rows

FIGURE_NAMES = ("sinr", "idea", "timeline")
_SHOWN_WIDTH_PX = 1000


@dataclass(frozen=True)
class Picture:
    """A figure that a notebook displays."""

    name: str
    png: bytes = field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write it as a PNG file."""
        write_atomically(Path(path).expanduser(), self.png)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png, {"width": _SHOWN_WIDTH_PX}

    def as_html(self) -> str:
        source = f"data:image/png;base64,{base64.b64encode(self.png).decode()}"
        size = f'width="{_SHOWN_WIDTH_PX}" style="max-width: 100%"'
        return f'<img src="{source}" alt="{html.escape(self.name)}" {size}>'


class RunReport(dict[str, Any]):
    """A report as the dict that report.json holds. A notebook displays it as its table and its figure.

    Examples:
        >>> report = RunReport(mue=[], sue=[])
        >>> report == {"mue": [], "sue": []}, report
        (True, {'mue': [], 'sue': []})
    """

    def figure(self, name: str = "sinr") -> Picture:
        """One of the figures that a run writes: `sinr`, `idea` or `timeline`."""
        from radios.report.figure import sinr_png
        from radios.report.idea import idea_png
        from radios.report.timeline import timeline_png

        figures = dict(zip(FIGURE_NAMES, (sinr_png, idea_png, timeline_png), strict=True))
        if name not in figures:
            raise BadInputError(f"there is no figure {name!r}: give one of {', '.join(figures)}")
        return Picture(name, figures[name](self))

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each user, and lists as their means."""
        return to_pandas(user_rows(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        from radios.report.notebook_table import table_text

        printer.text(table_text(self))

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        """A front end shows the richest form that it can: HTML in a browser, the PNG in a PDF."""
        from radios.report.notebook_table import table_html

        figure = self.figure()
        png = base64.b64encode(figure.png).decode()
        return {"text/html": table_html(self) + figure.as_html(), "image/png": png}
