"""The table that ends a run, in the two forms that a notebook takes: HTML and plain text."""

import html
import io
from collections.abc import Callable, Iterable
from functools import partial

from rich.console import Console
from rich.table import Table

from radios.report.build import Report
from radios.report.captions import conditions
from radios.report.table import print_table, summary_lines, user_tables


def table_text(report: Report) -> str:
    return as_text(partial(print_table, report))


def as_text(print_to: Callable[[Console], None]) -> str:
    text = io.StringIO()
    print_to(Console(file=text, width=100, color_system=None, markup=False, force_jupyter=False))
    return text.getvalue().rstrip()


def table_html(report: Report) -> str:
    heading = f"<p><b>{html.escape(conditions(report))}</b></p>"
    summary = "<br>".join(map(html.escape, summary_lines(report)))
    return "\n".join([heading, *map(as_html, user_tables(report)), f"<p>{summary}</p>"])


def as_html(table: Table) -> str:
    head = _html_row("th", (column.header for column in table.columns))
    rows = zip(*(column.cells for column in table.columns), strict=True)
    body = "".join(_html_row("td", cells) for cells in rows)
    return f'<table style="margin: 0 0 1em"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(tag: str, cells: Iterable[object]) -> str:
    texts = (html.escape(str(cell)).replace("\n", "<br>") for cell in cells)
    return "<tr>" + "".join(f'<{tag} style="text-align: right">{text}</{tag}>' for text in texts) + "</tr>"
