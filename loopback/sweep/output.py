"""The files of a finished sweep. Rows pass from the checkpoint to the files without being held."""

from collections.abc import Iterator
from pathlib import Path

from loopback.sweep.checkpoint import FinishedRuns
from loopback.sweep.plan import SweepPlan
from loopback.sweep.quantities import QUANTITIES
from loopback.sweep.sheet import read_sheet, write_sheet
from loopback.sweep.summary import SUMMARY_COLUMNS, summarise, summary_rows
from radios.files import write_atomically, write_json
from radios.report.rows import Row

# These columns are there even if every run failed.
_FIRST = ("seed", "station", "loss_db", "worst_window_loss_db", "goodput_bps", "rate_logdet")
_LAST = ("notes", "failure")


def write_results(plan: SweepPlan, finished: FinishedRuns, folder: Path, every_file: bool) -> None:
    def rows() -> Iterator[Row]:
        for point in plan.points:
            for seed in plan.seeds:
                yield from (
                    row | point.coordinates | {"seed": seed} for row in finished.rows(point.identity, seed)
                )

    record, sheet = plan.record, folder / "sweep.csv"
    fields = dict.fromkeys(name for row in rows() for name in row if name not in _LAST)
    write_sheet(sheet, list(dict.fromkeys([*record.over, *_FIRST, *fields, *_LAST])), rows())
    write_json(folder / "sweep.json", record.model_dump())
    if every_file:
        from loopback.sweep.figure import draw, render  # matplotlib is slow to load

        every = summary_rows(summarise(read_sheet(sheet), record.over, QUANTITIES), record.over)
        write_sheet(folder / "summary.csv", [*record.over, *SUMMARY_COLUMNS], every)
        figure = draw(record, list(summarise(read_sheet(sheet), record.over, record.show)))
        for suffix in ("pdf", "png"):
            write_atomically(folder / f"sweep.{suffix}", render(figure, suffix))
            figure.set_layout_engine("none")  # the second is laid out already
