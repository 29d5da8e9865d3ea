"""`python -m loopback.sweep`"""

import sys
from typing import Annotated

import typer

from loopback.sweep.quantities import QUANTITIES
from radios.cli import MAX_SEED, OutOption, ScenarioArgument, SetOption, option, run_command
from radios.errors import RunFailedError

_OVER_HELP = (
    "A key and its values: a list, ranges as START:STOP:STEP, or @FILE for named cases. As in "
    "small.power_db=-20:0:5dB or small.precoder=bounded,blind. Repeatable: the first is the figure's axis, "
    "and the others give its lines."
)
_SHOW_HELP = "What the table and the figure show. Default: loss,goodput,rate. Give all, or any of "
_SHOW_HELP += ", ".join(QUANTITIES) + "."
_COMPARE_HELP = "Run each again with a random precoder, and give the isolation."
_PLUTOS_HELP = "Run on this many virtual Plutos: 1, 2, or one a station."


def main(
    scenario: ScenarioArgument = "paper",
    over: Annotated[list[str] | None, option("KEY=V1,V2,…", _OVER_HELP, "--over")] = None,
    overrides: SetOption = None,
    seeds: Annotated[int, option("N", "How many seeds each point gets.", min=1)] = 5,
    seed: Annotated[int, option("S", "The first of them.", min=0, max=MAX_SEED)] = 0,
    frames: Annotated[int, option("N", "10 ms frames to measure in each run.", min=1)] = 100,
    out: OutOption = None,
    show: Annotated[list[str] | None, option("NAME,…", _SHOW_HELP, "--show")] = None,
    compare: Annotated[bool, typer.Option("--compare", help=_COMPARE_HELP)] = False,
    plutos: Annotated[int | None, option("N", _PLUTOS_HELP, "--plutos")] = None,
    workers: Annotated[int | None, option("N", "Processes. Default: one a core.", min=1, max=512)] = None,
    scheduler: Annotated[str | None, option("URI", "Run on this Dask scheduler's cluster.")] = None,
) -> None:
    """Measure loss, goodput and rate against any scenario keys. Run it again to resume."""
    # Imported here, so that --help is quick and an early Ctrl-C gives no traceback.
    from rich.console import Console

    from loopback.study.runner import Runner
    from loopback.sweep.plan import make_plan
    from loopback.sweep.run import carry_out
    from loopback.sweep.sheet import read_sheet
    from loopback.sweep.summary import summarise
    from loopback.sweep.table import print_points

    run = {"seeds": seeds, "seed": seed, "frames": frames}
    plan = make_plan(scenario, over, overrides, compare=compare, plutos=plutos, show=show, **run)
    folder = out or plan.default_folder()
    try:
        carry_out(plan, folder, Runner(workers, scheduler), progress=True)
    except KeyboardInterrupt:
        print(f"The finished runs are kept in {folder}: the same command goes on from them", file=sys.stderr)
        raise
    points = list(summarise(read_sheet(folder / "sweep.csv"), plan.record.over, plan.record.show))
    print_points(plan.record, points, Console(markup=False, highlight=False, emoji=False))
    print(f"Wrote {folder / 'sweep.csv'}, summary.csv, sweep.pdf and sweep.png", file=sys.stderr)
    if all(len(point.failures) == seeds for point in points):
        raise RunFailedError(f"every run failed: {points[0].failures[0]}")


if __name__ == "__main__":
    run_command(main)
