"""Reading SigMF: a pair of files, which may lie in an archive."""

import logging
from dataclasses import replace
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from radios.recordings.dataset import FORMAT_NAMES, Dataset, Encoding, Fact, FormatError, ReadOptions, Trust
from radios.recordings.formats import raw
from radios.recordings.formats.compression import side_file
from radios.recordings.formats.interleaved import ByteRange, interleaved
from radios.recordings.inputs import InputFile

if TYPE_CHECKING:
    from radios.recordings.sigmf_metadata import SigmfGlobal, SigmfMeta

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"

EXTENSION = "cia_link"
EXTENSION_VERSION = "1.0.0"

_WAV_CONVERTER = "Official SigMF WAV converter"
_WITNESS = "its metadata"

_log = logging.getLogger(__name__)


def is_meta(source: InputFile, head: bytes) -> bool:
    return source.suffix == META_SUFFIX or (head.lstrip().startswith(b"{") and b'"core:datatype"' in head)


def is_data(source: InputFile, head: bytes) -> bool:
    return source.suffix == DATA_SUFFIX


def read_meta(source: InputFile, options: ReadOptions) -> Dataset:
    return _dataset(*_pair(source), options)


def read_data(source: InputFile, options: ReadOptions) -> Dataset:
    """With --format, it is read even if its metadata is missing or unusable."""
    try:
        if meta_file := side_file(source, source.stem + META_SUFFIX):
            return read_meta(meta_file, options)
        raise FormatError(
            f"lacks its {source.stem}{META_SUFFIX}: put that in the same folder, or give --format"
        )
    except FormatError as error:
        if options.sample_format is None or options.channel:
            raise
        _log.warning("%s is read as raw samples, as it %s", source.label, str(error).rpartition(": ")[0])
    return raw.read(source, options)


def _pair(meta_file: InputFile) -> tuple["SigmfMeta", InputFile]:
    """Renaming a pair leaves core:dataset stale, so the metadata's own stem is tried after it."""
    from radios.recordings.sigmf_metadata import parse_metadata  # pydantic takes 0.1 s to import

    meta = parse_metadata(meta_file)
    names = [meta_file.stem + DATA_SUFFIX]
    if meta.overall.dataset:
        named = PurePosixPath(meta.overall.dataset)
        names = [named.name, *names, meta_file.stem + named.suffix]
    found = (side_file(meta_file, name) for name in names if name != meta_file.name)
    if data := next(filter(None, found), None):
        return meta, data
    raise FormatError(f"only describes the samples, and {names[0]} is missing: put the two files together")


def _dataset(meta: "SigmfMeta", data: InputFile, options: ReadOptions) -> Dataset:
    overall = meta.overall
    stated, channel_count = _layout(overall)
    encoding = stated or options.encoding
    if encoding is None:
        as_pairs = Encoding.named("c" + overall.datatype[1:])
        raise FormatError(
            f"has core:datatype {overall.datatype!r}, but complex samples are needed: if it holds I and Q "
            f"in turn, give --format {as_pairs.name if as_pairs else FORMAT_NAMES}"
        )
    if overall.trailing_bytes and data.size_bytes is None:
        data = data.with_quick_seeks()  # to learn where it ends
    stop_byte = None if data.size_bytes is None else data.size_bytes - overall.trailing_bytes
    ranges = _ranges(meta, encoding.sample_bytes * channel_count, stop_byte)
    is_noted = overall.datatype.startswith("r")
    form = Fact(stated, Trust.STATED, _WITNESS, is_noted) if stated else None
    rate_hz = None if overall.sample_rate_hz is None else Fact(overall.sample_rate_hz, Trust.STATED, _WITNESS)
    metadata = _own_metadata(overall)
    return replace(
        interleaved(data, options, lambda: ranges, form, rate_hz, channel_count), metadata=metadata
    )


def _layout(overall: "SigmfGlobal") -> tuple[Encoding | None, int]:
    """The encoding and the number of channels. Two real channels are I and Q, as a stereo WAV has them."""
    if not overall.datatype.startswith("r") or overall.channels % 2:
        return Encoding.named(overall.datatype), overall.channels
    if overall.datatype == "ri8" and overall.recorder == _WAV_CONVERTER:
        return Encoding("u", 1), overall.channels // 2  # it calls them signed, but leaves them as they were
    return Encoding.named("c" + overall.datatype[1:]), overall.channels // 2


def _ranges(meta: "SigmfMeta", frame_bytes: int, stop_byte: int | None) -> list[ByteRange]:
    captures = sorted(meta.captures, key=lambda capture: capture.start)
    if not captures:
        return [ByteRange(0, stop_byte)]
    origin = meta.overall.first_sample if captures[0].start >= meta.overall.first_sample else 0
    ranges = []
    header_bytes = 0
    for index, capture in enumerate(captures):
        header_bytes += capture.header_bytes
        start = header_bytes + (capture.start - origin if index else 0) * frame_bytes
        stop = stop_byte
        if index + 1 < len(captures):
            stop = header_bytes + (captures[index + 1].start - origin) * frame_bytes
            stop = stop if stop_byte is None else min(stop, stop_byte)
        ranges.append(ByteRange(start, stop, index > 0 and not capture.continues(captures[index - 1])))
    return ranges


def _own_metadata(overall: "SigmfGlobal") -> dict[str, Any]:
    for extension in overall.extensions:
        if extension.name == EXTENSION and extension.version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
            raise FormatError(
                f"uses version {extension.version} of the {EXTENSION} extension, and this program knows "
                f"{EXTENSION_VERSION}: upgrade cia-link"
            )
    prefix = f"{EXTENSION}:"
    extras = overall.model_extra or {}
    return {key.removeprefix(prefix): value for key, value in extras.items() if key.startswith(prefix)}
