"""θ(K), the number of streams that a small cell sends among K cells, from a table computed offline."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PositiveInt, ValidationError

from phy.channels.link import Link
from phy.numerology import MAX_STREAMS, Profile
from phy.precoding import Scheme
from phy.precoding.bounded import is_short
from phy.precoding.knowledge import Strategy
from phy.receivers.small import RECEIVERS
from radios.errors import BadInputError
from radios.scenario.load import CONFIG_FOLDER
from radios.scenario.model import Small, Streams
from radios.scenario.plug_ins import short_name
from radios.scenario.receivers import resolve_receiver

Rate = Literal["logdet", "per_subcarrier"]
StreamsByCells = Annotated[dict[PositiveInt, Streams], Field(min_length=1)]

_SHARED_STREAMS = 14  # for all cells: about the dimensions between one macro FFT window and the next
_REMEDY = "make one with `python -m loopback.study theta`, or leave small.theta_table empty"


class ThetaTable(BaseModel):
    """The stored table: `streams[rate][receiver][strategy][cells]`, and what it was computed for."""

    format: Literal[1]
    conditions: dict[str, Any] = {}
    streams: dict[Rate, dict[str, dict[Strategy, StreamsByCells]]]


def choose_streams(small: Small, scheme: Scheme, cells: int, own_link: Link, profile: Profile) -> int:
    """θ as `small.streams` has it, for one of so many cells. A scheme may use fewer."""
    if small.streams != "auto":
        return small.streams
    if scheme.chooses_streams:  # up to a limit that leaves the other cells room
        if cells == 1 or small.strategy == "tdma":
            return MAX_STREAMS
        if is_short(own_link):
            return max(1, _SHARED_STREAMS // cells)
    return table_streams(small, cells, profile)


def table_streams(small: Small, cells: int, profile: Profile) -> int:
    """A user's own receiver that the table lacks takes the entry of the built-in one that is most like it."""
    entry = table_entry(small.receiver)
    if small.receiver in RECEIVERS or entry in read_table(small.theta_table).streams.get("logdet", {}):
        return auto_streams(cells, small.strategy, entry, small.theta_table)
    receiver = resolve_receiver(small.receiver, profile)
    alike = "block" if receiver.cancels_macro else "ofdm"
    return min(auto_streams(cells, small.strategy, alike, small.theta_table), receiver.observations(profile))


def table_entry(receiver: str) -> str:
    """A function's is free of its path, and cannot pass for a built-in receiver's."""
    name = short_name(receiver)
    return name if receiver in RECEIVERS or name.endswith(")") else f"{name}()"


def auto_streams(cells: int, strategy: Strategy, receiver: str, table_path: str = "") -> int:
    """The θ with the highest log-det rate, from the shipped table unless a path is given.

    A number of cells that the table lacks takes the entry of the nearest one that it has.
    """
    table = read_table(table_path)
    by_cells = table.streams.get("logdet", {}).get(receiver, {}).get(strategy)
    if by_cells is None:
        raise BadInputError(
            f"θ table {table_path} has no log-det entry for strategy {strategy}, receiver {receiver}: "
            f"{_REMEDY}"
        )
    return by_cells[min(by_cells, key=lambda known: (abs(known - cells), -known))]


def table_file(table_path: str) -> Path:
    return Path(table_path).expanduser() if table_path else CONFIG_FOLDER / "theta.json"


def read_table(table_path: str = "") -> ThetaTable:
    """The table at a path, or the shipped one."""
    path = table_file(table_path)
    try:
        return _read(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise BadInputError(f"cannot read θ table {path} ({error.strerror}): {_REMEDY}") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "contents"
        raise BadInputError(f"θ table {path} is not usable ({where}: {first['msg']}): {_REMEDY}") from error


@lru_cache(maxsize=8)  # a small cell asks again whenever it recounts its neighbours
def _read(path: Path, modified_ns: int) -> ThetaTable:
    return ThetaTable.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
