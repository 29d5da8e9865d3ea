"""Finding the samples and their rate among named arrays, as MATLAB, NumPy and HDF5 store them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from radios.recordings.dataset import (
    READ_SAMPLES,
    ChoiceError,
    Dataset,
    Encoding,
    Fact,
    FormatError,
    ReadOptions,
    Trust,
    listed,
)
from radios.recordings.formats import columns, labels

MAX_ARRAYS = 4096

_MIN_SIGNAL_SAMPLES = 1024  # beside a longer array, a shorter one is a filter, a preamble or the like
_MAX_TABLE_COLUMNS = 9  # a clock and four channels
_DEFAULT_MAX_CHANNELS = 2  # a wider complex matrix may as well be a grid, or frames side by side

ArrayBlocks = Iterator[NDArray[Any]]


@dataclass(frozen=True)
class StoredArray:
    """An array that has not been read. Time runs along its longest axis, whichever that is."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    column: Callable[[int], ArrayBlocks]  # in blocks of `block_rows`

    @property
    def length(self) -> int:
        return extent(self.shape)[0]

    @property
    def width(self) -> int:
        return extent(self.shape)[1]

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def is_numeric_table(self) -> bool:
        is_numeric = self.dtype.kind in "cfiu" and self.dtype.itemsize <= (16 if self.is_complex else 8)
        return is_numeric and min(self.shape, default=1) > 0 and sum(size > 1 for size in self.shape) <= 2

    @property
    def encoding(self) -> Encoding:
        width_bytes = self.dtype.itemsize // 2 if self.is_complex else self.dtype.itemsize
        return Encoding("f" if self.is_complex else self.dtype.kind, width_bytes, self.dtype.str[0] == ">")

    def start(self, index: int = 0) -> NDArray[Any]:
        return next(self.column(index))


def extent(shape: Sequence[int]) -> tuple[int, int]:
    """An array's length in time, and its number of columns."""
    length = max(shape, default=1)
    return length, math.prod(shape) // max(length, 1)


def block_rows(shape: Sequence[int]) -> int:
    return max(READ_SAMPLES // extent(shape)[1], 1)


def flat_column(file: IO[bytes], shape: Sequence[int], dtype: np.dtype[Any], index: int) -> ArrayBlocks:
    """A column of the array that starts at the file's position. Its last axis is the fastest."""
    (length, width), rows = extent(shape), block_rows(shape)
    stride = width if next((size for size in shape if size > 1), 1) == length else 1
    if stride == 1:
        file.seek(file.tell() + index * length * dtype.itemsize)
    for start in range(0, length, rows):
        wanted_bytes = min(rows, length - start) * stride * dtype.itemsize
        if len(content := file.read(wanted_bytes)) < wanted_bytes:
            raise FormatError("is cut off in the middle of an array: copy or save it again")
        yield np.frombuffer(content, dtype)[index % stride :: stride]


def read_arrays(stored: Sequence[StoredArray], options: ReadOptions) -> Dataset:
    arrays = [each for each in stored if each.is_numeric_table and each.width <= READ_SAMPLES]
    chosen = _choose(arrays, options.array)
    if not chosen:
        held = listed([f"{each.name} {each.dtype} array of shape {each.shape}".strip() for each in stored])
        raise FormatError(f"holds no samples in {held or 'it'}: save them as one complex vector")
    first, name = chosen[0], _name(chosen)
    channels, rate_hz = _channels(chosen, options)
    channel = channels[options.channel_of(len(channels))]
    is_in_turn = len(channel) == 1 and not first.is_complex
    if is_in_turn:
        columns.require_pairs(repr(name), options)
    return Dataset(
        lambda: columns.in_turn(zip(*(array.column(index) for array, index in channel), strict=True)),
        first.length // 2 if is_in_turn else first.length,
        Fact(first.encoding.name, Trust.STATED, is_noted=True),
        _stated_rate(arrays, first) or rate_hz,
        len(channels),
        name or None,
    )


def _choose(arrays: Sequence[StoredArray], wanted: str | None) -> tuple[StoredArray, ...]:
    """One array, or I's and Q's. Nothing if none could hold samples."""
    candidates = _candidates(arrays)
    if wanted is not None:
        chosen = tuple(
            arrays[place] for place in columns.places_of(wanted, [each.name for each in arrays]) or ()
        )
        if len(chosen) == 1 or (chosen and _could_be_a_pair(*chosen)):
            return chosen
        if matching := [each for each in candidates if wanted == _name(each).rpartition(".")[2]]:
            candidates, wanted = matching, None  # a field, without its struct
    if len(candidates) > 1 or (candidates and wanted is not None):
        problem = (
            "has several arrays that could be meant" if wanted is None else f"has no samples in {wanted!r}"
        )
        raise ChoiceError(problem, [_name(each) for each in candidates])
    return candidates[0] if candidates else ()


def _candidates(arrays: Sequence[StoredArray]) -> list[tuple[StoredArray, ...]]:
    """The arrays of the likeliest kind."""
    shortest = min(max((each.length for each in arrays), default=0), _MIN_SIGNAL_SAMPLES)
    arrays = [each for each in arrays if each.length >= max(shortest, 2)]
    real = [each for each in arrays if not each.is_complex]
    pairs = [(real[i], real[q]) for i, q in labels.named_pairs([each.name for each in real])]
    likely: list[tuple[StoredArray, ...]] = [pair for pair in pairs if _could_be_a_pair(*pair)]
    paired = {each.name for pair in likely for each in pair}
    likely += [(each,) for each in arrays if each.is_complex or (each.width == 2 and each.name not in paired)]
    likely = likely or [(each,) for each in real if 2 < each.width <= _MAX_TABLE_COLUMNS]
    if likely:
        return likely
    vectors = [each for each in real if each.width == 1 and not labels.is_clock(each.name, np.empty(0))]
    neighbours = [pair for pair in zip(vectors, vectors[1:], strict=False) if _could_be_a_pair(*pair)]  # noqa: RUF007
    return [*neighbours, *((each,) for each in vectors)]


def _could_be_a_pair(real: StoredArray, imaginary: StoredArray) -> bool:
    return not (real.is_complex or imaginary.is_complex) and extent(real.shape) == extent(imaginary.shape)


def _channels(
    chosen: tuple[StoredArray, ...], options: ReadOptions
) -> tuple[list[list[tuple[StoredArray, int]]], Fact[float] | None]:
    """The columns of each channel, and the rate if one column is the time."""
    first = chosen[0]
    if len(chosen) == 1 and not first.is_complex and 2 < first.width <= _MAX_TABLE_COLUMNS:
        starts = [first.start(index) for index in range(first.width)]
        try:
            plan = columns.plan_columns([str(index) for index in range(first.width)], starts, None)
        except FormatError:
            raise _misshapen(first, "save the samples as one complex vector") from None
        return [[(first, index) for index in channel] for channel in plan.channels], plan.rate_hz
    if len(chosen) == 1 and not first.is_complex:
        if first.width > 2:
            raise _misshapen(first, "save the samples as one complex vector")
        return [[(first, index) for index in range(first.width)]], None
    if first.width > _DEFAULT_MAX_CHANNELS and options.channel is None:
        raise _misshapen(first, f"if those are {first.width} channels, give --channel 0 to {first.width - 1}")
    return [[(array, index) for array in chosen] for index in range(first.width)], None


def _misshapen(array: StoredArray, fix: str) -> FormatError:
    return FormatError(
        f"holds {array.name or 'its samples'} as a {array.dtype} array of shape {array.shape}: {fix}"
    )


def _stated_rate(arrays: Sequence[StoredArray], samples: StoredArray) -> Fact[float] | None:
    """From a number beside the samples, those of the same struct first, or else from a vector of times."""
    real = [each for each in arrays if not each.is_complex and each.width == 1]
    scalars = [each for each in real if each.length == 1 and labels.may_name_a_rate(each.name)]
    struct = samples.name.rpartition(".")[0]
    nearest = [each for each in scalars if struct and each.name.startswith(f"{struct}.")] or scalars
    if rate_hz := labels.rate_among(((each.name, float(each.start()[0])) for each in nearest), "variable"):
        return rate_hz
    clocks = [
        each for each in real if each.length == samples.length and labels.is_clock(each.name, np.empty(0))
    ]
    return next(filter(None, (labels.rate_of_clock(each.name, each.start()) for each in clocks)), None)


def _name(chosen: Sequence[StoredArray]) -> str:
    return ",".join(each.name for each in chosen)
