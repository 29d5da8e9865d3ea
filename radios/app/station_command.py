"""The command line of a station. The four differ only in whether they send a payload or receive one."""

import math
import os
import re
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from phy.lte.following.renumber import RecordedCell
from radios.app import options
from radios.app.interrupts import Interrupts
from radios.app.job import DEFAULT_TIMEOUT_S, Job
from radios.app.play import playing, with_rntis
from radios.cli import CurveKeyOption, OutOption, SetOption, option
from radios.decoding.rnti import parse_rnti
from radios.errors import BadInputError
from radios.files import fresh_folder
from radios.frontends.connect import radio_kind, refuse_curve_key
from radios.frontends.emulator.protocol import DEFAULT_URI
from radios.frontends.replay import Replay
from radios.live import Snapshot, View
from radios.live.terminal import TerminalView
from radios.recordings import options as reading
from radios.recordings.dataset import ReadOptions
from radios.recordings.inputs import STANDARD_INPUT
from radios.report.table import print_station
from radios.scenario import Scenario, load_scenario
from radios.scenario.load import check_scenario
from radios.scenario.names import STATION_NAME, is_user, kind_and_id

_SUMMARIES = {
    "mbs": "The macro base station: sends LTE-like OFDM, unaware of the small cells.",
    "mue": "A macro user: measures its SINR with the small cells sending and quiet.",
    "sbs": "A small base station: overhears the macro cell, and precodes around it.",
    "sue": "A small-cell user: learns the precoded channel, and measures its SINR and rate.",
}
_LOOKS_LIKE_A_RADIO = r"(tcp|ipc|ip|usb):|.*\.(sigmf.*|cf32|cs16|c[su]8|cfile|dat|wav|np[yz]|mat|sdriq)$"
_PAYLOAD_HELP = "The payload: a file, - or udp://127.0.0.1:PORT."
_OTHER_USERS_HELP = " It goes to MUE 0; repeat the option as mue1=FILE for other users."


def station_command(kind: str, summary: str = "") -> typer.Typer:
    """The application for "mbs", "sbs", "mue" or "sue"."""
    user, send_help = is_user(kind), _PAYLOAD_HELP + _OTHER_USERS_HELP * (kind == "mbs")

    def command(
        scenario: options.StationScenarioArgument = None,
        radio: options.RadioOption = None,
        index: options.IdOption = None,
        frames: options.FramesOption = None,
        overrides: SetOption = None,
        out: OutOption = None,
        send: Annotated[list[str] | None, option("FILE", send_help, hidden=user)] = None,
        receive: Annotated[str | None, option("FILE", _PAYLOAD_HELP, hidden=not user)] = None,
        record: options.RecordOption = False,
        plot: options.PlotOption = False,
        stay: options.StayOption = False,
        timeout_s: options.TimeoutOption = DEFAULT_TIMEOUT_S,
        sample_rate_hz: reading.SampleRateOption = None,
        sample_format: reading.FormatOption = None,
        array: reading.ArrayOption = None,
        channel: reading.ChannelOption = None,
        swap_iq: reading.SwapIqOption = False,
        offset_khz: reading.OffsetOption = 0.0,
        curve_key: CurveKeyOption = None,
        play: Annotated[str | None, option("FILE", options.PLAY_HELP, hidden=kind != "mbs")] = None,
        rntis: Annotated[
            list[int] | None,
            option("R", options.RNTI_HELP, "--rnti", parser=parse_rnti, hidden=kind != "mue"),
        ] = None,
    ) -> None:
        if send and user:
            raise BadInputError(f"a {kind} takes --receive: give --send to its base station")
        if receive is not None and not user:
            raise BadInputError(f"the {kind} takes --send: give --receive to its user")
        if play is not None and kind != "mbs":
            raise BadInputError(f'--play is for radios.mbs: give the {kind} --set macro.downlink="standard"')
        if rntis and kind != "mue":
            raise BadInputError("--rnti is for radios.mue, which counts that RNTI's block errors")
        if math.isnan(timeout_s):
            raise BadInputError("--timeout nan is not allowed: give a number of seconds")
        radio = DEFAULT_URI if radio is None else radio
        fallback = "standard" if play is not None or rntis else "paper"
        if radio == STANDARD_INPUT and any(each.rpartition("=")[2] == STANDARD_INPUT for each in send or []):
            raise BadInputError("--radio - and --send - both read standard input: give one of them a file")
        read_options = ReadOptions(sample_rate_hz, sample_format, array, channel, swap_iq, 1e3 * offset_khz)
        with ExitStack() as stack:
            replay = _open_replay(radio, read_options if play is None else ReadOptions(), curve_key, stack)
            stored = replay.metadata if replay else {}
            settings = with_rntis(_choose_scenario(scenario, overrides or [], stored, radio, fallback), rntis)
            played = None
            if play is not None:
                settings, played = _read_played(play, read_options, settings)
            name = _choose_name(kind, index, stored, settings)
            job = Job(
                name,
                settings,
                out or fresh_folder(name),
                radio=radio,
                frames=frames,
                send=_payloads_by_user(send or [], name, settings),
                receive=receive,
                record=record,
                stay=stay,
                replay=replay,
                played=played,
                curve_key=curve_key,
                timeout_s=timeout_s,
                patience_air_s=math.inf if replay else None,  # a recording is searched to its end
                waits_for_own_cell=stored.get("waits_for_own_cell") is True or not replay,
            )
            if out is None:
                stack.callback(_remove_if_empty, job.out)
            _run(_as_it_was_recorded(job, stored), plot)

    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(help=summary or _SUMMARIES[kind])(command)
    return app


def _open_replay(
    radio: str, options: ReadOptions, curve_key: Path | None, closer: ExitStack
) -> Replay | None:
    """A recording is opened before the job is made, as it may name the scenario and the station."""
    if radio_kind(radio) != "recording":
        options.refuse_for_a_radio(radio)
        return None
    refuse_curve_key(radio, curve_key)
    return closer.enter_context(closing(Replay(radio, **asdict(options))))


def _read_played(path: str, asked: ReadOptions, scenario: Scenario) -> tuple[Scenario, RecordedCell]:
    """The other stations must be told which cell to look for, so it says what they need."""
    from radios.decoding.playlist import load_recorded_cell

    if asked.swap_iq or asked.offset_hz:
        raise BadInputError("--play finds an offset and swapped I and Q by itself: leave those flags out")
    cell = load_recorded_cell(
        path, asked.sample_rate_hz, asked.sample_format, array=asked.array, channel=asked.channel
    )
    cell_id = cell.carrier.cell_id
    others = (
        f"the other stations, and an emulator, need the scenario standard with --set macro.cell_id={cell_id}"
    )
    print(f"note: playing {cell.frames} frames of cell {cell_id}: {others}", file=sys.stderr)
    return playing(scenario, path, cell_id), cell


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _choose_scenario(
    given: str | None, overrides: list[str], stored: dict[str, Any], radio: str, fallback: str
) -> Scenario:
    if given is None and isinstance(stored.get("scenario"), dict):
        return check_scenario(stored["scenario"], overrides, source=radio)
    if given and re.match(_LOOKS_LIKE_A_RADIO, given):
        raise BadInputError(f"{given} is a radio, not a scenario: give it as --radio {given}")
    return load_scenario(fallback if given is None else given, overrides)


def _choose_name(kind: str, index: int | None, stored: dict[str, Any], scenario: Scenario) -> str:
    recorded = str(stored.get("station"))
    if index is None:
        index = kind_and_id(recorded)[1] if STATION_NAME.fullmatch(recorded) and recorded[:3] == kind else 0
    names = [name for name in scenario.station_names() if name.startswith(kind)]
    if index >= len(names):
        key = "macro.users" if kind == "mue" else "small.cells"
        fix = "there is only one" if kind == "mbs" else f"ids count from 0, and {key} is {len(names)}"
        raise BadInputError(f"the scenario has no {kind} with --id {index}: {fix}")
    return names[index]


def _payloads_by_user(sends: list[str], name: str, scenario: Scenario) -> dict[int, str]:
    payloads: dict[int, str] = {}
    for send in sends:
        addressed = re.fullmatch(r"mue(\d{1,3})=(.+)", send) if name == "mbs" else None
        user, payload = (int(addressed[1]), addressed[2]) if addressed else (0, send)
        if user >= scenario.macro.users:
            raise BadInputError(f"--send {send}: ids count from 0, and macro.users is {scenario.macro.users}")
        if user in payloads or (payload == "-" and "-" in payloads.values()):
            raise BadInputError(f"--send {send}: give one payload to a user, and standard input to one user")
        payloads[user] = payload
    return payloads


def _as_it_was_recorded(job: Job, stored: dict[str, Any]) -> Job:
    """A station that replays what it heard stops counting where it did then."""
    if stored.get("station") != job.name or stored.get("direction") != "rx":
        return job
    frames = stored.get("frames")
    if job.frames is None and isinstance(frames, int) and frames > 0:
        job = replace(job, frames=frames)
    if job.receive is None and stored.get("receives_payload"):
        job = replace(job, receive=os.devnull)
    return job


def _run(job: Job, plot: bool) -> None:
    # The stations take longest to import, so bad input is refused before they are.
    from radios.app import runner
    from radios.live.window import WindowView
    from radios.stations.base import Status

    runner.check_plug_ins(job.scenario, [job.name])
    for note in job.replay.notes if job.replay else ():
        print(f"note: {note}", file=sys.stderr)
    title = f"{job.name} on {job.radio}"
    with ExitStack() as stack:
        views: list[View] = [stack.enter_context(closing(TerminalView(title, job.frames)))]
        if plot:
            views.append(stack.enter_context(closing(WindowView(job.name))))

        def show(state: str) -> None:
            views[0].show(Snapshot(job.name, Status(state, False, 0)))

        def prepare() -> None:
            show("loading (the first time takes up to a minute)")
            runner.prepare_process()
            show("waiting for the radio")

        if radio_kind(job.radio) == "pluto":
            show("waiting for the radio")
        with Interrupts() as interrupts:
            outcome = runner.run_job(job, interrupts, views, prepare)
    print_station(outcome.result, sys.stderr if job.receive == "-" else sys.stdout)
    print(f"Wrote {job.out / job.name}.json", file=sys.stderr)
    if outcome.error:
        raise outcome.error
    if _silences_small_cells_by_leaving(job):
        print(f"Small cells are silent without {job.name}: --stay keeps it on the air", file=sys.stderr)


def _silences_small_cells_by_leaving(job: Job) -> bool:
    leaves = job.has_goal and not job.stay and radio_kind(job.radio) != "recording"
    return leaves and job.scenario.small.cells > 0 and job.name.startswith(("mbs", "mue"))
