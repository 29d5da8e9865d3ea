"""GNU Radio's File Meta Sink: a header before each segment of samples, or all of them in a .hdr file."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from radios.recordings.dataset import (
    Dataset,
    Encoding,
    Fact,
    FormatError,
    ReadOptions,
    Trust,
    is_usable_rate,
)
from radios.recordings.formats import pmt
from radios.recordings.formats.compression import side_file
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile

# A dictionary (a plain pair in older versions) whose first key has the length of one of the header's.
_START = re.compile(rb"[\x07\x09]\x07\x02\x00(\x04(strt|cplx|type|size)|\x05bytes|\x07[ -~]{7})")
_WIDTHS_BY_TYPE = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 4: ("i", 8), 5: ("f", 4), 6: ("f", 8)}
_FIXED_BYTES = 149
_USUAL_BYTES = 171  # with the one extra that a USRP adds, rx_freq
_MAX_PARSED_BYTES = 2**16
_HEADER_SUFFIX = ".hdr"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _SegmentHeader:
    header_bytes: int
    data_bytes: int  # 0 until the segment is finished
    item_bytes: int
    encoding: Encoding
    is_complex: bool
    rate_hz: float
    time: tuple[int, float]  # whole seconds, and the fraction
    carrier_hz: Any

    def is_continued_by(self, later: "_SegmentHeader") -> bool:
        """A tag starts a segment without moving the time on, so only a jump forward means lost samples."""
        elapsed_s = later.time[0] - self.time[0] + later.time[1] - self.time[1]
        lost_samples = elapsed_s * self.rate_hz - self.data_bytes / self.item_bytes
        is_retuned = self.carrier_hz not in (None, later.carrier_hz) or later.rate_hz != self.rate_hz
        return lost_samples < 0.5 and not is_retuned


def is_inline(source: InputFile, head: bytes) -> bool:
    return bool(_START.match(head))


def is_detached(source: InputFile, head: bytes) -> bool:
    """Either file of the pair."""
    if is_inline(source, head):
        return source.suffix == _HEADER_SUFFIX
    headers = side_file(source, source.name + _HEADER_SUFFIX)
    return headers is not None and _header_at(headers, 0) is not None


def read_inline(source: InputFile, options: ReadOptions) -> Dataset:
    if first := _header_at(source, 0):
        encoding, rate_hz = _facts(first, "its GNU Radio header", options)
        return interleaved(source, options, lambda: _segments(source, inline=True), encoding, rate_hz)
    start_byte = _USUAL_BYTES + ((source.size_bytes or _USUAL_BYTES) - _USUAL_BYTES) % 8
    _log.warning(
        "%s has a damaged GNU Radio header; its first %d bytes are skipped", source.label, start_byte
    )
    guess = Fact(Encoding("f", 4), Trust.GUESSED, "GNU Radio's default", is_noted=True)
    return interleaved(source, options, lambda: [ByteRange(start_byte)], guess)


def read_detached(source: InputFile, options: ReadOptions) -> Dataset:
    if source.suffix == _HEADER_SUFFIX:
        data, headers = side_file(source, source.stem), source
    else:
        data, headers = source, side_file(source, source.name + _HEADER_SUFFIX) or source
    if data is None:
        raise FormatError(f"only describes the samples, and {source.stem} is missing: put it beside it")
    if (first := _header_at(headers, 0)) is None:
        raise FormatError(
            f"is a damaged GNU Radio header: give {source.stem} with --format and --sample-rate"
        )
    encoding, rate_hz = _facts(first, headers.name, options)
    if not is_usable_rate(rate_hz.value) and options.sample_rate_hz is None:
        # The sink writes whatever was typed into it, and the samples open well enough without this file.
        _log.warning("%s says %.10g samples a second, which is ignored", headers.label, rate_hz.value)
        return interleaved(data, options, lambda: _segments(headers, inline=False), encoding)
    return interleaved(data, options, lambda: _segments(headers, inline=False), encoding, rate_hz)


def _facts(first: _SegmentHeader, witness: str, options: ReadOptions) -> tuple[Fact[Encoding], Fact[float]]:
    if not first.is_complex and options.sample_format is None:
        raise FormatError(
            f"holds real values, as {witness} says: if they are I and Q in turn, "
            f"give --format {first.encoding.name}"
        )
    return Fact(first.encoding, Trust.STATED, witness, True), Fact(first.rate_hz, Trust.STATED, witness, True)


def _segments(headers: InputFile, inline: bool) -> Iterator[ByteRange]:
    header_start = data_stop = 0
    header, after_gap = _header_at(headers, 0), False
    while header:
        header_start += header.header_bytes
        data_start = header_start if inline else data_stop
        data_stop = data_start + header.data_bytes
        yield ByteRange(data_start, data_stop, after_gap)
        header_start = data_stop if inline else header_start
        following = _header_at(headers, header_start)
        if following is None and (not inline or header.data_bytes == 0):
            yield ByteRange(data_stop)  # the flow graph was killed before it wrote the length
        elif following is None and headers.read_at(header_start, 1):
            _log.warning(
                "%s has a damaged header at byte %d; the rest is ignored", headers.label, header_start
            )
        elif following and following.rate_hz != header.rate_hz:
            _log.warning("%s changes its rate at byte %d, which is not followed", headers.label, data_stop)
        after_gap = following is not None and not header.is_continued_by(following)
        header = following


def _header_at(source: InputFile, start_byte: int) -> _SegmentHeader | None:
    """None at the end of the file, and for anything but a sound header."""
    fixed = source.read_at(start_byte, _FIXED_BYTES)
    try:
        fields = pmt.read_dictionary(io.BytesIO(fixed))
        header_bytes, data_bytes, item_bytes = (int(fields[key]) for key in ("strt", "bytes", "size"))
        encoding, (seconds, fraction) = Encoding(*_WIDTHS_BY_TYPE[fields["type"]]), fields["rx_time"]
        is_complex, rate_hz, time = (
            bool(fields["cplx"]),
            float(fields["rx_rate"]),
            (int(seconds), float(fraction)),
        )
    except (ValueError, KeyError, TypeError, OverflowError):
        return None
    if not (_FIXED_BYTES <= header_bytes < 2**32 and 0 <= data_bytes < 2**56 and item_bytes > 0):
        return None
    extras = source.read_at(start_byte + _FIXED_BYTES, min(header_bytes - _FIXED_BYTES, _MAX_PARSED_BYTES))
    carrier_hz = None
    with suppress(ValueError):
        carrier_hz = pmt.read_dictionary(io.BytesIO(extras)).get("rx_freq")
    return _SegmentHeader(
        header_bytes, data_bytes, item_bytes, encoding, is_complex, rate_hz, time, carrier_hz
    )
