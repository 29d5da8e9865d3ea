"""What a scan says: its cells, its notes, and why it found none."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from phy.lte import Cell, Sighting, Survey
from phy.lte.search import NEAR_OFFSET_HZ
from radios.cellsearch.plan import Findings
from radios.cellsearch.sources import ScanSource

_BANDWIDTHS_MHZ = {6: 1.4, 15: 3, 25: 5, 50: 10, 75: 15, 100: 20}
_SURE_S = 0.012  # holds a PBCH with its PSS and SSS, wherever it starts
_PATIENT_S = 0.05  # holds all four frames of a MIB
_TOO_SHORT = f"it takes {1e3 * _SURE_S:g} ms to be sure of a broadcast, so record for longer"


def one_cell(survey: Survey, as_json: bool) -> str:
    cell = survey.cells[0].cell
    if as_json:
        return json.dumps(_fields(cell) | ({"iq_swapped": True} if survey.iq_swapped else {}))
    return "\n".join(f"{label:<18}{value}" for label, value in _in_words(cell).items())


def every_cell(survey: Survey, as_json: bool) -> str:
    cells = [(each.cell, round(each.power_db - survey.cells[0].power_db, 1) + 0.0) for each in survey.cells]
    if as_json:
        swap = {"iq_swapped": survey.iq_swapped}
        return json.dumps([_fields(cell) | {"power_db": power_db} | swap for cell, power_db in cells])
    rows = [("cell", "power dB", "offset Hz", "structure", "PRBs", "ports", "frame", "at sample")]
    rows += [
        (
            f"{cell.cell_id}",
            f"{power_db:.1f}",
            f"{round(cell.cfo_hz):+d}",
            f"{cell.duplex.upper()}, {cell.cp}",
            f"{cell.prbs}",
            f"{cell.ports}",
            f"{cell.sfn}",
            f"{cell.frame_start_sample}",
        )
        for cell, power_db in cells
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def notes(findings: Findings, source: ScanSource) -> Iterator[str]:
    """Beside the cells that were found."""
    survey, flags = findings.survey, list(source.replay_flags)
    yield from source.notes
    if survey.iq_swapped:
        yield "I and Q are swapped; the offset is the one after they are swapped back"
        flags.append("--swap-iq")
    if abs(offset_hz := survey.cells[0].cell.cfo_hz) > NEAR_OFFSET_HZ:
        flags.append(f"--offset-khz {offset_hz / 1e3:.1f}")
    if flags and source.is_recording:
        yield f"to replay it, give a station {' '.join(flags)}"
    for sighting in survey.sightings:
        yield f"{_seen(sighting)}, but no MIB"


def most_telling(failures: list[tuple[Findings, ScanSource]]) -> tuple[Findings, ScanSource]:
    """Of the sources that had no cell."""
    return max(failures, key=lambda each: (bool(each[0].survey.sightings), not each[0].was_silent))


def why_no_cell(findings: Findings, source: ScanSource) -> str:
    """It names only what could be the cause."""
    duration_s = findings.duration_s
    length = f"{duration_s:.3g} s" if duration_s >= 1 else f"{1e3 * duration_s:.3g} ms"
    place = f"{source.place} ({length})"
    if findings.survey.sightings:
        return f"{_seen(findings.survey.sightings[0])} {place}, but no MIB: {_why_no_mib(duration_s)}"
    if findings.was_silent and source.is_recording:
        return f"no cell {place}: all its samples are alike, so check the receiver and record it again"
    centre = "the centre" if source.carrier_hz is None else f"{source.carrier_hz / 1e6:g} MHz"
    reach = "" if source.carrier_hz is None else f"around {centre} "
    advice = [source.advice]
    if findings.limit_hz is not None:
        reach = f"within {findings.limit_hz / 1e3:g} kHz of {centre} "
        advice.insert(0, "raise or leave out --max-offset-khz")
    if duration_s < _SURE_S:
        advice.insert(0, _TOO_SHORT)
    elif source.is_recording and findings.limit_hz is None:
        otherwise = "else " if "--" in source.advice else ""
        advice.append(f"{otherwise}check that it was tuned to the middle of an LTE downlink")
    return f"no cell {reach}{place}: {'; '.join(advice)}"


def _why_no_mib(duration_s: float) -> str:
    if duration_s < _SURE_S:
        return _TOO_SHORT
    longer = f"record {1e3 * _PATIENT_S:g} ms or more, " if duration_s < _PATIENT_S else ""
    return f"its PBCH is weak, covered or not sent; {longer}move the antenna or change the gain"


def _seen(sighting: Sighting) -> str:
    swap = ", with I and Q swapped" if sighting.iq_swapped else ""
    return f"PSS and SSS of cell {sighting.cell_id} (near {round(sighting.offset_hz / 1e3):+d} kHz{swap})"


def _fields(cell: Cell) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(cell).items() if not name.startswith("phich_")}
    return fields | {"cfo_hz": round(cell.cfo_hz, 1)}


def _in_words(cell: Cell) -> dict[str, object]:
    return {
        "cell id": cell.cell_id,
        "frame structure": f"{cell.duplex.upper()}, {cell.cp} prefix",
        "bandwidth": f"{cell.prbs} PRBs ({_BANDWIDTHS_MHZ[cell.prbs]} MHz)",
        "antenna ports": cell.ports,
        "frequency offset": f"{round(cell.cfo_hz):+d} Hz",
        "frame": f"{cell.sfn} starts at sample {cell.frame_start_sample}",
    }
