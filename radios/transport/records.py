"""The byte stream's framing, which checks the payload from end to end.

A record is its type (one byte), the length of its body (two), the body, and a CRC-32 that runs on from the
record before. A stream is an opening, any number of pieces of payload and, if it ends, their SHA-256.
A receiver tries so many decodings that a transport block's CRC-24 alone would let some errors through.
"""

import hashlib
import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

from radios.errors import RunFailedError

VERSION = 1
PIECE_BYTES = 2048  # at most, of a file or a pipe; a datagram is one piece, whatever its size

_OPENING, _PIECE, _DIGEST = range(3)
_HEAD = struct.Struct(">BH")
_OPENING_BODY = struct.Struct(">BBqQ")
_CHECK_BYTES = 4


class Kind(IntEnum):
    PATTERN = 0
    BYTES = 1
    DATAGRAMS = 2


class Opening(NamedTuple):
    kind: Kind
    size: int | None = None  # in bytes, if the sender knows it
    first_byte: int = 0  # above zero when a pipe has been partly sent to an earlier receiver


class EndOfPayload(NamedTuple):
    """The payload is over, and its digest was right."""


class CorruptStreamError(ValueError):
    """The bytes are not what a `RecordWriter` wrote."""


class RecordWriter:
    def __init__(self) -> None:
        self._check = 0
        self._digest = hashlib.sha256()

    def opening(self, opening: Opening) -> bytes:
        size = -1 if opening.size is None else opening.size
        return self._record(_OPENING, _OPENING_BODY.pack(VERSION, opening.kind, size, opening.first_byte))

    def piece(self, data: bytes) -> bytes:
        self._digest.update(data)
        return self._record(_PIECE, data)

    def end(self) -> bytes:
        return self._record(_DIGEST, self._digest.digest())

    def _record(self, record_type: int, body: bytes) -> bytes:
        record = _HEAD.pack(record_type, len(body)) + body
        self._check = zlib.crc32(record, self._check)
        return record + self._check.to_bytes(_CHECK_BYTES)


class RecordReader:
    def __init__(self) -> None:
        self.framing_bytes = 0  # all that has been read besides payload
        self._buffer = bytearray()
        self._check = 0
        self._digest = hashlib.sha256()

    def feed(self, data: bytes) -> list[Opening | bytes | EndOfPayload]:
        """The records that `data` completes."""
        self._buffer += data
        records = []
        while len(self._buffer) >= _HEAD.size:
            record_type, length = _HEAD.unpack_from(self._buffer)
            end = _HEAD.size + length
            if record_type > _DIGEST or (record_type == _OPENING) != (self.framing_bytes == 0):
                raise CorruptStreamError("a record is out of place")
            if len(self._buffer) < end + _CHECK_BYTES:
                break
            self._check = zlib.crc32(self._buffer[:end], self._check)
            if self._buffer[end : end + _CHECK_BYTES] != self._check.to_bytes(_CHECK_BYTES):
                raise CorruptStreamError("a record fails its check")
            records.append(self._interpret(record_type, bytes(self._buffer[_HEAD.size : end])))
            self.framing_bytes += _HEAD.size + _CHECK_BYTES + (0 if record_type == _PIECE else length)
            del self._buffer[: end + _CHECK_BYTES]
        return records

    def _interpret(self, record_type: int, body: bytes) -> Opening | bytes | EndOfPayload:
        if record_type == _PIECE:
            self._digest.update(body)
            return body
        if record_type == _DIGEST:
            if body != self._digest.digest():
                raise CorruptStreamError("the payload's digest is wrong")
            return EndOfPayload()
        if len(body) != _OPENING_BODY.size or body[0] != VERSION or body[1] > max(Kind):
            raise RunFailedError(
                "the base station frames its data in another way: run one version at both ends"
            )
        _, kind, size, first_byte = _OPENING_BODY.unpack(body)
        return Opening(Kind(kind), None if size < 0 else size, first_byte)
