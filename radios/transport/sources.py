"""Where a base station's payload comes from. No source ever makes the radio wait."""

import os
import select
import socket
import stat
import struct
import sys
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from radios.errors import BadInputError, RunFailedError
from radios.transport.addresses import UdpAddress, udp_address
from radios.transport.records import PIECE_BYTES, Kind, Opening

QUEUE_BYTES = 256 * 1024

_LARGEST_DATAGRAM_BYTES = 65535  # UDP has none larger, and a record holds it
_BOOKKEEPING_BYTES = 64  # charged for each queued datagram, so that empty ones fill the queue too
_DATAGRAMS_PER_POLL = 512
_SO_MEMINFO = 55  # Linux: nine counters, of which the last is the datagrams that the kernel dropped


def open_source(spec: str) -> "Source":
    """Open where a payload is to come from. Raises BadInputError.

    Parameters:
        spec: A file, a named pipe, `-` for standard input, or `udp://127.0.0.1:PORT` to listen on.

    Returns:
        The source, which the caller closes.

    Examples:
        >>> _ = Path("hello.txt").write_bytes(b"hello")
        >>> source = open_source("hello.txt")
        >>> source.summary()["size"], source.read()
        (5, b'hello')
        >>> source.close()
    """
    address = udp_address(spec)
    try:
        if address:
            return UdpSource(spec, address)
        if spec == "-":
            return PipeSource("standard input", os.fdopen(os.dup(0), "rb", buffering=0))
        path = Path(spec).expanduser()
        if path.is_dir():
            raise BadInputError(f"cannot send {spec}: it is a folder; pack it into one file first")
        file = os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)
        return (FileSource if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else PipeSource)(spec, file)
    except OSError as error:
        fix = "choose a free port on one of this computer's addresses" if address else "check the path"
        raise BadInputError(f"cannot send from {spec}: {error.strerror}; {fix}") from None


class Source(ABC):
    """Gives a payload. A station calls `close`, `summary` and `failure`; the rest is for the `Sender`.

    Parameters:
        name: What messages call it.

    Examples:
        >>> class Zeros(Source):
        ...     def read(self, most_bytes=PIECE_BYTES):
        ...         return bytes(most_bytes)
        >>> len(Zeros("zeros").read(16))
        16
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.exhausted = False  # `read` has nothing more, ever
        self.complete = False  # acknowledged from the first byte to the last
        self._opening = Opening(Kind.BYTES)
        self._acknowledged_bytes = 0

    def start(self) -> Opening:
        """A receiver has nothing yet: go back as far as possible."""
        return self._opening

    def poll(self) -> None:  # noqa: B027
        """Called every half-frame, whether or not there is room to send."""

    @abstractmethod
    def read(self, most_bytes: int = PIECE_BYTES) -> bytes | None:
        """The next piece, or None if none is ready. A datagram comes whole, whatever its size."""

    def acknowledge(self, payload_bytes: int) -> None:
        self._acknowledged_bytes += payload_bytes

    def acknowledge_end(self) -> None:
        self.complete |= self._opening.first_byte == 0

    def close(self) -> None:  # noqa: B027
        """Release the file or socket."""

    def summary(self) -> dict[str, Any]:
        """`bytes` were acknowledged in order, of `size` if that is known. `drops` counts datagrams."""
        size = self._opening.size
        return {"bytes": self._acknowledged_bytes, "size": size, "drops": 0, "complete": self.complete}

    def failure(self) -> str | None:
        """One line if the transfer is unfinished."""
        if self.complete or self._opening.kind != Kind.BYTES:
            return None
        if self._opening.first_byte:
            return (
                f"the user started again after {self._opening.first_byte:,} bytes of {self.name}, "
                "and a pipe cannot be read twice: send it again"
            )
        of_size = "" if self._opening.size is None else f" of {self._opening.size:,}"
        return (
            f"{self.name} was not delivered whole: {self._acknowledged_bytes:,}{of_size} bytes "
            "were acknowledged; keep both stations running for longer"
        )


class PatternSource(Source):
    """The endless test pattern. Scrambling makes it look like any other payload."""

    _PIECE = bytes(range(256)) * (PIECE_BYTES // 256)

    def __init__(self) -> None:
        super().__init__("the test pattern")
        self._opening = Opening(Kind.PATTERN)

    def read(self, most_bytes: int = PIECE_BYTES) -> bytes:
        return self._PIECE[:most_bytes]


class PipeSource(Source):
    """Read only as fast as the link carries it, so the writer waits and nothing is dropped."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        super().__init__(name)
        self._file = file
        self._position = 0

    def start(self) -> Opening:
        self._opening = self._opening._replace(first_byte=self._position)
        return self._opening

    def read(self, most_bytes: int = PIECE_BYTES) -> bytes | None:
        try:
            if self.exhausted or not select.select([self._file], [], [], 0)[0]:
                return None
            piece = self._file.read(most_bytes)
        except OSError as error:
            raise RunFailedError(f"cannot read {self.name}: {error.strerror}") from None
        self.exhausted = piece == b""
        self._position += len(piece or b"")
        return piece or None

    def close(self) -> None:
        self._file.close()


class FileSource(PipeSource):
    """A receiver that starts again gets the file from its first byte."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        super().__init__(name, file)
        self.start()

    def start(self) -> Opening:
        self._position = self._acknowledged_bytes = self._file.seek(0)
        self.exhausted = self.complete = False
        self._stamp_at_start = self._stamp()
        self._opening = Opening(Kind.BYTES, size=self._stamp_at_start[0])
        return self._opening

    def read(self, most_bytes: int = PIECE_BYTES) -> bytes | None:
        piece = super().read(most_bytes)
        if self.exhausted and self._stamp() != self._stamp_at_start:
            raise RunFailedError(f"{self.name} changed while it was being sent: send a copy, or use a pipe")
        return piece

    def _stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns


class UdpSource(Source):
    """Datagrams wait in a bounded queue. When it is full the oldest go, as a live stream wants the newest."""

    def __init__(self, name: str, address: UdpAddress) -> None:
        super().__init__(name)
        self._opening = Opening(Kind.DATAGRAMS)
        self._queue: deque[bytes] = deque()
        self._queued_bytes = self._datagrams = self._queue_drops = self._kernel_drops = 0
        self._socket = address.open_socket()
        try:
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        with suppress(OSError):  # room for a burst between two polls, if the system grants it
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * QUEUE_BYTES)

    def poll(self) -> None:
        with suppress(OSError):  # nothing is waiting
            for _ in range(_DATAGRAMS_PER_POLL):
                self._queue.append(self._socket.recv(_LARGEST_DATAGRAM_BYTES))
                self._queued_bytes += len(self._queue[-1]) + _BOOKKEEPING_BYTES
                while self._queued_bytes > QUEUE_BYTES:
                    self.read()
                    self._queue_drops += 1

    def read(self, most_bytes: int = PIECE_BYTES) -> bytes | None:
        if not self._queue:
            return None
        self._queued_bytes -= len(self._queue[0]) + _BOOKKEEPING_BYTES
        return self._queue.popleft()

    def acknowledge(self, payload_bytes: int) -> None:
        super().acknowledge(payload_bytes)
        self._datagrams += 1

    def close(self) -> None:
        self._count_kernel_drops()
        self._socket.close()

    def summary(self) -> dict[str, Any]:
        self._count_kernel_drops()
        drops = self._queue_drops + self._kernel_drops
        return super().summary() | {"drops": drops, "datagrams": self._datagrams, "queued": len(self._queue)}

    def _count_kernel_drops(self) -> None:
        if sys.platform == "linux":
            with suppress(OSError, struct.error):  # closed already, or an old kernel
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
                self._kernel_drops = struct.unpack("9I", counters)[-1]
