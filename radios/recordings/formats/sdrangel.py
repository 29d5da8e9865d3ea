"""SDRangel's .sdriq: a header of 32 bytes, then samples of 16 bits, or of 24 bits in 32."""

import logging
import struct
import zlib

from radios.recordings.dataset import Dataset, Encoding, Fact, ReadOptions, Trust
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile

_HEADER = struct.Struct("<I16xI4xI")  # rate, (carrier, time), bits, (filler), CRC-32 of all before it
_ENCODINGS = {16: Encoding("i", 2), 24: Encoding("i", 4)}
_WITNESS = "its SDRangel header"

_log = logging.getLogger(__name__)


def claims(source: InputFile, head: bytes) -> bool:
    """It has no signature, but its checksum serves as one."""
    if len(head) < _HEADER.size or _HEADER.unpack_from(head)[1] not in _ENCODINGS:
        return False
    return _is_intact(head) or source.suffix == ".sdriq"


def read(source: InputFile, options: ReadOptions) -> Dataset:
    header = source.read_at(0, _HEADER.size)
    rate_hz, bits, _ = _HEADER.unpack(header)
    trust = Trust.STATED
    if not _is_intact(header):
        _log.warning("%s has a header with a wrong checksum; its rate may be wrong", source.label)
        trust = Trust.NAMED
    encoding = Fact(_ENCODINGS[bits], trust, _WITNESS, is_noted=True)
    rate = Fact(float(rate_hz), trust, _WITNESS, is_noted=True)
    return interleaved(source, options, lambda: [ByteRange(_HEADER.size)], encoding, rate)


def _is_intact(header: bytes) -> bool:
    return bool(zlib.crc32(header[: _HEADER.size - 4]) == _HEADER.unpack_from(header)[2])
