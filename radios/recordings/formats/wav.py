"""WAV and RF64, with I on the left. The libraries' readers trust a length that wraps at 4 GiB."""

import logging
import re
import struct
from collections.abc import Iterator

from radios.recordings.dataset import Dataset, Encoding, Fact, FormatError, ReadOptions, Trust
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_PCM, 8): Encoding("u", 1),
    **{(_PCM, bits): Encoding("i", bits // 8) for bits in (16, 24, 32)},
    **{(_FLOAT, bits): Encoding("f", bits // 8) for bits in (32, 64)},
}
_CHUNK_HEADER = struct.Struct("<4sI")
_MAX_CHUNKS = 100
_WRAP_BYTES = 2**32
_UNKNOWN_LENGTHS = (0, _WRAP_BYTES - 1)  # left by a recorder that was killed or wrote to a pipe, and by RF64
_TAIL_BYTES = 2**16  # searched for chunks, where the length does not say where they start
_MIN_SAMPLE_BYTES = 512  # fewer after the stated end are padding or a tag
_KNOWN_CHUNK = re.compile(rb"LIST|auxi|[iI][dD]3 |cue |bext|iXML|JUNK|PEAK|smpl|_PMX")

_log = logging.getLogger(__name__)


def claims(source: InputFile, head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read(source: InputFile, options: ReadOptions) -> Dataset:
    description, long_length = b"", 0
    position = 12
    for _ in range(_MAX_CHUNKS):
        header = source.read_at(position, _CHUNK_HEADER.size)
        if len(header) < _CHUNK_HEADER.size:
            break
        name, length = _CHUNK_HEADER.unpack(header)
        position += len(header)
        if name == b"fmt ":
            description = source.read_at(position, min(length, 26))
        elif name == b"ds64":
            long_length = int.from_bytes(source.read_at(position + 8, 8), "little")
        elif name == b"data" and len(description) >= 16:
            stated_bytes = long_length if length in _UNKNOWN_LENGTHS else length
            return _dataset(source, options, description, position, stated_bytes)
        position += length + length % 2
    raise FormatError("is a WAV file whose header is damaged or cut off: copy or record it again")


def _dataset(
    source: InputFile, options: ReadOptions, description: bytes, start_byte: int, stated_bytes: int
) -> Dataset:
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    if channels % 2 or not channels:
        layout = "is mono" if channels == 1 else f"has {channels} channels"
        raise FormatError(f"{layout}, but I and Q need stereo: record the baseband, not the audio")
    if (tag, bits) not in _ENCODINGS:
        raise FormatError(f"is a WAV file of type {tag} with {bits} bits: save it as PCM or floating point")
    encoding = _ENCODINGS[tag, bits]

    def ranges() -> Iterator[ByteRange]:
        if source.size_bytes is None or not source.seeks_quickly:
            yield from _stream_ranges(source, start_byte, stated_bytes, channels * encoding.width_bytes)
        else:
            yield ByteRange(start_byte, _end_of_samples(source, start_byte, stated_bytes, source.size_bytes))

    stated = Fact(encoding, Trust.STATED, "its header"), Fact(float(rate_hz), Trust.STATED, "its header")
    return interleaved(source, options, ranges, *stated, channels // 2)


def _end_of_samples(source: InputFile, start_byte: int, stated_bytes: int, size_bytes: int) -> int:
    stated_stop = start_byte + stated_bytes
    if stated_stop > size_bytes:
        return size_bytes
    last_stop = size_bytes - (size_bytes - stated_stop) % _WRAP_BYTES
    if (stated_bytes or last_stop > stated_stop) and _holds_no_samples(source, last_stop):
        stop_byte = last_stop
    else:
        tail_start = max(stated_stop, size_bytes - _TAIL_BYTES)
        found = _KNOWN_CHUNK.finditer(source.read_at(tail_start, _TAIL_BYTES))
        starts = (tail_start + match.start() for match in found)
        stop_byte = next((start for start in starts if _chunks_end_the_file(source, start)), size_bytes)
    if stated_bytes and stop_byte > stated_stop:
        _warn_of_length(source, stated_bytes)
    return stop_byte


def _stream_ranges(
    source: InputFile, start_byte: int, stated_bytes: int, frame_bytes: int
) -> Iterator[ByteRange]:
    """A stream cannot be looked at from its end, so look at what follows each place where it could stop."""
    if not stated_bytes:
        yield ByteRange(start_byte)
        return
    stop_byte = start_byte + stated_bytes
    while True:
        whole_stop = stop_byte - (stop_byte - start_byte) % frame_bytes
        yield ByteRange(start_byte, whole_stop)
        if _holds_no_samples(source, stop_byte):
            return
        if stop_byte - start_byte == stated_bytes:
            _warn_of_length(source, stated_bytes)
        start_byte, stop_byte = whole_stop, stop_byte + _WRAP_BYTES


def _holds_no_samples(source: InputFile, start_byte: int) -> bool:
    """Whether the rest of the file is chunks, a tag or padding."""
    rest = source.read_at(start_byte, _TAIL_BYTES)
    is_padding = len(rest) < _MIN_SAMPLE_BYTES or (len(rest) < _TAIL_BYTES and not rest.strip(b"\0"))
    if is_padding or _KNOWN_CHUNK.match(rest) or re.match(rb"ID3[\x02-\x04]\0", rest):
        return True
    name, length = _CHUNK_HEADER.unpack_from(rest)
    if length > _TAIL_BYTES and not source.seeks_quickly:  # too far to look ahead and come back
        return bool(name.isalpha() and length < 2**24)
    return _chunks_end_the_file(source, start_byte)


def _chunks_end_the_file(source: InputFile, start_byte: int) -> bool:
    for _ in range(_MAX_CHUNKS):
        header = source.read_at(start_byte, _CHUNK_HEADER.size)
        if len(header) < _CHUNK_HEADER.size or not re.match(rb"[ -~]{4}", header):
            return not header and bool(source.read_at(start_byte - 2, 1))  # the last pad byte may be missing
        length = _CHUNK_HEADER.unpack(header)[1]
        start_byte += len(header) + length + length % 2
    return False


def _warn_of_length(source: InputFile, stated_bytes: int) -> None:
    _log.warning(
        "%s has more samples than the %d bytes in its header, which wraps at 4 GiB; all are read",
        source.label,
        stated_bytes,
    )
