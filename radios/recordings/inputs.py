"""Where a recording's bytes come from: a file, a pipe, or something that is being unpacked."""

import io
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from radios.recordings.dataset import FormatError

STANDARD_INPUT = "-"
MAX_SPOOL_BYTES = 2**30

_STEP_BYTES = 2**20
_KEPT_BYTES = 2 * _STEP_BYTES  # bzip2 takes up to 0.9 MB before it gives its first byte


@dataclass(frozen=True)
class InputFile:
    """Any of them can seek forward, and back by a megabyte. The flags say what more it can do."""

    file: IO[bytes]
    name: str  # without folders; a compressed file's is that of its content
    label: str  # for messages
    size_bytes: int | None
    resources: ExitStack  # closed with the recording
    beside: Callable[[str], "InputFile | None"] = lambda _: None  # a side file, by its name
    can_rewind: bool = True
    seeks_quickly: bool = True
    depth: int = 0  # how many archives and compressions it lies in

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def read_at(self, start_byte: int, count: int) -> bytes:
        """Fewer bytes only at the end."""
        if self.size_bytes is not None and start_byte >= self.size_bytes:
            return b""
        self.file.seek(start_byte)
        return self.file.read(count)

    def cursor(self, start_byte: int = 0, stop_byte: int | None = None) -> IO[bytes]:
        """A file of these bytes, with a position of its own."""
        return io.BufferedReader(_Cursor(self, start_byte, stop_byte))

    def with_quick_seeks(self) -> "InputFile":
        """Itself, or a temporary copy."""
        if self.seeks_quickly:
            return self
        copy = self.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while max(copy.tell(), self.size_bytes or 0) <= MAX_SPOOL_BYTES:
            if not copy.write(self.read_at(copy.tell(), _STEP_BYTES)):
                return replace(self, file=copy, size_bytes=copy.tell(), can_rewind=True, seeks_quickly=True)
        raise FormatError(
            f"holds a container of over {MAX_SPOOL_BYTES >> 30} GiB, which cannot be read as a stream: "
            "unpack or save it to a file, and give that"
        )


def open_input(path: Path | str, resources: ExitStack) -> InputFile:
    """A file, a named pipe or standard input."""
    if path == STANDARD_INPUT:
        if sys.stdin is None:
            raise FormatError("is closed: pipe the samples into it")
        return _pipe(sys.stdin.buffer, "", "standard input", resources)
    path = Path(path)
    file = resources.enter_context(path.open("rb"))
    if not path.is_file():
        return _pipe(file, path.name, str(path), resources)
    beside = partial(_open_beside, path.parent, resources)
    return InputFile(file, path.name, str(path), path.stat().st_size, resources, beside)


def _open_beside(folder: Path, resources: ExitStack, name: str) -> InputFile | None:
    # Unlike Path's, this test is false for a name that is too long.
    return open_input(folder / name, resources) if os.path.isfile(folder / name) else None  # noqa: PTH113


def _pipe(file: IO[bytes], name: str, label: str, resources: ExitStack) -> InputFile:
    if file.isatty():
        raise FormatError("is a terminal: pipe the samples into it, or name a file")
    return InputFile(seekable(file), name, label, None, resources, can_rewind=False, seeks_quickly=False)


def seekable(stream: IO[bytes], restart: Callable[[], IO[bytes]] | None = None) -> IO[bytes]:
    """A stream that can seek in constant memory. `restart` gives it anew, for a long way back."""
    return io.BufferedReader(_Rewindable(stream, restart))


class _Positioned(io.RawIOBase):
    """A read-only file whose seeks cost nothing until the next read."""

    _position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("its length is not known")
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        content = self._fetch(len(buffer))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def _fetch(self, count: int) -> bytes | bytearray:
        raise NotImplementedError


class _Cursor(_Positioned):
    def __init__(self, source: InputFile, start_byte: int, stop_byte: int | None) -> None:
        self._source, self._start_byte, self._stop_byte = source, start_byte, stop_byte

    def _fetch(self, count: int) -> bytes:
        start_byte = self._start_byte + self._position
        if self._stop_byte is not None:
            count = max(min(count, self._stop_byte - start_byte), 0)
        return self._source.read_at(start_byte, count)


class _Rewindable(_Positioned):
    def __init__(self, stream: IO[bytes], restart: Callable[[], IO[bytes]] | None) -> None:
        self._stream, self._restart = stream, restart
        self._kept, self._first_kept = bytearray(), 0

    def _fetch(self, count: int) -> bytearray:
        if self._position < self._first_kept:
            if self._restart is None:
                raise FormatError("is a pipe, which can be read only once: save it to a file")
            self._stream, self._kept, self._first_kept = self._restart(), bytearray(), 0
        count = min(count, _STEP_BYTES)
        while (missing := self._position + count - self._first_kept - len(self._kept)) > 0:
            if not (more := self._stream.read(min(missing, _STEP_BYTES))):
                break
            self._kept += more
            if (spent := len(self._kept) - _KEPT_BYTES) > _KEPT_BYTES:
                del self._kept[:spent]
                self._first_kept += spent
        start = self._position - self._first_kept
        return self._kept[start : start + count]
