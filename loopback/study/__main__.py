"""python -m loopback.study point | figures | theta"""

import json
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from loopback.study import Point, Runner, Setting, point
from loopback.study.charts import save_chart
from loopback.study.figures import PaperFigures
from loopback.study.setting import COHERENCE_SYMBOLS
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
    receiver: Annotated[str | None, option("NAME", "ofdm or block.")] = None,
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
    names = {"strategy": strategy, "receiver": receiver, "filter": filter, "profile": profile}
    changes: dict[str, Any] = {key: name.lower() for key, name in names.items() if name is not None}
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
    out: Annotated[Path, option("DIR", "The folder for the figures.")] = _FOLDER,
    power_db: Annotated[float, option("P", "Each small cell's power.")] = Setting.power_db,
    precision: Annotated[float, option("F", "Run until ± this share.")] = 0.03,
    trials: Trials = None,
    seed: SeedOption = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """The paper's nine result figures as PNG, PDF and CSV. Run it again to resume."""
    base = Setting(power_db=power_db)
    caption = (
        f"Simulated. 33-tap Rayleigh channels, 4 macro users, each small cell at {power_db:g} dB, "
        f"T = {COHERENCE_SYMBOLS}, seed {seed}. Bands are 95 % confidence intervals."
    )
    make_folder(out)
    names = []
    with Runner(workers, scheduler, out / "checkpoint", progress=True) as runner:
        figures = PaperFigures(base, runner, seed, trials, precision)
        for chart in figures.charts():
            save_chart(chart, out, caption)
            names.append(chart.name)
    record = {"format": 1, "version": version(), "seed": seed, "trials": trials, "precision": precision}
    contents = {"base": asdict(base), "theta": figures.streams, "figures": names}
    write_json(out / "figures.json", record | contents)
    print("\n".join(f"{out / name}.{{png,pdf,csv}}" for name in names))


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
