"""Which reader takes a file. Its content decides, and a file that none claims is raw samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from radios.recordings import sigmf_files
from radios.recordings.dataset import EMPTY, Dataset, FormatError, ReadOptions
from radios.recordings.formats import (
    archives,
    compression,
    foreign,
    gnuradio,
    hdf5,
    matlab,
    names,
    numpy_files,
    raw,
    sdrangel,
    text,
    wav,
)
from radios.recordings.inputs import InputFile

_HEAD_BYTES = 2**16
_MAX_DEPTH = 4

Claim = Callable[[InputFile, bytes], bool]  # given the file's first bytes
Reader = Callable[[InputFile, ReadOptions], Dataset]


def read_any(source: InputFile, options: ReadOptions) -> Dataset:
    """A rate in the file's name counts where its content states none."""
    if source.depth > _MAX_DEPTH:
        raise FormatError(f"is packed more than {_MAX_DEPTH} times over: unpack it")
    head = source.read_at(0, _HEAD_BYTES)
    if not head:
        raise FormatError(EMPTY)
    read = next((read for claims, read in _READERS if claims(source, head)), raw.read)
    dataset = read(source, options)
    return replace(dataset, rate_hz=dataset.rate_hz or names.rate_in(source.name))


# The first to claim a file reads it. Those that unpack hand what they find back to `read_any`.
_READERS: list[tuple[Claim, Reader]] = [
    (sigmf_files.is_data, sigmf_files.read_data),
    (compression.claims, partial(compression.read, read_any)),
    (sigmf_files.is_meta, sigmf_files.read_meta),
    (archives.is_zip, partial(archives.read_zip, read_any)),
    (archives.is_tar, partial(archives.read_tar, read_any)),
    (wav.claims, wav.read),
    (numpy_files.is_npy, numpy_files.read_npy),
    (hdf5.claims, hdf5.read),
    (matlab.is_version_5, matlab.read_version_5),
    (matlab.is_version_4, matlab.read_version_4),
    (sdrangel.claims, sdrangel.read),
    (gnuradio.is_detached, gnuradio.read_detached),
    (gnuradio.is_inline, gnuradio.read_inline),
    (foreign.claims, foreign.refuse),
    (text.claims, text.read),
]
