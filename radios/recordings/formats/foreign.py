"""Files that are known not to be raw samples, but have no reader here."""

import re
from typing import NoReturn

from radios.recordings.dataset import FormatError, ReadOptions
from radios.recordings.inputs import InputFile

_AS_WAV = "convert it with `sox FILE out.wav`"
_AS_NUMPY = "save the samples with numpy.save"
# A short signature is matched with the fields that follow it, so that no samples match by chance.
_KINDS = [
    (rb"7z\xbc\xaf\x27\x1c\x00", "a 7z archive", "unpack it with `7z x`"),
    (rb"Rar!\x1a\x07(\x00|\x01\x00)", "a RAR archive", "unpack it with `unrar x`"),
    (
        # The descriptor gives the length of the header, after which a block of at most 128 KiB begins.
        rb"\x28\xb5\x2f\xfd([\0\x04\x20\x24].|[\x60\x64]..|[\x40\x44]...|[\xa0\xa4].{4}|[\x80\x84].{5}|[\xc0\xc4].{9})"
        rb"..[\0-\x10]",
        "compressed with zstd",
        "unpack it with `zstd -d`",
    ),
    (rb"\x04\x22\x4d\x18[\x40-\x7d][\x40\x50\x60\x70]", "compressed with LZ4", "unpack it with `lz4 -d`"),
    (rb"fLaC[\0\x80]\0\0\x22", "a FLAC file", "convert it to WAV with `flac -d`"),
    (rb"OggS\0\x02\0{8}", "Ogg audio", "record the baseband without loss, as WAV"),
    (rb"riff\x2e\x91\xcf\x11", "a Wave64 file", _AS_WAV),
    (rb"RIFX.{4}WAVE", "a big-endian WAV file", "convert it with `sox FILE -L out.wav`"),
    (rb"FORM.{4}AIF[FC]", "an AIFF file", _AS_WAV),
    (rb"# Created by Octave|Octave-1-[LB]", "in Octave's own format", "load it, and save it with `save -v7`"),
    (rb"\x80[\x04\x05]\x95.{3}\0{5}[\x8c}\](]", "a Python pickle", _AS_NUMPY),
    (rb"PAR1\x15[\0\x04\x06]\x15", "a Parquet table", _AS_NUMPY),
    (rb"TDSm.\0\0\0[\x68\x69]\x12\0\0", "a TDMS file", _AS_NUMPY),
    (rb"BLUE(EEEI|IEEE){2}", "a Midas BLUE file", "convert it with `sigmf_convert`"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Office document", "save the table as CSV"),
    (rb"center_frequency=\d+\s+sample_rate=", "a PortaPack's side file", "give the .C16 or .C8 beside it"),
]


def claims(source: InputFile, head: bytes) -> bool:
    return _diagnosis(head) is not None


def refuse(source: InputFile, options: ReadOptions) -> NoReturn:
    raise FormatError(_diagnosis(source.read_at(0, 64)))


def _diagnosis(head: bytes) -> str | None:
    found = (f"is {kind}: {fix}" for start, kind, fix in _KINDS if re.match(start, head[:64], re.DOTALL))
    return next(found, None)
