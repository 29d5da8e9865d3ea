"""The command line of several stations that share a radio."""

import logging
import math
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from radios.app import options
from radios.app.interrupts import Interrupts
from radios.app.job import DEFAULT_TIMEOUT_S, Job
from radios.app.play import with_play
from radios.cli import CurveKeyOption, OutOption, ScenarioArgument, SetOption, option
from radios.errors import BadInputError
from radios.files import fresh_folder
from radios.frontends.connect import radio_kind
from radios.live import Snapshot
from radios.live.terminal import HostView
from radios.report.build import Report, Result, with_control
from radios.report.folder import CONTROL_FOLDER, merge_folder, write_report, wrote_line
from radios.report.table import print_station, print_table
from radios.scenario import Scenario, load_scenario
from radios.scenario.names import is_user

_DEFAULT_FRAMES = 100
_OTHER_HOST_S = 3.0  # for the base stations' command to write its files, if it writes to the same folder

_STATIONS_HELP = "Those on this radio, as in mbs,sbs0 or mue0,sue0, or all."
_RADIO_HELP = "ip:... or usb:... is a Pluto, and tcp://... the emulator."
_FRAMES_HELP = "10 ms frames to measure. Default: 100; base stations serve until their users are done."
_COMPARE_HELP = "Run again with a random precoder, and give the isolation. Give it to both radios."
_STAY_HELP = "Stay on the air when done, until Ctrl-C."

_log = logging.getLogger(__name__)


def host(
    stations: Annotated[str, option("NAMES", _STATIONS_HELP, "--stations")],
    radio: Annotated[str, option("URI", _RADIO_HELP, "--radio")],
    scenario: ScenarioArgument = "pluto",
    frames: Annotated[int | None, option("N", _FRAMES_HELP, "--frames", min=1)] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    compare: Annotated[bool, typer.Option("--compare", help=_COMPARE_HELP)] = False,
    record: options.RecordOption = False,
    stay: Annotated[bool, typer.Option("--stay", help=_STAY_HELP)] = False,
    timeout_s: options.TimeoutOption = DEFAULT_TIMEOUT_S,
    curve_key: CurveKeyOption = None,
    play: options.PlayOption = None,
    rntis: options.RntiOption = None,
) -> None:
    """Run several stations on one radio: all on one Pluto, or base stations on one and users on another."""
    settings = with_play(load_scenario(scenario, overrides or []), play, rntis)
    names = _choose_names(stations, settings)
    _check_radio(radio, names, settings)
    if compare:
        _check_comparison(names, settings, stay)
    if math.isnan(timeout_s):
        raise BadInputError("--timeout nan is not allowed: give a number of seconds")

    folder = out or fresh_folder("host")
    measures = any(map(is_user, names))
    goals = dict.fromkeys(filter(is_user, names), frames or _DEFAULT_FRAMES)
    if frames and not measures and not compare:
        goals = dict.fromkeys(names, frames)
    job = Job("", settings, folder, radio, record=record, stay=stay, curve_key=curve_key, timeout_s=timeout_s)
    turns = [[replace(job, name=name, frames=goals.get(name)) for name in names]]
    if compare:
        random = load_scenario(settings, ["small.precoder=random"])
        turns.append(
            [replace(job, scenario=random, out=folder / CONTROL_FOLDER, record=False) for job in turns[0]]
        )
    try:
        _run(turns, measures)
    finally:
        for empty in [folder / CONTROL_FOLDER] * compare + [folder] * (out is None):
            with suppress(OSError):
                empty.rmdir()  # only if nothing was written


def _choose_names(listed: str, scenario: Scenario) -> list[str]:
    known = scenario.station_names()
    names = known if listed.strip().lower() == "all" else listed.lower().replace(",", " ").split()
    unknown = [name for name in names if name not in known]
    if unknown or not names or len(set(names)) < len(names):
        fault = f"the scenario has no {unknown[0]}" if unknown else "name each station once"
        raise BadInputError(f"--stations {listed}: {fault}; choose from {','.join(known)}, or give all")
    return [name for name in known if name in names]


def _check_radio(radio: str, names: list[str], scenario: Scenario) -> None:
    kind = radio_kind(radio)
    if kind == "recording":
        raise BadInputError(f"--radio {radio} is no radio: replay a recording with radios.mue or radios.sue")
    if kind == "emulator" and "mbs" in names and any(map(is_user, names)):
        raise BadInputError(
            "a radio on the emulator does not hear itself, so its users would not hear its mbs: "
            "rehearse with python -m loopback pluto --plutos 1"
        )
    if scenario.air.profile != "lte":
        raise BadInputError("stations share a radio only with air.profile = lte: use the pluto scenario")


def _check_comparison(names: list[str], scenario: Scenario, stay: bool) -> None:
    everyone = scenario.station_names()
    users, bases = [*filter(is_user, everyone)], [name for name in everyone if not is_user(name)]
    if not scenario.small.cells:
        raise BadInputError("--compare has nothing to compare, as small.cells is 0: leave it out")
    if stay:
        raise BadInputError("with --stay the control run of --compare would never begin: give one of them")
    if names not in (everyone, users, bases):
        raise BadInputError(
            f"--compare needs --stations all, or {','.join(bases)} on one radio and {','.join(users)} on the "
            "other: otherwise run again with --set small.precoder=random"
        )


def _run(turns: list[list[Job]], measures: bool) -> None:
    # The stations take longest to import, so bad input is refused before they are.
    from radios.app import runner
    from radios.app.host import run_in_turn
    from radios.stations.base import Status

    job, names = turns[0][0], [job.name for job in turns[0]]
    runner.check_plug_ins(job.scenario, names)
    with closing(HostView(f"{', '.join(names)} on {job.radio}")) as view, Interrupts() as interrupts:

        def show(state: str) -> None:
            for name in names:
                view.show(Snapshot(name, Status(state, False, 0)))

        def prepare() -> None:
            show("loading (the first time takes up to a minute)")
            runner.prepare_process()
            show("waiting for the radio")

        started_at = time.time()
        outcomes = run_in_turn(turns, interrupts, {name: [view] for name in names}, prepare)
    errors = [outcome.error for turn in outcomes for outcome in turn.values() if outcome.error]
    results = [outcome.result for outcome in outcomes[0].values()]
    if measures and any(result["frames"] for result in results if is_user(result["station"])):
        folders = [jobs[0].out for jobs in turns[: len(outcomes)]]
        if "mbs" not in names and not errors:
            _await_base_stations(folders[-1], job.scenario, started_at)
        _report(*folders)
    else:
        _print_stations(results, job.out)
    if errors:
        raise errors[0]


def _await_base_stations(folder: Path, scenario: Scenario, started_at: float) -> None:
    files = [folder / f"{name}.json" for name in scenario.station_names() if not is_user(name)]
    deadline = time.monotonic() + _OTHER_HOST_S
    while missing := [file for file in files if not file.exists() or file.stat().st_mtime < started_at]:
        if time.monotonic() > deadline:
            state = "is an earlier run's" if missing[0].exists() else "is not here"
            _log.warning(f"{missing[0]} {state}: copy the base stations' files in, and run radios.report")
            return
        time.sleep(0.05)


def _report(folder: Path, control: Path | None = None) -> None:
    report: Report = merge_folder(folder)
    if control:
        report = with_control(report, merge_folder(control))
    write_report(report, folder)
    print_table(report)
    print(wrote_line(folder), file=sys.stderr)


def _print_stations(results: list[Result], folder: Path) -> None:
    for result in results:
        print_station(result, sys.stdout)
    files = ", ".join(f"{result['station']}.json" for result in results)
    print(f"Wrote {files} in {folder}", file=sys.stderr)
