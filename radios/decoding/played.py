"""The recorded cell that a scenario's `macro.play` names."""

from functools import lru_cache
from pathlib import Path

from phy.lte.following.renumber import RecordedCell
from radios.errors import BadInputError
from radios.scenario.model import Macro


def played_cell(macro: Macro) -> RecordedCell | None:
    """None if it names none. Raises BadInputError unless it is the cell that the stations look for."""
    if not macro.play:
        return None
    cell, cell_id = read_once(macro.play), macro.cell_id
    if (found := cell.carrier.cell_id) != cell_id:
        raise BadInputError(
            f"macro.play holds cell {found}, and macro.cell_id is {cell_id}: give --set macro.cell_id={found}"
        )
    return cell


def read_once(path: str) -> RecordedCell:
    """A sweep plays the same file in every run."""
    try:
        edition = Path(path).expanduser().stat().st_mtime_ns
    except (OSError, RuntimeError):
        edition = None  # the reader says what is wrong with it
    return _read(path, edition)


@lru_cache(maxsize=1)
def _read(path: str, edition: int | None) -> RecordedCell:
    from radios.decoding.playlist import load_recorded_cell  # here, as most runs play nothing

    return load_recorded_cell(path)
