"""zip and tar. The recording in one is read in place, and nothing is unpacked to a file of its name."""

import bz2
import lzma
import re
import struct
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from radios.recordings.dataset import ChoiceError, Dataset, FormatError, ReadOptions
from radios.recordings.formats import compression, names, numpy_files
from radios.recordings.inputs import InputFile, seekable

_ReadAny = Callable[[InputFile, ReadOptions], Dataset]
_Members = dict[str, tuple[int, Callable[[], IO[bytes]]]]  # by path: the size, and how to open it

# Version, flags, a known method, time, checksum and sizes, and the length of a name. Or no member at all.
_ZIP_START = re.compile(
    rb"(?s)PK\x03\x04[\x00-\x3f].{3}[\x00\x08\x09\x0c\x0e\x5d-\x63]\x00.{16}(?!\0\0).[\0-\3]|PK\x05\x06\0{18}$"
)
_ZIP_LOCAL_HEADER = struct.Struct("<26xHH")
_META_SUFFIX = ".sigmf-meta"
_RECORDING_SUFFIXES = {
    ".wav",
    ".npy",
    ".npz",
    ".mat",
    ".h5",
    ".csv",
    ".tsv",
    ".sdriq",
    ".sigmf",
    ".sigmf-data",
}
_PAPERWORK_SUFFIXES = {".hdr", ".txt", ".md", ".pdf", ".json", ".png", ".jpg", ".log", ".m", ".py", ".grc"}


def is_zip(source: InputFile, head: bytes) -> bool:
    return bool(_ZIP_START.match(head)) or source.name.lower().endswith(".sigmf.zip")


def is_tar(source: InputFile, head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ") or source.suffix == ".sigmf"


def read_zip(read_any: _ReadAny, source: InputFile, options: ReadOptions) -> Dataset:
    source = source.with_quick_seeks()
    archive = source.resources.enter_context(zipfile.ZipFile(source.file))
    members: _Members = {
        each.filename: (each.file_size, partial(_open_zipped, source, archive, each))
        for each in archive.infolist()
        if not each.filename.endswith("/")
    }
    if members and all(path.endswith(".npy") for path in members):
        return numpy_files.read_npz({path: start for path, (_, start) in members.items()}, options)
    return _read_member(read_any, replace(source, seeks_quickly=False), members, options)


def read_tar(read_any: _ReadAny, source: InputFile, options: ReadOptions) -> Dataset:
    if not source.can_rewind:
        source = source.with_quick_seeks()
    archive = source.resources.enter_context(tarfile.open(fileobj=source.cursor(), mode="r:"))  # noqa: SIM115
    extract: Callable[[tarfile.TarInfo], Any] = archive.extractfile
    members: _Members = {each.name: (each.size, partial(extract, each)) for each in archive if each.isfile()}
    return _read_member(read_any, source, members, options)


def _read_member(read_any: _ReadAny, archive: InputFile, members: _Members, options: ReadOptions) -> Dataset:
    def member(folder: str, name: str) -> InputFile | None:
        if folder + name not in members:
            return None
        size_bytes, start = members[folder + name]
        inner = replace(archive, file=start(), name=name, size_bytes=size_bytes, depth=archive.depth + 1)
        return replace(inner, beside=partial(member, folder))

    recordings = _recordings(list(members))
    path, inner_array = _choose(recordings, list(members), options.array)
    folder, slash, name = path.rpartition("/")
    chosen = member(folder + slash, name)
    assert chosen is not None
    try:
        dataset = read_any(chosen, replace(options, array=inner_array))
    except ChoiceError as error:
        raise ChoiceError(error.problem, [f"{path}:{each}" for each in error.names]) from None
    if inner_array is not None and dataset.part is None:
        raise ChoiceError(f"has nothing named {options.array!r}", recordings)
    if dataset.part or options.array or not name.endswith(_META_SUFFIX):
        return replace(dataset, part=f"{path}:{dataset.part}" if dataset.part else path)
    return dataset  # a SigMF archive is one recording, and needs no remark


def _recordings(paths: list[str]) -> list[str]:
    """The members of the likeliest kind. macOS adds a hidden twin of each file."""
    visible = [path for path in paths if not PurePosixPath(path).name.startswith(".")]
    if described := [path for path in visible if path.endswith(_META_SUFFIX)]:
        return described
    suffixes = {path: PurePosixPath(path).suffix.lower() for path in visible}
    known = _RECORDING_SUFFIXES.union(compression.SUFFIXES)
    likely = [path for path in visible if suffixes[path] in known or names.encoding_in(path)]
    return likely or [path for path in visible if suffixes[path] not in _PAPERWORK_SUFFIXES] or visible


def _choose(recordings: list[str], paths: list[str], wanted: str | None) -> tuple[str, str | None]:
    """A member, and the array that is wanted within it."""
    if not recordings:
        raise FormatError("is an archive with no file in it: pack it again")
    if wanted is not None:
        for name, within in [(wanted, None), wanted.rpartition(":")[::2]]:
            alike = [
                path for path in recordings if name in (PurePosixPath(path).name, PurePosixPath(path).stem)
            ]
            if name in paths or len(alike) == 1:
                return name if name in paths else alike[0], within
    if len(recordings) > 1:
        problem = f"holds {len(recordings)} recordings" if wanted is None else f"has nothing named {wanted!r}"
        raise ChoiceError(problem, recordings)
    return recordings[0], wanted


def _open_zipped(source: InputFile, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1 or entry.compress_type not in _ZIP_METHODS:
        raise FormatError("is a zip file with a password or an unusual compression: unpack it first")
    start = partial(_ZIP_METHODS[entry.compress_type], source, archive, entry)
    return seekable(start(), start)


def _by_zipfile(source: InputFile, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    return archive.open(entry)


# zipfile unpacks all that it has read of the next two at once, which can be gigabytes.
def _bzip2(source: InputFile, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    return bz2.open(_packed_bytes(source, entry))


def _lzma(source: InputFile, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    packed = _packed_bytes(source, entry)
    header = packed.read(9).ljust(9, b"\0")
    settings = {"lc": header[4] % 9, "lp": header[4] // 9 % 5, "pb": header[4] // 45}
    dictionary_bytes = min(int.from_bytes(header[5:], "little"), max(entry.file_size, 4096))
    filters = [{"id": lzma.FILTER_LZMA1, "dict_size": dictionary_bytes, **settings}]
    return lzma.open(packed, format=lzma.FORMAT_RAW, filters=filters)


def _packed_bytes(source: InputFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    header = source.read_at(entry.header_offset, _ZIP_LOCAL_HEADER.size)
    if len(header) < _ZIP_LOCAL_HEADER.size:
        raise zipfile.BadZipFile
    start_byte = entry.header_offset + len(header) + sum(_ZIP_LOCAL_HEADER.unpack(header))
    return source.cursor(start_byte, start_byte + entry.compress_size)


_ZIP_METHODS = {
    zipfile.ZIP_STORED: _by_zipfile,
    zipfile.ZIP_DEFLATED: _by_zipfile,
    zipfile.ZIP_BZIP2: _bzip2,
    zipfile.ZIP_LZMA: _lzma,
}
