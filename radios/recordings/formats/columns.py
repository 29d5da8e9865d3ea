"""Which columns of a table hold the samples, whether it is text or a matrix."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phy.arrays import RealArray
from radios.recordings.dataset import ChoiceError, Fact, FormatError, ReadOptions, as_floats
from radios.recordings.formats import labels


@dataclass(frozen=True)
class ColumnPlan:
    channels: list[tuple[int, ...]]  # each is one column, or I's and Q's
    rate_hz: Fact[float] | None


def plan_columns(names: Sequence[str], starts: Sequence[NDArray[Any]], wanted: str | None) -> ColumnPlan:
    """From each column's name and first values. `wanted` names one column, or two as "I,Q"."""
    complex_places = [place for place, values in enumerate(starts) if values.dtype.kind == "c"]
    real_places = [place for place in range(len(names)) if place not in complex_places]
    could_have_a_clock = len(names) > 2 or complex_places or not names[0].isdigit()
    clocks = [
        each for each in real_places if could_have_a_clock and labels.is_clock(names[each], starts[each])
    ]
    rate_hz = next(filter(None, (labels.rate_of_clock(names[each], starts[each]) for each in clocks)), None)
    rest = [place for place in real_places if place not in clocks]
    channels: list[tuple[int, ...]] = [(place,) for place in complex_places] or [*labels.named_pairs(names)]
    if not channels and len(rest) % 2 == 0:
        channels = list(zip(rest[::2], rest[1::2], strict=True))
    if not channels and len(rest) == 1 and not clocks:
        channels = [(rest[0],)]
    if wanted is not None and (places := places_of(wanted, names)):
        return ColumnPlan([places], rate_hz)
    if wanted is None and channels:
        return ColumnPlan(channels, rate_hz)
    neighbours = channels or list(zip(rest, rest[1:], strict=False))  # noqa: RUF007
    if not neighbours:
        raise FormatError("has only real samples: save both I and Q")
    problem = (
        f"has {len(rest)} columns that could be I and Q" if wanted is None else f"has no column {wanted!r}"
    )
    raise ChoiceError(problem, [",".join(names[place] for place in each) for each in neighbours])


def places_of(wanted: str, names: Sequence[str]) -> tuple[int, ...] | None:
    parts = [wanted] if wanted in names else [part.strip() for part in wanted.split(",", 1)]
    return tuple(map(names.index, parts)) if all(part in names for part in parts) else None


def require_pairs(name: str, options: ReadOptions) -> None:
    """A real vector is as likely to be audio or a power as I and Q in turn, so the user must say."""
    if options.encoding is None:
        raise FormatError(f"has only real values in {name}: if they are I and Q in turn, give --format cf32")


def in_turn(blocks: Iterable[Sequence[NDArray[Any]]]) -> Iterator[RealArray]:
    """I and Q in turn, from blocks of a complex column, of I's and Q's, or of one that has both in turn."""
    spare: RealArray = np.empty(0, np.float32)
    for block in blocks:
        parts = (block[0].real, block[0].imag) if block[0].dtype.kind == "c" else block
        with np.errstate(all="ignore"):
            values = np.column_stack([as_floats(part.real) for part in parts]).ravel()
        if len(spare):
            values = np.concatenate([spare, values])
        values, spare = np.split(values, [len(values) // 2 * 2])
        yield values
