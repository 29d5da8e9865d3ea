"""python -m loopback.study point | figures | theta"""

import json
import sys
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from loopback.study import Point, Runner, Setting, point
from loopback.study.charts import save_chart
from loopback.study.effort import FULL, draft_effort
from loopback.study.figure_base import base_setting, is_the_papers, unused_keys
from loopback.study.figure_index import FigureIndex
from loopback.study.figures import FIGURES, PaperFigures, check_figures
from loopback.study.theta import make_table
from phy.precoding.knowledge import Strategy
from phy.receivers.small import ReceiverName
from radios.cli import ScenarioArgument, SeedOption, SetOption, option, run_command
from radios.errors import BadInputError
from radios.files import make_folder, write_json
from radios.report.build import version
from radios.scenario import load_scenario
from radios.scenario.theta import ThetaTable

app = typer.Typer(add_completion=False, help="Monte Carlo rates of CIA over random channels, at block level.")

_FOLDER = Path("runs/study")
_FIGURE_PRECISION = 0.03
_ONLY_HELP = f"Draw just this one. Repeatable. One of {', '.join(FIGURES)}."
_FULL_HELP = "Every point to full precision. Without it, any network but the paper's gets a quick draft."
_FIGURE_PRECISION_HELP = f"Run until ± this share. It implies --full. Default: {_FIGURE_PRECISION}."

Trials = Annotated[int | None, option("N", "A fixed number of draws, instead of as many as needed.", min=2)]
Precision = Annotated[float | None, option("F", "Run until ± this share: 0.01 for cia, else 0.03.")]
Workers = Annotated[int | None, option("N", "Processes to use. Default: one a core.", min=1, max=512)]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler's cluster.")]
Checkpoint = Annotated[Path | None, option("DIR", "Keep finished trials here, to resume from.")]
TrainingShare = Annotated[float, option("F", "τ/T, the share of time for training. 0 is perfect CSI.")]


@app.command("point")
def point_command(
    scenario: ScenarioArgument = "paper",
    cells: Annotated[int | None, option("K", "Small cells.")] = None,
    snr_db: Annotated[float | None, option("S", "SNR per active subcarrier.")] = None,
    streams: Annotated[str | None, option("θ", "Streams of each cell: 1 to 32, or auto.")] = None,
    alpha: Annotated[float | None, option("A", "Scales the macro's power at small-cell users.")] = None,
    training: TrainingShare = 0.0,
    power_db: Annotated[float | None, option("P", "Each small cell's power over the macro's.")] = None,
    strategy: Annotated[str | None, option("NAME", "a, b or tdma.")] = None,
    precoder: Annotated[
        str | None, option("NAME", "cia, bounded, blind, random or file.py:function.")
    ] = None,
    receiver: Annotated[str | None, option("NAME", "ofdm, block or file.py:function.")] = None,
    model: Annotated[
        str | None, option("NAME", "flat, rayleigh, epa, eva, etu, tdl-a to tdl-e, or a file.")
    ] = None,
    filter: Annotated[str | None, option("NAME", "none or pluto.")] = None,
    profile: Annotated[str | None, option("NAME", "full or lte.")] = None,
    macro_power: Annotated[str, option("NAME", "water-filled, or uniform as on the link.")] = "water-filled",
    timing_error: Annotated[float, option("SAMPLES", "Macro users' windows are off by up to this.")] = 0.0,
    overrides: SetOption = None,
    trials: Trials = None,
    precision: Precision = None,
    seed: SeedOption = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    checkpoint: Checkpoint = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """The rates at one operating point. What no flag sets comes from the scenario."""
    names = {"strategy": strategy, "filter": filter, "profile": profile}
    changes: dict[str, Any] = {key: name.lower() for key, name in names.items() if name is not None}
    changes |= {} if receiver is None else {"receiver": receiver}  # a file's name keeps its capitals
    numbers = {"cells": cells, "snr_db": snr_db, "alpha": alpha, "power_db": power_db}
    changes |= {key: number for key, number in numbers.items() if number is not None}
    if streams is not None:
        changes["streams"] = int(streams) if streams.isdecimal() else streams.lower()
    for key, name in {"small.precoder": precoder, "channel.model": model}.items():  # either may be a file
        if name is not None:
            overrides = [*(overrides or ()), f"{key}={json.dumps(name, ensure_ascii=False)}"]
    changes |= {"training": training, "timing_error_samples": timing_error}
    changes["macro_power"] = macro_power.lower()
    setting = Setting.from_scenario(load_scenario(scenario, overrides or ()), **changes)
    with Runner(workers, scheduler, checkpoint, progress=True) as runner:
        result = point(setting, trials, seed, precision=precision, runner=runner)
    print(json.dumps(result.as_json(), allow_nan=False) if as_json else _describe_point(result))


@app.command("figures")
def figures_command(
    scenario: ScenarioArgument = "paper",
    only: Annotated[list[str] | None, option("NAME", _ONLY_HELP)] = None,
    overrides: SetOption = None,
    out: Annotated[Path, option("DIR", "The folder for the figures.")] = _FOLDER,
    power_db: Annotated[
        float | None, option("P", "Each small cell's power. Default: the scenario's.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help=_FULL_HELP)] = False,
    precision: Annotated[float | None, option("F", _FIGURE_PRECISION_HELP)] = None,
    trials: Trials = None,
    seed: SeedOption = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """The paper's nine result figures for any scenario, as PNG, PDF and CSV. Run it again to resume."""
    names = [_figure_name(name) for name in only or FIGURES]
    loaded = load_scenario(scenario, overrides)
    base = base_setting(loaded, overrides or (), power_db)
    check_figures(base, names)
    for warning in unused_keys(loaded, overrides or (), names):
        print(f"warning: {warning}", file=sys.stderr)
    is_draft = not (full or precision is not None or is_the_papers(base))
    precision = _FIGURE_PRECISION if precision is None else precision
    conditions = {"version": version(), "seed": seed, "trials": trials, "precision": precision}
    conditions |= {"base": asdict(base)}
    make_folder(out)
    written = []
    with Runner(workers, scheduler, out / "checkpoint", progress=True) as runner:
        effort = draft_effort(base) if is_draft else FULL
        figures = PaperFigures(base, runner, seed, trials, precision, effort=effort)
        if not is_the_papers(base):
            conditions |= {"draft": is_draft, "fingerprint": figures.fingerprint}
        index = FigureIndex(out / "figures.json", conditions)
        for chart in figures.charts(names):
            save_chart(chart, out, figures.caption(chart))
            index.add(chart.name, figures.streams)
            written.append(f"{out / chart.name}.{{png,pdf,csv}}")
    if is_draft and not trials:
        print(f"This is a draft: --full runs every point to ±{_FIGURE_PRECISION:.0%}", file=sys.stderr)
    print("\n".join(written))


@app.command("theta")
def theta_command(
    scenario: ScenarioArgument = "paper",
    overrides: SetOption = None,
    out: Annotated[Path, option("FILE", "The table to write.")] = Path("runs/theta.json"),
    cells: Annotated[int | None, option("K", "Search 1 to K cells. Default: the scenario's number.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every strategy and receiver.")] = False,
    training: TrainingShare = 0.0,
    trials: Trials = None,
    seed: SeedOption = 0,
    checkpoint: Checkpoint = _FOLDER / "checkpoint",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Search for the best θ(K) in a scenario, and write a table for small.theta_table."""
    loaded = load_scenario(scenario, [*(overrides or ()), 'small.theta_table=""'])  # it may not exist yet
    most = max(loaded.small.cells, 1) if cells is None else cells
    setting = Setting.from_scenario(loaded, cells=most, streams=1, training=training, macro_power="uniform")
    variants = [(setting.receiver, setting.strategy)]
    if every:
        variants = list(product(get_args(ReceiverName), get_args(Strategy)))
    if out.is_dir():
        raise BadInputError(f"--out {out} is a folder: give a file, such as {out / 'theta.json'}")
    make_folder(out.parent)
    with Runner(workers, scheduler, checkpoint, progress=True) as runner:
        table = make_table(setting, variants, runner, seed, trials)
    write_json(out, table.model_dump())
    print(f"{_describe_table(table)}\n\nUse it with --set small.theta_table={out}")


def _figure_name(given: str) -> str:
    """A file's name will do."""
    if (name := Path(given).stem.lower().replace("-", "_")) not in FIGURES:
        raise BadInputError(f"--only {given}: there is no such figure; give one of {', '.join(FIGURES)}")
    return name


def _describe_point(result: Point) -> str:
    setting = result.setting
    windows = (
        " (the worst of windows {} to {})".format(*setting.protected_windows)
        if setting.protected_windows
        else ""
    )
    rows = {
        "Macro cell alone": (result.macro_alone_rate, "bit/s/Hz"),
        "Macro cell among small cells": (result.macro_rate, "bit/s/Hz"),
        "Small cells, per-subcarrier rate": (result.small_rate_per_subcarrier, "bit/s/Hz (the paper's)"),
        "Small cells, log-det rate": (result.small_rate_logdet, "bit/s/Hz (achievable)"),
        "Macro users' SINR loss": (result.macro_loss_db, f"dB{windows}"),
    }
    heading = (
        f"{setting.precoder} ({setting.strategy}), {setting.receiver} receiver, {setting.model} channel, "
        f"filter {setting.filter}, {setting.profile} profile\n"
        f"K = {setting.cells}, θ = {setting.streams}, SNR {setting.snr_db:g} dB, α = {setting.alpha:g}, "
        f"τ/T = {setting.training:g}, power {setting.power_db:g} dB\n"
        f"Simulated over {result.trials} draws, seed {result.seed}, with 95 % confidence intervals\n"
    )
    lines = [f"{name:<33}{mean:7.3f} ± {half:.3f} {unit}" for name, ((mean, half), unit) in rows.items()]
    return "\n".join([heading, *lines])


def _describe_table(table: ThetaTable) -> str:
    rows = {
        f"{rate}, {receiver}, {strategy}": by_cells
        for rate, by_receiver in table.streams.items()
        for receiver, by_strategy in by_receiver.items()
        for strategy, by_cells in by_strategy.items()
    }
    columns = {"Best θ for K =": sorted({cells for by_cells in rows.values() for cells in by_cells})}
    columns |= {name: list(by_cells.values()) for name, by_cells in rows.items()}
    return "\n".join(f"{name:<28}" + "".join(f"{value:3}" for value in row) for name, row in columns.items())


if __name__ == "__main__":
    run_command(app)
