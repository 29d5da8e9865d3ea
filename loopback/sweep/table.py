"""The table that ends a sweep: a line for each point, with each quantity's mean, interval and worst seed."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.table import Table

from loopback.sweep.labels import label_keys
from loopback.sweep.quantities import QUANTITIES, Quantity
from loopback.sweep.record import SweepRecord
from loopback.sweep.summary import PointSummary, Spread
from radios.report.captions import counted
from radios.report.table import plain_table, print_page

_QUANTITIES_A_TABLE = 3
_LISTED_CAUSES = 3


def print_points(record: SweepRecord, points: Sequence[PointSummary], console: Console) -> None:
    print_page(record.conditions(), point_tables(record, points), footnotes(record, points), console)


def point_tables(record: SweepRecord, points: Sequence[PointSummary]) -> Iterator[Table]:
    keys = label_keys(record.over, points)
    for first in range(0, len(record.show), _QUANTITIES_A_TABLE):
        shown = record.show[first : first + _QUANTITIES_A_TABLE]
        table = plain_table()
        for key in keys:
            table.add_column(textwrap.fill(key.heading, 12), overflow="fold")
        for name in shown:
            table.add_column(_heading(QUANTITIES[name]), justify="right", no_wrap=True)
        for point in points:
            figures = [_cell(QUANTITIES[name], point.spreads.get(name), record.seeds) for name in shown]
            table.add_row(
                *(key.texts[coordinate] for key, coordinate in zip(keys, point.coordinates, strict=True)),
                *figures,
            )
        yield table


def footnotes(record: SweepRecord, points: Sequence[PointSummary]) -> Iterator[str]:
    if record.seeds == 1:
        yield "One seed gives no interval: give --seeds 5 or more."
    else:
        yield "Mean ± 95 % interval over the seeds (worst seed)."
    if any(each.seeds < record.seeds for point in points for each in point.spreads.values()):
        yield "[n]: only so many seeds measured it."
    runs = len(points) * record.seeds
    if failures := Counter(cause for point in points for cause in point.failures):
        yield f"{failures.total()} of {counted(runs, 'run')} failed; sweep.csv's `failure` has each cause:"
        yield from (f"  {count} × {cause}" for cause, count in failures.most_common(_LISTED_CAUSES))
    if notes := Counter(note for point in points for note in point.notes):
        yield f"{notes.total()} of {counted(runs, 'run')} left `notes` in sweep.csv, such as:"
        yield f"  {notes.most_common(1)[0][0]}"


def _heading(quantity: Quantity) -> str:
    return "\n".join(
        filter(None, [*textwrap.wrap(quantity.label, 18, break_on_hyphens=False), quantity.unit])
    )


def _cell(quantity: Quantity, spread: Spread | None, seeds: int) -> str:
    if spread is None:
        return "-"
    style = f"z.{quantity.decimals}f"
    text = format(spread.mean, style)
    if spread.half_width is not None:
        text += f" ± {spread.half_width:{style}} ({quantity.worst([spread.least, spread.most]):{style}})"
    return text.replace("-", "−") + (f" [{spread.seeds}]" if spread.seeds < seeds else "")
