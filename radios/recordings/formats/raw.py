"""Samples with no header. Their name, or a PortaPack's side file, says how to read them."""

import re

from radios.recordings.dataset import Dataset, Fact, ReadOptions, Trust
from radios.recordings.formats import names
from radios.recordings.formats.compression import side_file
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile

_PORTAPACK_SUFFIXES = (".c8", ".c16")
_PORTAPACK_RATE = re.compile(rb"^sample_rate *= *(\d{1,12})\s*$", re.MULTILINE)


def read(source: InputFile, options: ReadOptions) -> Dataset:
    return interleaved(
        source, options, lambda: [ByteRange(0)], names.encoding_in(source.name), _portapack_rate(source)
    )


def _portapack_rate(source: InputFile) -> Fact[float] | None:
    if source.suffix not in _PORTAPACK_SUFFIXES:
        return None
    side = side_file(source, f"{source.stem}.TXT") or side_file(source, f"{source.stem}.txt")
    if side and (match := _PORTAPACK_RATE.search(side.read_at(0, 4096))):
        return Fact(float(match[1]), Trust.STATED, side.name, is_noted=True)
    return None
