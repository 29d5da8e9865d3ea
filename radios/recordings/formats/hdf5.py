"""HDF5, which is also MATLAB's format 7.3, through the optional h5py."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from radios.recordings.dataset import Dataset, FormatError, ReadOptions, as_floats
from radios.recordings.formats import labels
from radios.recordings.formats.arrays import (
    MAX_ARRAYS,
    ArrayBlocks,
    StoredArray,
    block_rows,
    extent,
    read_arrays,
)
from radios.recordings.inputs import InputFile

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_MAX_CHUNK_BYTES = 4 * 2**20  # a compressed chunk is unpacked whole


def claims(source: InputFile, head: bytes) -> bool:
    return head.startswith((_SIGNATURE, b"MATLAB 7.3 MAT-file")) or head.startswith(
        _SIGNATURE, _MATLAB_HEADER_BYTES
    )


def read(source: InputFile, options: ReadOptions) -> Dataset:
    try:
        import h5py
    except ImportError:
        raise FormatError(
            "is HDF5 or MATLAB's format 7.3, which needs h5py: `pip install h5py`, or save it with -v7"
        ) from None
    source = source.with_quick_seeks()
    arrays: list[StoredArray] = []

    def visit(path: str, node: Any) -> bool | None:
        name = path.removesuffix("/value").replace("/value/", "/").replace("/", ".")  # Octave's wrapping
        arrays.extend(_attributes(name, node))
        is_text = node.attrs.get("MATLAB_class") in (b"char", b"logical")
        if isinstance(node, h5py.Dataset) and node.shape is not None and not is_text:
            arrays.append(_stored_array(name, node))
        return len(arrays) > MAX_ARRAYS or None  # anything else ends the visit

    with _reporting_damage():
        file = source.resources.enter_context(h5py.File(source.file, "r", rdcc_nbytes=2 * _MAX_CHUNK_BYTES))
        arrays.extend(_attributes("", file))
        file.visititems(visit)
    return read_arrays(arrays, options)


def _attributes(owner: str, node: Any) -> Iterator[StoredArray]:
    for key in filter(labels.may_name_a_rate, node.attrs):
        value = np.atleast_1d(node.attrs[key])
        name = f"{owner}.{key}".lstrip(".")
        yield StoredArray(
            name, value.shape, value.dtype, partial(lambda values, _: iter([values]), value.ravel())
        )


def _stored_array(name: str, node: Any) -> StoredArray:
    """MATLAB and Octave store a complex number as a record of two fields."""
    pairs = labels.named_pairs(node.dtype.names or ())
    fields = [node.dtype.names[place] for place in pairs[0]] if pairs else []
    if not all(node.dtype[field].kind in "fiu" for field in fields):
        fields = []
    dtype = np.result_type(*(node.dtype[field] for field in fields), np.complex64) if fields else node.dtype

    def column(index: int) -> ArrayBlocks:
        if node.compression and math.prod(node.chunks) * node.dtype.itemsize > _MAX_CHUNK_BYTES:
            raise FormatError(
                f"is compressed in chunks of over {_MAX_CHUNK_BYTES >> 20} MiB: save it with smaller ones"
            )
        length, rows = extent(node.shape)[0], block_rows(node.shape)
        for start in range(0, length, rows):
            place: list[Any] = [index if size > 1 else 0 for size in node.shape]
            if place:
                place[node.shape.index(length)] = slice(start, start + rows)
            with _reporting_damage():
                block = np.atleast_1d(node[tuple(place)])
            if fields:
                block = np.column_stack([as_floats(block[field]) for field in fields]).view(dtype).ravel()
            yield block

    return StoredArray(name, node.shape, dtype, column)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError):  # h5py raises any of them
        raise FormatError("is an HDF5 file that is damaged or cut off: copy or save it again") from None
