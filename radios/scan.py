"""python -m radios.scan: find an LTE cell in a recording or on a radio, and decode its MIB."""

import json
import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, replace
from itertools import islice
from typing import Annotated

import numpy as np
import typer

from phy.lte import Cell, find_cell
from phy.lte.search import MAX_OFFSET_HZ, MAX_SEARCH_SAMPLES
from phy.numerology import MAX_MACRO_USERS, SAMPLE_RATE_HZ
from radios.chunk import Chunk
from radios.cli import CurveKeyOption, SetOption, option, run_command
from radios.errors import BadInputError, RunFailedError
from radios.frontends.base import FrontEnd
from radios.frontends.emulator import EmulatorFrontEnd
from radios.frontends.pluto import capture
from radios.recordings import Recording
from radios.recordings.options import FormatOption, SampleRateOption
from radios.recordings.search import search_stream
from radios.scenario import Scenario, load_scenario

_PLUTO_SCHEMES = ("ip:", "usb:")
_EMULATOR_SCHEMES = ("tcp://", "ipc://")
_EMULATOR_HALF_FRAMES = 200  # a second of air
_BANDWIDTHS_MHZ = {6: 1.4, 15: 3, 25: 5, 50: 10, 75: 15, 100: 20}
_SOURCE_HELP = "A file, a Pluto (ip:, usb:) or the emulator (tcp://)."
_OFFSET_HELP = "How far from the centre the cell's carrier may lie."
_SCENARIO_HELP = "A Pluto's carrier and gain, or the emulator's scenario. Default: paper."
_ID_HELP = "On the emulator, listen in this macro user's place."


def scan(
    source: Annotated[str, typer.Argument(metavar="RECORDING|URI", help=_SOURCE_HELP)],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    sample_rate_hz: SampleRateOption = None,
    sample_format: FormatOption = None,
    max_offset_khz: Annotated[float, option("KHZ", _OFFSET_HELP)] = 125,
    scenario: Annotated[str | None, option("SCENARIO", _SCENARIO_HELP, "--scenario")] = None,
    overrides: SetOption = None,
    user_id: Annotated[int, option("I", _ID_HELP, "--id", min=0, max=MAX_MACRO_USERS - 1)] = 0,
    curve_key: CurveKeyOption = None,
) -> None:
    """Find an LTE cell and decode its MIB. It never transmits."""
    max_offset_hz = 1e3 * max_offset_khz
    if not 0 <= max_offset_hz <= MAX_OFFSET_HZ:
        raise BadInputError(f"--max-offset-khz is {max_offset_khz:g}: give 0 to {MAX_OFFSET_HZ / 1e3:g}")
    if source.startswith(_PLUTO_SCHEMES + _EMULATOR_SCHEMES):
        if sample_rate_hz is not None or sample_format is not None:
            raise BadInputError("--sample-rate and --format describe a recording: leave them out for a radio")
        settings = load_scenario(scenario or "paper", overrides or ())
        if source.startswith(_PLUTO_SCHEMES):
            cell = _scan_pluto(source, settings, max_offset_hz)
        else:
            front_end = EmulatorFrontEnd(source, f"mue{user_id}", settings, curve_key=curve_key)
            with closing(front_end):
                cell = _scan_emulator(source, front_end, max_offset_hz)
    else:
        if scenario or overrides:
            raise BadInputError("--scenario and --set tune a radio: leave them out for a recording")
        with Recording(source, sample_rate_hz=sample_rate_hz, sample_format=sample_format) as recording:
            cell = _scan_recording(recording, max_offset_hz)
    print(json.dumps(asdict(cell) | {"cfo_hz": round(cell.cfo_hz, 1)}) if as_json else _table(cell))


def _scan_recording(recording: Recording, max_offset_hz: float) -> Cell:
    cell = search_stream(recording.chunks(), max_offset_hz)
    if cell is None:
        duration_s = recording.sample_count / recording.sample_rate_hz
        length = f"{duration_s:.3g} s" if duration_s >= 1 else f"{1e3 * duration_s:.3g} ms"
        short = ", and it takes 12 ms to be sure of a broadcast" if duration_s < 0.012 else ""
        raise RunFailedError(f"no cell in {recording.path} ({length}{short}): {recording.advice}")
    start = round(cell.frame_start_sample * recording.sample_rate_hz / SAMPLE_RATE_HZ)
    return replace(cell, frame_start_sample=start)


def _scan_pluto(uri: str, scenario: Scenario, max_offset_hz: float) -> Cell:
    cell = find_cell(capture(uri, scenario, MAX_SEARCH_SAMPLES), max_offset_hz=max_offset_hz)
    if cell is None:
        raise RunFailedError(
            f"no cell within {max_offset_hz / 1e3:g} kHz of {scenario.air.carrier_hz / 1e6:g} MHz at {uri}: "
            "check that one is sending, or --set another air.carrier_hz or pluto.rx_gain_db"
        )
    return cell


def _scan_emulator(uri: str, front_end: FrontEnd, max_offset_hz: float) -> Cell:
    def listen() -> Iterator[Chunk]:
        for chunk in islice(iter(front_end.receive, None), _EMULATOR_HALF_FRAMES):
            front_end.send(np.zeros_like(chunk.samples))
            yield chunk

    cell = search_stream(listen(), max_offset_hz)
    if cell is None:
        raise RunFailedError(f"no cell at {uri}: start `python -m radios.mbs` on this emulator")
    return cell


def _table(cell: Cell) -> str:
    rows = {
        "cell id": cell.cell_id,
        "frame structure": f"{cell.duplex.upper()}, {cell.cp} prefix",
        "bandwidth": f"{cell.prbs} PRBs ({_BANDWIDTHS_MHZ[cell.prbs]} MHz)",
        "antenna ports": cell.ports,
        "frequency offset": f"{round(cell.cfo_hz):+d} Hz",
        "frame": f"{cell.sfn} starts at sample {cell.frame_start_sample}",
    }
    return "\n".join(f"{label:<18}{value}" for label, value in rows.items())


if __name__ == "__main__":
    logging.basicConfig(format="warning: %(message)s")
    run_command(scan)
