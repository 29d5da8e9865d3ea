"""Reading SigMF: a pair of files or an archive. Archives are read in place and never unpacked."""

import json
import tarfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from radios.recordings.dataset import FORMAT_NAMES, ByteRange, Dataset, Encoding, FormatError

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

EXTENSION = "cia_link"
EXTENSION_VERSION = "1.0.0"

_MAX_META_BYTES = 64 * 2**20  # over an hour of frame annotations


class _Extension(BaseModel):
    name: str
    version: str


class _Global(BaseModel, extra="allow"):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate")
    channels: int = Field(1, alias="core:num_channels")
    first_sample: NonNegativeInt = Field(0, alias="core:offset")
    trailing_bytes: NonNegativeInt = Field(0, alias="core:trailing_bytes")
    dataset: str | None = Field(None, alias="core:dataset")
    extensions: list[_Extension] = Field([], alias="core:extensions")


class _CaptureEntry(BaseModel):
    start: NonNegativeInt = Field(0, alias="core:sample_start")
    header_bytes: NonNegativeInt = Field(0, alias="core:header_bytes")
    global_index: int | None = Field(None, alias="core:global_index")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    after_gap: bool = Field(False, alias="cia_link:after_gap")

    def continues(self, previous: "_CaptureEntry") -> bool:
        if self.after_gap or self.frequency_hz not in (None, previous.frequency_hz):
            return False
        if self.global_index is None or previous.global_index is None:
            return True
        return self.global_index - previous.global_index == self.start - previous.start


class _Meta(BaseModel):
    overall: _Global = Field(alias="global")
    captures: list[_CaptureEntry] = []


def read_pair(meta_path: Path, resources: ExitStack) -> Dataset:
    with meta_path.open("rb") as file:
        meta = _parse(file)
    data_path = meta_path.parent / _data_name(meta, meta_path.name)
    if not data_path.is_file():
        raise FormatError(
            f"only describes the samples, and {data_path.name} is missing: put it in the same folder"
        )
    return _dataset(meta, resources.enter_context(data_path.open("rb")), data_path.stat().st_size)


def read_archive(path: Path, resources: ExitStack) -> Dataset:
    open_member: Callable[[str], IO[bytes] | None]
    if path.name.lower().endswith(".zip"):
        zipped = resources.enter_context(zipfile.ZipFile(path))
        sizes, open_member = {each.filename: each.file_size for each in zipped.infolist()}, zipped.open
    else:
        tar = resources.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes, open_member = {each.name: each.size for each in tar if each.isfile()}, tar.extractfile

    def member(name: str) -> IO[bytes]:
        file = open_member(name) if name in sizes else None
        if file is None:
            raise FormatError(f"is an archive without its samples, {name}: pack it again")
        return resources.enter_context(file)

    # macOS adds a hidden twin of each file to a tar.
    names = [
        name for name in sizes if name.endswith(META_SUFFIX) and not PurePosixPath(name).name.startswith("._")
    ]
    if len(names) != 1:
        raise FormatError(f"holds {len(names)} recordings, not one: unpack it and name a {META_SUFFIX} file")
    meta = _parse(member(names[0]))
    folder, slash, meta_name = names[0].rpartition("/")
    data_name = folder + slash + _data_name(meta, meta_name)
    return _dataset(meta, member(data_name), sizes[data_name])


def _parse(file: IO[bytes]) -> _Meta:
    content = file.read(_MAX_META_BYTES + 1)
    if len(content) > _MAX_META_BYTES:
        raise FormatError(f"has over {_MAX_META_BYTES >> 20} MiB of metadata: remove the annotations")
    try:
        return _Meta.model_validate_json(content.decode(json.detect_encoding(content), "replace"))
    except ValidationError as error:
        first = error.errors()[0]
        reason = ": ".join([*map(str, first["loc"][-1:]), first["msg"]])
        raise FormatError(
            f"has invalid SigMF metadata ({reason}): mend it, or give the {DATA_SUFFIX} file with --format"
        ) from None


def _data_name(meta: _Meta, meta_name: str) -> str:
    named = meta.overall.dataset
    return PurePosixPath(named).name if named else meta_name[: -len(META_SUFFIX)] + DATA_SUFFIX


def _dataset(meta: _Meta, file: IO[bytes], size_bytes: int) -> Dataset:
    overall = meta.overall
    encoding = Encoding.named(overall.datatype)
    if encoding is None:
        raise FormatError(
            f"has core:datatype {overall.datatype!r}, but complex samples are needed: {FORMAT_NAMES}"
        )
    if overall.channels != 1:
        raise FormatError(f"has {overall.channels} channels: save the one antenna that you want by itself")
    ranges = _ranges(meta, encoding, size_bytes - overall.trailing_bytes)
    return Dataset(file, ranges, encoding, overall.sample_rate_hz, _own_metadata(overall))


def _ranges(meta: _Meta, encoding: Encoding, stop_byte: int) -> list[ByteRange]:
    captures = sorted(meta.captures, key=lambda capture: capture.start) or [_CaptureEntry.model_validate({})]
    origin = meta.overall.first_sample if captures[0].start >= meta.overall.first_sample else 0
    ranges = []
    header_bytes = 0
    for index, capture in enumerate(captures):
        header_bytes += capture.header_bytes
        start = header_bytes + (capture.start - origin if index else 0) * encoding.sample_bytes
        stop = stop_byte
        if index + 1 < len(captures):
            stop = min(stop, header_bytes + (captures[index + 1].start - origin) * encoding.sample_bytes)
        ranges.append(
            ByteRange(start, max(start, stop), index > 0 and not capture.continues(captures[index - 1]))
        )
    return ranges


def _own_metadata(overall: _Global) -> dict[str, Any]:
    for extension in overall.extensions:
        if extension.name == EXTENSION and extension.version.split(".")[0] != EXTENSION_VERSION.split(".")[0]:
            raise FormatError(
                f"uses version {extension.version} of the {EXTENSION} extension, and this program knows "
                f"{EXTENSION_VERSION}: upgrade cia-link"
            )
    prefix = f"{EXTENSION}:"
    extras = overall.model_extra or {}
    return {key.removeprefix(prefix): value for key, value in extras.items() if key.startswith(prefix)}
