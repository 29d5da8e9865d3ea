"""Runs of bytes that hold I and Q in turn, and each channel in turn. Most files are that, behind a header."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from phy.arrays import RealArray
from radios.recordings.dataset import (
    FORMAT_NAMES,
    READ_SAMPLES,
    Dataset,
    Encoding,
    Fact,
    FormatError,
    ReadOptions,
    Trust,
)
from radios.recordings.inputs import InputFile

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ByteRange:
    start_byte: int
    stop_byte: int | None = None  # None is the end of the file
    after_gap: bool = False


def interleaved(
    source: InputFile,
    options: ReadOptions,
    ranges: Callable[[], Iterable[ByteRange]],
    stated: Fact[Encoding] | None,
    rate_hz: Fact[float] | None = None,
    channel_count: int = 1,
) -> Dataset:
    """A stream's `ranges` are taken one at a time, so each may be found by reading on from the last."""
    form = Fact(stated.value.name, stated.trust, stated.witness, stated.is_noted) if stated else None
    if encoding := options.encoding:
        form = Fact(encoding.name, Trust.GIVEN, overrules=form)
    elif stated and form:
        encoding = stated.value
    else:
        raise FormatError(f"does not say how its I and Q are stored: give --format {FORMAT_NAMES}")
    frames = _Frames(source, encoding, channel_count, options.channel_of(channel_count))
    if source.size_bytes is None:
        return Dataset(lambda: frames.read(ranges()), None, form, rate_hz, channel_count)
    whole, sample_count = frames.measure(ranges(), source.size_bytes)
    return Dataset(lambda: frames.read(whole), sample_count, form, rate_hz, channel_count)


class _Frames:
    """A frame is one sample of each channel."""

    def __init__(self, source: InputFile, encoding: Encoding, channel_count: int, channel: int) -> None:
        self._source, self._encoding = source, encoding
        self._channel_count, self._channel = channel_count, channel
        self._frame_bytes = encoding.sample_bytes * channel_count
        self._step_bytes = max(READ_SAMPLES // channel_count, 1) * self._frame_bytes

    def measure(self, ranges: Iterable[ByteRange], size_bytes: int) -> tuple[list[ByteRange], int]:
        """The ranges cut to the whole frames that the file holds, and the number of those."""
        whole, total, is_cut_off = [], 0, False
        for each in ranges:
            stop_byte = size_bytes if each.stop_byte is None else min(each.stop_byte, size_bytes)
            count, spare_bytes = divmod(max(stop_byte - each.start_byte, 0), self._frame_bytes)
            whole.append(replace(each, stop_byte=each.start_byte + count * self._frame_bytes))
            total, is_cut_off = total + count, is_cut_off or spare_bytes > 0
        if is_cut_off and total:
            self._warn_of_cut()
        return whole, total

    def read(self, ranges: Iterable[ByteRange]) -> Iterator[RealArray | None]:
        for each in ranges:
            if each.after_gap:
                yield None
            for content in self._contents(each.start_byte, each.stop_byte):
                values = self._encoding.decode(content)
                yield values.reshape(-1, self._channel_count, 2)[:, self._channel].ravel()

    def _contents(self, start_byte: int, stop_byte: int | None) -> Iterator[bytes]:
        while stop_byte is None or start_byte < stop_byte:
            wanted = self._step_bytes if stop_byte is None else min(self._step_bytes, stop_byte - start_byte)
            content = self._source.read_at(start_byte, wanted)
            if len(content) < wanted and self._source.size_bytes is not None:
                raise FormatError("became shorter while it was read: wait until it is written")
            if spare_bytes := len(content) % self._frame_bytes:
                self._warn_of_cut()
            yield content[: len(content) - spare_bytes]
            if len(content) < wanted:
                return
            start_byte += wanted

    def _warn_of_cut(self) -> None:
        _log.warning("%s: the last sample is cut off, so it is dropped", self._source.label)
