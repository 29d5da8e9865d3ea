"""gzip, xz and bzip2, unpacked as they are read."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

from radios.recordings.dataset import Dataset, ReadOptions
from radios.recordings.inputs import InputFile, seekable

_GZIP_MAGIC = b"\x1f\x8b\x08"
_CODECS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    ".gz": (_GZIP_MAGIC, gzip.open),
    ".xz": (rb"\xfd7zXZ\x00\x00[\x00\x01\x04\x0a]", lzma.open),
    ".bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
}
SUFFIXES = (*_CODECS, ".gzip", ".tgz")


def claims(source: InputFile, head: bytes) -> bool:
    if head.startswith(_GZIP_MAGIC) and source.suffix not in SUFFIXES:
        return _inflates(head)  # raw samples can start with three such bytes
    return any(re.match(magic, head) for magic, _ in _CODECS.values())


def read(
    read_any: Callable[[InputFile, ReadOptions], Dataset], source: InputFile, options: ReadOptions
) -> Dataset:
    return read_any(_unpacked(source), options)


def side_file(source: InputFile, name: str) -> InputFile | None:
    """The file of that name beside this one, which may have been compressed with it."""
    if plain := source.beside(name):
        return plain
    packed = next(filter(None, (source.beside(name + suffix) for suffix in _CODECS)), None)
    return packed and _unpacked(packed)


def _unpacked(source: InputFile) -> InputFile:
    head = source.read_at(0, 512)
    unpack = next((unpack for magic, unpack in _CODECS.values() if re.match(magic, head)), gzip.open)

    def start() -> Any:
        return unpack(source.cursor())

    name = source.stem if source.suffix in SUFFIXES else source.name
    file = seekable(start(), start)
    if "." not in name:
        name = _name_in_gzip(head) or name
    return replace(source, file=file, name=name, size_bytes=None, seeks_quickly=False, depth=source.depth + 1)


def _name_in_gzip(head: bytes) -> str:
    """gzip may have kept the name of the file that it packed, which a pipe has lost."""
    has_only_a_name = head.startswith(_GZIP_MAGIC + b"\x08")
    return head[10:].partition(b"\0")[0].decode("latin-1") if has_only_a_name else ""


def _inflates(head: bytes) -> bool:
    inflater = zlib.decompressobj(wbits=31)
    try:
        return bool(inflater.decompress(head, 2**16)) or inflater.eof
    except zlib.error:
        return False
