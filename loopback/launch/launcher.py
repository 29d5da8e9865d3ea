"""A launched run from its settings to its report."""

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from loopback.attendance import with_unheard_cells
from loopback.launch.placement import Processes, check_processes, shared_plutos
from loopback.launch.processes import StationProcesses
from loopback.launch.supervisor import Ending, RunPlan, supervise
from loopback.options import FrontEndName
from loopback.world.propagation import World
from radios.app.interrupts import Interrupts
from radios.app.play import refuse_a_payload
from radios.app.runner import check_plug_ins, refuse_to_overwrite_recordings
from radios.cli import MAX_SEED, require_posix
from radios.decoding.played import played_cell
from radios.errors import BadInputError, RunFailedError
from radios.files import claimed, strict, write_json
from radios.progress import ProgressDisplay, ShowProgress
from radios.report.build import Report, build_report, with_control
from radios.report.display import RunReport
from radios.report.folder import CONTROL_FOLDER, REPORT_FILES, load_results, station_files, write_report
from radios.scenario import Scenario, load_scenario
from radios.scenario.load import Overrides
from radios.scenario.names import is_user

DEFAULT_FRAMES = 100
_PAYLOAD_FILES = ("mue0.bin", "sue0.bin")

_log = logging.getLogger(__name__)


def run(
    scenario: Scenario | str | Path = "paper",
    *,
    frames: int | None = None,
    seed: int = 0,
    overrides: Overrides = (),
    out: Path | str | None = None,
    compare: bool = False,
    record: bool = False,
    send: Path | str | None = None,
    front_end: FrontEndName = "zmq",
    processes: Processes = None,
    plutos: int | None = None,
    progress: bool | None = None,
) -> RunReport:
    """Run the emulator and the stations' processes, as `python -m loopback` does.

    Raises BadInputError, or RunFailedError once what was measured is written.

    Parameters:
        scenario: A shipped scenario's name, a TOML file, a run's report.json, or a `Scenario`.
        frames: 10 ms frames that each user measures: 100 by default, and no limit with `send`.
        seed: Fixes the channels, the crystals and the noise.
        overrides: Changes to the scenario: a dict such as {"small.cells": 2}, or texts as "small.cells=2".
        out: The folder for the report and the stations' files. Without it, no file is kept.
        compare: Run again with the random precoder, and give the isolation.
        record: Keep every station's samples in `out`, as SigMF.
        send: A file for MUE 0 and SUE 0. The run ends when both have it.
        front_end: `zmq`, or `pluto` for a virtual Pluto at each station.
        processes: How many the stations share: by default one for each core, or `each` for one a station.
        plutos: 1 puts all stations on one virtual Pluto, and 2 the users on a second. It implies `pluto`.
        progress: By default a bar shows it, in a notebook or on a terminal. True also prints it to any other
            standard error, and False hides it.

    Returns:
        The report: the dict that report.json holds. A notebook displays it as its table and figure.

    Examples:
        >>> report = run("bench", frames=16, seed=1, overrides={"macro.users": 1})
        >>> report["mue"][0]["frames"], report["problems"]
        (16, [])
    """
    if record and out is None:
        raise BadInputError("record=True needs a folder for the recordings: give out")
    with closing(ProgressDisplay(progress)) as display:
        report, error = launch(
            load_scenario(scenario, overrides),
            frames=frames,
            seed=seed,
            out=out,
            compare=compare,
            record=record,
            send=send,
            front_end=front_end,
            processes=processes,
            plutos=plutos,
            show=display.show,
        )
    if error:
        raise error
    return RunReport(report)


def launch(
    scenario: Scenario,
    *,
    frames: int | None = None,
    seed: int = 0,
    out: Path | str | None = None,
    compare: bool = False,
    record: bool = False,
    send: Path | str | None = None,
    front_end: FrontEndName = "zmq",
    processes: Processes = None,
    plutos: int | None = None,
    show: ShowProgress = lambda *_: None,
) -> tuple[Report, BaseException | None]:
    """The report, and the error if the run fell short. Raises if it did not start."""
    if plutos is not None and front_end == "zmq":
        front_end = "pluto"
    shared_plutos(plutos, scenario)
    _check(scenario, frames, seed, front_end)
    check_processes(processes, front_end)
    if send is not None:
        refuse_a_payload(scenario, "--send")
    if compare and not scenario.small.cells:
        _log.warning("--compare has nothing to compare, as small.cells is 0")
    elif compare and not scenario.small.quiet_every:
        _log.warning("--compare can give no isolation without quiet frames, and small.quiet_every is 0")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cia-link-")))
        folder = scratch if out is None else Path(out)
        payload = None if send is None else _payload_file(str(send), scratch, folder)
        limit = frames or (None if payload else DEFAULT_FRAMES)
        plan = RunPlan(scenario, seed, folder, limit, payload, record, front_end, processes, plutos)
        stack.enter_context(claimed(folder))
        if record:
            refuse_to_overwrite_recordings(folder, scenario.station_names())
        interrupts = stack.enter_context(Interrupts())
        stack.enter_context(threadpool_limits(1))
        stations = stack.enter_context(StationProcesses())

        with _earlier_run_set_aside(plan):
            ending = supervise(plan, stations, interrupts, show)
            if not station_files(folder):
                raise _error(ending.problems[:1], ending) or RunFailedError("no station started")
        report = _report(plan, ending)
        if compare and scenario.small.cells and not ending.problems:
            write_json(folder / "report.json", report)  # safe now, whatever becomes of the control
            random = load_scenario(scenario, ["small.precoder=random"])
            control = replace(plan, scenario=random, out=folder / CONTROL_FOLDER)
            control = replace(control, frames=frames or DEFAULT_FRAMES, payload=None, record=False)
            try:
                ending = supervise(control, stations, interrupts, show)
            except KeyboardInterrupt:
                ending = Ending(["interrupted before it started"], interrupted=True)
            report = with_control(report, _report(control, ending))
        if out is not None:
            show("writing", 1, str(out))
            write_report(report, folder)
    return report, _error(report["problems"], ending)


def _check(scenario: Scenario, frames: int | None, seed: int, front_end: str) -> None:
    require_posix()
    if frames is not None and frames < 1:
        raise BadInputError(f"frames = {frames} is not allowed: give 1 or more")
    if not 0 <= seed <= MAX_SEED:
        raise BadInputError(f"seed = {seed} is not allowed: give 0 to {MAX_SEED}")
    if front_end not in ("zmq", "pluto"):
        raise BadInputError(f"front_end = {front_end!r} is not allowed: give zmq or pluto")
    check_plug_ins(scenario)
    World(scenario.channel)  # reads its files
    played_cell(scenario.macro)
    if front_end == "pluto":
        from radios.frontends.pluto.frontend import require_lte

        require_lte(scenario)


def _payload_file(send: str, scratch: Path, out: Path) -> Path:
    """Two base stations read it, so a pipe is copied to a file first."""
    if send.lower().startswith("udp:"):
        raise BadInputError(
            f"--send {send}: a launched run sends a file; for UDP, start the stations by hand"
        )
    path = Path(send).expanduser()
    if path.resolve() in [(out / name).resolve() for name in (*_PAYLOAD_FILES, *REPORT_FILES)]:
        raise BadInputError(f"--send {send} would be replaced by this run: give another --out")
    try:
        with sys.stdin.buffer if send == "-" else path.open("rb") as source:
            if send != "-" and path.is_file():
                return path.resolve()
            if send != "-" and path.is_char_device() and not path.samefile(os.devnull):
                raise BadInputError(f"--send {send} is a device, which may never end: give a file")
            with (scratch / "payload").open("wb") as copy:
                shutil.copyfileobj(source, copy)
    except OSError as error:
        raise BadInputError(f"cannot send {send} ({error.strerror}): give a file, or - for a pipe") from None
    return scratch / "payload"


@contextmanager
def _earlier_run_set_aside(plan: RunPlan) -> Iterator[None]:
    """Take away what could pass for this run's results, and put it back if the run leaves none.

    Recordings and files of other names are never touched.
    """
    control, aside = plan.out / CONTROL_FOLDER, plan.out / ".earlier"
    names = [*REPORT_FILES, *(_PAYLOAD_FILES if plan.payload else ())]
    earlier = [plan.out / name for name in names if (plan.out / name).is_file()]
    earlier += [*station_files(plan.out).values(), *station_files(control).values()]
    aside.mkdir(exist_ok=True)
    moved = {file: file.replace(aside / f"{index}-{file.name}") for index, file in enumerate(earlier)}
    try:
        yield
    finally:
        if not station_files(plan.out):
            for file, hidden in moved.items():
                hidden.replace(file)
        shutil.rmtree(aside)
        with suppress(OSError):
            control.rmdir()  # only if empty


def _report(plan: RunPlan, ending: Ending) -> Report:
    results = with_unheard_cells(plan.scenario, load_results(plan.out))
    predictions, why_none = {}, "the run did not finish as planned"
    if plan.front_end != "zmq":
        why_none = "a Pluto hides its timing"
    elif not ending.problems:  # a prediction presumes that all were on the air
        from loopback.predict import predict

        predictions = predict(plan.scenario, plan.seed, results)
    for name in filter(is_user, results):
        unpredicted = {"prediction_note": why_none} if name.startswith("mue") else {}
        results[name] |= {"predicted_sinr_db": None} | predictions.get(name, unpredicted)
    settings = {"scenario": plan.scenario.model_dump(mode="json"), "seed": plan.seed, "frames": plan.frames}
    ended: dict[str, Any] = {"problems": ending.problems}
    if ending.wall_time_s > 0:
        ended["realtime_factor"] = ending.air_time_s / ending.wall_time_s
        ended["timed"] = {"air_time_s": ending.air_time_s, "wall_time_s": ending.wall_time_s}
    return strict(build_report(results, front_end=plan.front_end, plutos=plan.plutos, **settings, **ended))


def _error(problems: list[str], ending: Ending) -> BaseException | None:
    if ending.interrupted:
        return KeyboardInterrupt()
    if not problems:
        return None
    if ending.bad_input:
        return BadInputError(problems[0])
    more = f" ({len(problems) - 1} more in report.json)" if problems[1:] else ""
    return RunFailedError(problems[0] + more)
