"""Where a user's payload goes. A sink sees only verified bytes, in order, and never makes the radio wait."""

import errno
import hashlib
import os
import select
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from radios.errors import BadInputError, RunFailedError
from radios.transport.addresses import UdpAddress, udp_address
from radios.transport.records import Kind, Opening

BACKLOG_BYTES = 1024 * 1024

_PATIENCE_AT_CLOSE_S = 2.0
_OTHER_DATA = "the sender started again with other data"


def open_sink(spec: str) -> "Sink":
    """Open where a payload is to go. Raises BadInputError.

    Parameters:
        spec: A file, a named pipe, `-` for standard output, or `udp://127.0.0.1:PORT` to send to.

    Returns:
        The sink, which the caller closes. A file takes its name only once the payload is whole.

    Examples:
        >>> sink = open_sink("got.bin")
        >>> sink.close()
        >>> sink.complete, Path("got.bin").exists()
        (False, False)
    """
    address = udp_address(spec)
    try:
        if address:
            return UdpSink(spec, address)
        if spec == "-":
            return PipeSink("standard output", os.fdopen(os.dup(1), "wb", buffering=0))
        path = Path(spec).expanduser()
        if path.is_dir() or spec.endswith(os.sep):
            raise BadInputError(f"cannot receive into {spec}: it is a folder; name a file in it")
        if path.exists() and not path.is_file():
            return PipeSink(spec, os.fdopen(os.open(path, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0))
        return FileSink(spec, Path(os.path.realpath(path)))
    except OSError as error:
        if error.errno == errno.ENXIO:
            raise BadInputError(f"nothing reads from {spec}: start its reader first") from None
        writable = "name a file in a folder that exists and that you may write to"
        fix = "check the address" if address else writable
        raise BadInputError(f"cannot receive into {spec}: {error.strerror}; {fix}") from None


class Sink(ABC):
    """Takes a payload. A station calls `close`, `summary` and `failure`; the rest is for the `Receiver`.

    Parameters:
        name: What messages call it.

    Examples:
        >>> sink = open_sink("hello.txt")
        >>> sink.begin(Opening(Kind.BYTES))
        >>> sink.write(b"hello")
        >>> sink.end()
        >>> Path("hello.txt").read_bytes()
        b'hello'
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._opening: Opening | None = None  # of the payload
        self._hears_pattern = False
        self._bytes = self._pieces = self._drops = 0
        self._digest = hashlib.sha256()
        self._repeated_bytes = 0  # still to come, of what a sender that started again has sent before
        self._repeated_digest = hashlib.sha256()
        self._ended = False
        self._error: str | None = None

    @property
    def complete(self) -> bool:
        """The whole payload is where it should be."""
        return self._ended and self._error is None

    @property
    def congested(self) -> bool:
        """It can take no more for now."""
        return False

    def begin(self, opening: Opening) -> None:
        """A stream starts, perhaps in place of an unfinished one."""
        self._hears_pattern = opening.kind == Kind.PATTERN
        if self._hears_pattern:
            return
        earlier, self._opening = self._opening, opening
        if earlier is None or not self._bytes or earlier.kind == opening.kind == Kind.DATAGRAMS:
            return
        if earlier.kind != opening.kind or earlier.first_byte or opening.first_byte:
            self._fail(_OTHER_DATA)
        self._repeated_bytes, self._repeated_digest = self._bytes, hashlib.sha256()

    def write(self, piece: bytes) -> None:
        if self._hears_pattern or self._error:
            return
        if self._repeated_bytes:
            repeated, piece = piece[: self._repeated_bytes], piece[self._repeated_bytes :]
            self._repeated_bytes -= len(repeated)
            self._repeated_digest.update(repeated)
            if not self._repeated_bytes and self._repeated_digest.digest() != self._digest.digest():
                self._fail(_OTHER_DATA)
            if not piece:
                return
        with self._writing():
            self._put(piece)
        self._digest.update(piece)
        self._bytes += len(piece)
        self._pieces += 1

    def end(self) -> None:
        """The stream is over, and its digest was right."""
        if self._repeated_bytes:
            self._fail(_OTHER_DATA)
        self._refuse_a_missing_start()
        self._ended = True

    def poll(self) -> None:  # noqa: B027
        """Called every half-frame."""

    @abstractmethod
    def close(self) -> None: ...

    def summary(self) -> dict[str, Any]:
        """`bytes` arrived in order, of `size` if the sender knows it. `drops` counts datagrams."""
        return {
            "bytes": self._bytes,
            "size": self._opening.size if self._opening else None,
            "drops": self._drops,
            "complete": self.complete,
            "sha256": self._digest.hexdigest() if self.complete else None,
        } | ({"datagrams": self._pieces} if self._carries_datagrams else {})

    def failure(self) -> str | None:
        """One line if the transfer is unfinished. A stream of datagrams has no end to miss."""
        if self._error or self.complete or self._carries_datagrams:
            return self._error
        if self._hears_pattern:
            return self._describe("the base station sends the test pattern, so start it with --send")
        if self._opening is None:
            return self._describe("no transfer began, so check the link and the base station's --send")
        return self._describe("keep both stations running for longer")

    @abstractmethod
    def _put(self, piece: bytes) -> None: ...

    @property
    def _carries_datagrams(self) -> bool:
        return self._opening is not None and self._opening.kind == Kind.DATAGRAMS

    def _describe(self, cause: str) -> str:
        of_size = f" of {self._opening.size:,}" if self._opening and self._opening.size else ""
        return f"the transfer to {self.name} is unfinished: {self._bytes:,}{of_size} bytes arrived; {cause}"

    def _refuse_a_missing_start(self) -> None:
        if self._opening and self._opening.first_byte:
            self._fail(
                f"the first {self._opening.first_byte:,} left the sender's pipe earlier, so send it again"
            )

    def _fail(self, cause: str) -> NoReturn:
        self._error = self._error or self._describe(cause)
        raise RunFailedError(self._error) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self._fail("its reader has gone")
        except OSError as error:
            self._fail(f"writing failed ({error.strerror}), so make room or receive somewhere else")


class FileSink(Sink):
    """Writes to a hidden file, which takes the given name only when it is whole."""

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name)
        self._path = path
        self._replaces = path.exists()
        self._partial = path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.partial")
        self._file = self._partial.open("xb")

    def begin(self, opening: Opening) -> None:
        if opening.kind != Kind.PATTERN and not (self._carries_datagrams and opening.kind == Kind.DATAGRAMS):
            with self._writing():
                self._file.truncate(self._file.seek(0))
            self._bytes, self._pieces, self._digest = 0, 0, hashlib.sha256()
        super().begin(opening)
        self._refuse_a_missing_start()

    def end(self) -> None:
        super().end()
        if self.complete:
            self._publish()

    def close(self) -> None:
        if self._carries_datagrams and not self._error and not self._file.closed:
            with suppress(RunFailedError):  # `failure` tells of it
                self._publish()
        self._discard()

    def _put(self, piece: bytes) -> None:
        self._file.write(piece)

    def _publish(self) -> None:
        with self._writing():
            self._file.close()
            self._partial.replace(self._path)

    def _discard(self) -> None:
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self._partial.unlink()

    def _describe(self, cause: str) -> str:
        left = "the file of that name is the older one" if self._replaces else "no file was written"
        return f"{super()._describe(cause)} ({left})"

    def _fail(self, cause: str) -> NoReturn:
        self._discard()  # on a full disk, this leaves room for the report
        super()._fail(cause)


class PipeSink(Sink):
    """Keeps a bounded backlog for a slow reader. What arrives beyond it is not acknowledged."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        super().__init__(name)
        self._file = file
        self._backlog = bytearray()

    @property
    def complete(self) -> bool:
        return super().complete and not self._backlog

    @property
    def congested(self) -> bool:
        return len(self._backlog) >= BACKLOG_BYTES

    def poll(self) -> None:
        if self._backlog:
            with self._writing():
                self._drain(0.0)

    def close(self) -> None:
        if self._file.closed:
            return
        with suppress(RunFailedError), self._writing():  # `failure` tells of it
            self._drain(_PATIENCE_AT_CLOSE_S)
            if self._backlog:
                self._fail(f"its reader left the last {len(self._backlog):,} unread")
        self._file.close()

    def _put(self, piece: bytes) -> None:
        self._backlog += piece
        self._drain(0.0)

    def _drain(self, patience_s: float) -> None:
        # A pipe that is ready takes PIPE_BUF bytes at once. Making it non-blocking would upset its sharers.
        while self._backlog and select.select([], [self._file], [], patience_s)[1]:
            written = self._file.write(self._backlog[: select.PIPE_BUF])
            if not written:
                break
            del self._backlog[:written]


class UdpSink(Sink):
    """Sends each datagram as it was sent, and a file or a pipe in pieces. Nobody need be listening."""

    def __init__(self, name: str, address: UdpAddress) -> None:
        super().__init__(name)
        self._address = address
        self._socket = address.open_socket()

    def close(self) -> None:
        self._socket.close()

    def _put(self, piece: bytes) -> None:
        try:
            self._socket.sendto(piece, self._address)
        except OSError as error:
            self._drops += 1
            if not self._carries_datagrams:
                self._fail(f"a piece could not be passed on ({error.strerror}), so check the address")
