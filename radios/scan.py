"""python -m radios.scan: find LTE cells in a recording or on a radio, and decode their MIBs."""

import math
import sys
from collections.abc import Generator
from contextlib import closing
from typing import Annotated

import typer

from phy.numerology import MAX_MACRO_USERS
from radios.cellsearch import verdict
from radios.cellsearch.plan import Findings, Wanted, search
from radios.cellsearch.sources import EMULATOR_SCHEMES, PLUTO_SCHEMES, ScanSource, offset_limit_hz, recorded
from radios.cli import CurveKeyOption, SetOption, option, run_command
from radios.errors import BadInputError, RunFailedError
from radios.progress import ProgressDisplay, warn_above_progress
from radios.recordings.options import ArrayOption, ChannelOption, FormatOption, SampleRateOption

_SOURCE_HELP = "A file, - for standard input, a Pluto (ip:, usb:) or the emulator (tcp://)."
_OFFSET_HELP = "How far from the centre a cell's carrier may lie. Default: anywhere in the samples."
_SCENARIO_HELP = "A Pluto's carrier and gain, or the emulator's scenario. Default: paper."
_ID_HELP = "On the emulator, listen in this macro user's place."


def _anywhere_unless_given(context: typer.Context, max_offset_khz: float) -> float:
    """The command searches the whole band by default. A program that calls `scan` asks for it with `inf`."""
    source = context.get_parameter_source("max_offset_khz")
    return math.inf if source is None or source.name == "DEFAULT" else max_offset_khz


_MaxOffsetOption = Annotated[
    float, option("KHZ", _OFFSET_HELP, callback=_anywhere_unless_given, show_default=False)
]


def scan(
    source: Annotated[str, typer.Argument(metavar="RECORDING|URI", help=_SOURCE_HELP)],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    sample_rate_hz: SampleRateOption = None,
    sample_format: FormatOption = None,
    max_offset_khz: _MaxOffsetOption = 125,
    scenario: Annotated[str | None, option("SCENARIO", _SCENARIO_HELP, "--scenario")] = None,
    overrides: SetOption = None,
    user_id: Annotated[int, option("I", _ID_HELP, "--id", min=0, max=MAX_MACRO_USERS - 1)] = 0,
    curve_key: CurveKeyOption = None,
    every_cell: Annotated[bool, typer.Option("--all", help="List every cell, strongest first.")] = False,
    array: ArrayOption = None,
    channel: ChannelOption = None,
) -> None:
    """Find an LTE cell and decode its MIB. It never transmits."""
    wanted = Wanted(offset_limit_hz(max_offset_khz), every_cell)
    reading = {"sample_rate_hz": sample_rate_hz, "sample_format": sample_format, "array": array}
    if source.startswith(PLUTO_SCHEMES + EMULATOR_SCHEMES):
        if any(value is not None for value in (*reading.values(), channel)):
            flags = "--sample-rate, --format, --array and --channel"
            raise BadInputError(f"{flags} describe a recording: leave them out for a radio")
        # Here, as they take as long to import as the rest of a scan takes to run.
        from radios.cellsearch import live
        from radios.scenario import load_scenario

        settings = load_scenario(scenario or "paper", overrides or ())
        if source.startswith(PLUTO_SCHEMES):
            sources = live.pluto(source, settings)
        else:
            sources = live.emulator(source, settings, user_id, curve_key)
    else:
        if scenario or overrides:
            raise BadInputError("--scenario and --set tune a radio: leave them out for a recording")
        sources = recorded(source, channel, **reading)
    findings, found_in = _search_in_turn(sources, wanted)
    print((verdict.every_cell if every_cell else verdict.one_cell)(findings.survey, as_json), flush=True)
    for note in verdict.notes(findings, found_in):
        print(f"note: {note}", file=sys.stderr)


def _search_in_turn(sources: Generator[ScanSource], wanted: Wanted) -> tuple[Findings, ScanSource]:
    """Up to the first that has a cell."""
    failures = []
    with closing(sources), closing(ProgressDisplay(None)) as progress:
        for source in sources:
            findings = search(source.stream, wanted, progress.show)
            if findings.survey.cells:
                return findings, source
            failures.append((findings, source))
    raise RunFailedError(verdict.why_no_cell(*verdict.most_telling(failures)))


if __name__ == "__main__":
    warn_above_progress()
    run_command(scan)
