"""NumPy's .npy and .npz. NumPy reads their headers; its own loader would take each array whole."""

import math
import tokenize
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from radios.recordings.dataset import Dataset, Fact, FormatError, ReadOptions, Trust
from radios.recordings.formats.arrays import MAX_ARRAYS, ArrayBlocks, StoredArray, flat_column, read_arrays
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile


def is_npy(source: InputFile, head: bytes) -> bool:
    return head.startswith(np.lib.format.MAGIC_PREFIX)


def read_npy(source: InputFile, options: ReadOptions) -> Dataset:
    """An array that lies as I and Q in turn is read as raw samples are, so it may be cut off or on a pipe."""
    file = source.cursor()
    shape, stored_shape, dtype = _header(file)
    array = StoredArray("", shape, dtype, lambda _: iter(()))
    axes = [size for size in stored_shape if size != 1]
    in_pairs = not array.is_complex and len(axes) == 2 and axes[1] == 2
    if not array.is_numeric_table or (len(axes) > 1 and not in_pairs):
        return read_arrays(list(_arrays("", source.with_quick_seeks().cursor)), options)
    stated = Fact(array.encoding, Trust.STATED, "its header") if array.is_complex or in_pairs else None
    if stated and (given := options.encoding) and given.width_bytes != stated.value.width_bytes:
        options = replace(options, sample_format=None)  # it would cut the values apart
    whole = ByteRange(file.tell(), file.tell() + math.prod(shape) * dtype.itemsize)
    return interleaved(source, options, lambda: [whole], stated)


def read_npz(members: dict[str, Callable[[], IO[bytes]]], options: ReadOptions) -> Dataset:
    """`members` open each .npy of the archive anew."""
    if len(members) > MAX_ARRAYS:
        raise FormatError(f"holds over {MAX_ARRAYS} arrays: save the samples by themselves")
    arrays = [each for path, start in members.items() for each in _arrays(path.removesuffix(".npy"), start)]
    return read_arrays(arrays, options)


def _arrays(name: str, start: Callable[[], IO[bytes]]) -> Iterator[StoredArray]:
    """The array of a .npy, or each field of a structured one."""
    shape, stored_shape, dtype = _header(start())

    def column(field: str | None, index: int) -> ArrayBlocks:
        _header(file := start())
        blocks = flat_column(file, stored_shape, dtype, index)
        return blocks if field is None else (block[field] for block in blocks)

    if dtype.names and not dtype.hasobject and dtype.itemsize <= 64:
        for field in dtype.names:
            yield StoredArray(f"{name}.{field}".lstrip("."), shape, dtype[field], partial(column, field))
    else:
        yield StoredArray(name, shape, dtype, partial(column, None))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], tuple[int, ...], np.dtype[Any]]:
    """The shape, the same with the fastest axis last, and the type."""
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, by_column, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise FormatError("is a NumPy file whose header is damaged or cut off: save it again") from None
    return shape, shape[::-1] if by_column else shape, dtype
