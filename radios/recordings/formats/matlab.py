"""MAT-files of versions 4 to 7, read a block at a time.

scipy.io.loadmat takes each variable whole, whatever it unpacks to, and one wrong byte can crash the process.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from radios.recordings.dataset import Dataset, FormatError, ReadOptions, as_floats
from radios.recordings.formats.arrays import MAX_ARRAYS, ArrayBlocks, StoredArray, flat_column, read_arrays
from radios.recordings.inputs import InputFile, seekable

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT = 1, 2
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_LABEL_BYTES = 2**18  # of dimensions or names
_MAX_ELEMENTS = 64  # a longer cell or struct array is a log, not a set of recordings
_MAX_NESTING = 8
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_VERSION_4_HEADER_BYTES = 20
_DAMAGED = "is a MAT-file that is damaged or cut off: copy or save it again"


def is_version_5(source: InputFile, head: bytes) -> bool:
    return (head[124:128] in _BYTE_ORDERS and head[:4].isalpha()) or head.startswith(b"MATLAB 5.0 MAT-file")


def is_version_4(source: InputFile, head: bytes) -> bool:
    """It has no signature, but five small numbers and a name are as good."""
    return _version_4_header(head) is not None


def read_version_5(source: InputFile, options: ReadOptions) -> Dataset:
    """Versions 6 and 7 have the same layout."""
    return _read(_variables(source.with_quick_seeks()), options)


def read_version_4(source: InputFile, options: ReadOptions) -> Dataset:
    return _read(_version_4_variables(source.with_quick_seeks()), options)


def _read(variables: Iterator[StoredArray], options: ReadOptions) -> Dataset:
    arrays = list(islice(variables, MAX_ARRAYS + 1))
    if len(arrays) > MAX_ARRAYS:
        raise FormatError(f"holds over {MAX_ARRAYS} arrays: save the samples by themselves")
    return read_arrays(arrays, options)


def _variables(source: InputFile) -> Iterator[StoredArray]:
    order = _BYTE_ORDERS.get(source.read_at(_HEADER_BYTES - 4, 4))
    if order is None:
        raise FormatError(_DAMAGED)
    position = _HEADER_BYTES
    while source.read_at(position, 1):
        kind, size_bytes, start_byte, _ = _Elements(source.cursor, order).tag(source.file, position)
        stop_byte = start_byte + size_bytes
        if kind == _COMPRESSED:
            elements = _Elements(partial(_inflated, source, start_byte, stop_byte), order)
        else:
            elements = _Elements(partial(source.cursor, position, stop_byte), order)
        yield from elements.arrays(elements.start(), 0, None, 0)
        position = stop_byte


@dataclass(frozen=True)
class _Elements:
    """The tagged elements of one variable."""

    start: Callable[[], IO[bytes]]  # opens it anew
    order: str

    def tag(self, file: IO[bytes], position: int) -> tuple[int, int, int, int]:
        """An element's type and size, where its content starts, and where the next element does."""
        file.seek(position)
        kind, size_bytes = self._numbers(file.read(8), 2)
        if kind >> 16:  # up to four bytes are packed into the tag itself
            return kind & 0xFFFF, kind >> 16, position + 4, position + 8
        return kind, size_bytes, position + 8, position + 8 + size_bytes + -size_bytes % 8

    def arrays(self, file: IO[bytes], position: int, name: str | None, depth: int) -> Iterator[StoredArray]:
        """The numeric arrays in the element at this position. Within another, it has no name of its own."""
        kind, size_bytes, position, _ = self.tag(file, position)
        if kind != _MATRIX:
            raise FormatError(_DAMAGED)
        if size_bytes == 0 or depth > _MAX_NESTING:
            return
        content, position = self._label(file, position)
        flags = self._numbers(content, 2)[0]
        array_class = flags & 0xFF
        if flags & _LOGICAL_FLAG or array_class not in (_CELL, _STRUCT, *_CLASSES):
            return
        content, position = self._label(file, position)
        shape = self._numbers(content, len(content) // 4)
        content, position = self._label(file, position)
        name = content.decode("latin-1") if name is None else name
        if array_class in _CLASSES:
            if name:  # what has none is the workspace of MATLAB's objects
                parts = partial(self._part, position, shape, np.dtype(_CLASSES[array_class]))
                yield _stored_array(name, shape, _CLASSES[array_class], bool(flags & _COMPLEX_FLAG), parts)
        elif len(shape) <= _MAX_NESTING and (count := math.prod(shape)) <= _MAX_ELEMENTS:
            children = [f"{name}{{{index + 1}}}" for index in range(count)]
            if array_class == _STRUCT:
                fields, position = self._fields(file, position)
                owners = [name] if count == 1 else [f"{name}({index + 1})" for index in range(count)]
                children = [f"{owner}.{field}" for owner in owners for field in fields]
            for child in children:
                following = self.tag(file, position)[3]
                yield from self.arrays(file, position, child, depth + 1)
                position = following

    def _part(
        self, position: int, shape: tuple[int, ...], dtype: np.dtype[Any], part: int, index: int
    ) -> ArrayBlocks:
        """A column of the real (0) or the imaginary (1) part. It may be stored in a narrower type."""
        file = self.start()
        kind, size_bytes, start_byte, _ = self.tag(file, self.tag(file, position)[3] if part else position)
        stored = np.dtype(self.order + _STORED_TYPES.get(kind, "V1"))
        if stored.kind == "V" or size_bytes != math.prod(shape) * stored.itemsize:
            raise FormatError(_DAMAGED)
        file.seek(start_byte)
        for block in flat_column(file, shape[::-1], stored, index):
            with np.errstate(all="ignore"):
                values = block.astype(dtype, copy=False)
            yield values

    def _fields(self, file: IO[bytes], position: int) -> tuple[list[str], int]:
        content, position = self._label(file, position)
        step = max(self._numbers(content, 1)[0], 1)
        content, position = self._label(file, position)
        starts = range(0, min(len(content), step * MAX_ARRAYS), step)
        return [
            content[start : start + step].partition(b"\0")[0].decode("latin-1") for start in starts
        ], position

    def _label(self, file: IO[bytes], position: int) -> tuple[bytes, int]:
        """A short element's content, and where the next starts."""
        _, size_bytes, start_byte, following = self.tag(file, position)
        if size_bytes > _MAX_LABEL_BYTES:
            raise FormatError(_DAMAGED)
        file.seek(start_byte)
        return file.read(size_bytes), following

    def _numbers(self, content: bytes, count: int) -> tuple[int, ...]:
        if len(content) != 4 * count or count > 32:
            raise FormatError(_DAMAGED)
        return struct.unpack(f"{self.order}{count}I", content)


def _stored_array(
    name: str, shape: tuple[int, ...], dtype: str, is_complex: bool, part: Callable[[int, int], ArrayBlocks]
) -> StoredArray:
    """MATLAB keeps all of the real part, and then all of the imaginary."""
    if not is_complex:
        return StoredArray(name, shape, np.dtype(dtype), partial(part, 0))
    combined = np.promote_types(dtype, np.complex64)

    def column(index: int) -> ArrayBlocks:
        for real, imaginary in zip(part(0, index), part(1, index), strict=True):
            yield np.column_stack([as_floats(real), as_floats(imaginary)]).view(combined).ravel()

    return StoredArray(name, shape, combined, column)


class _Inflater(io.RawIOBase):
    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._zlib = packed, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._packed.read(2**16)
            try:
                content = self._zlib.decompress(packed, len(buffer))
            except zlib.error:
                raise FormatError(_DAMAGED) from None
            if content or not packed:
                buffer[: len(content)] = content
                return len(content)
        return 0


def _inflated(source: InputFile, start_byte: int, stop_byte: int) -> IO[bytes]:
    def start() -> IO[bytes]:
        return io.BufferedReader(_Inflater(source.cursor(start_byte, stop_byte)))

    return seekable(start(), start)


def _version_4_header(head: bytes) -> tuple[str, str, tuple[int, int], bool, bool] | None:
    """A variable's name, stored type and shape, whether it is complex, and whether it holds numbers."""
    for machine, order in enumerate("<>"):
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head.ljust(20, b"\0"))
        precision, kind = divmod(code - 1000 * machine, 10)
        name = head[_VERSION_4_HEADER_BYTES:][: min(name_bytes, 64)]
        is_sound = 0 <= precision < len(_VERSION_4_TYPES) and kind <= 2 and is_complex <= 1
        if is_sound and len(name) == name_bytes and re.fullmatch(rb"[A-Za-z]\w*\0", name):
            stored = order + _VERSION_4_TYPES[precision]
            return name[:-1].decode(), stored, (rows, columns), bool(is_complex), kind == 0
    return None


def _version_4_variables(source: InputFile) -> Iterator[StoredArray]:
    def part(
        start_byte: int, shape: tuple[int, int], stored: np.dtype[Any], which: int, index: int
    ) -> ArrayBlocks:
        file = source.cursor(start_byte + which * math.prod(shape) * stored.itemsize)
        return flat_column(file, shape[::-1], stored, index)

    position = 0
    while head := source.read_at(position, _HEADER_BYTES):
        if (header := _version_4_header(head)) is None:
            raise FormatError(_DAMAGED)
        name, stored, shape, is_complex, holds_numbers = header
        position += _VERSION_4_HEADER_BYTES + len(name) + 1
        if holds_numbers:
            yield _stored_array(
                name, shape, stored, is_complex, partial(part, position, shape, np.dtype(stored))
            )
        position += (1 + is_complex) * math.prod(shape) * np.dtype(stored).itemsize
