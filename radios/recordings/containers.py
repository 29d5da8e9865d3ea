"""The headers of WAV and .npy files. The libraries' readers load or map the whole file, which may be huge."""

import math
import struct
import tokenize
from typing import IO

import numpy as np

from radios.recordings.dataset import ByteRange, Dataset, Encoding, FormatError

_WAV_PCM, _WAV_FLOAT, _WAV_EXTENSIBLE = 1, 3, 0xFFFE
_WAV_ENCODINGS = {
    (_WAV_PCM, 8): Encoding("u", 1),
    **{(_WAV_PCM, bits): Encoding("i", bits // 8) for bits in (16, 24, 32)},
    **{(_WAV_FLOAT, bits): Encoding("f", bits // 8) for bits in (32, 64)},
}
_WAV_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # left by a recorder that was killed, and by RF64
_WAV_MAX_CHUNKS = 100


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"


def is_npy(start: bytes) -> bool:
    return start.startswith(np.lib.format.MAGIC_PREFIX)


def read_wav(file: IO[bytes], size_bytes: int) -> Dataset:
    """Stereo, with I on the left."""
    description = b""
    position = 12
    for _ in range(_WAV_MAX_CHUNKS):
        if position + 8 > size_bytes:
            break
        file.seek(position)
        name, length = struct.unpack("<4sI", file.read(8))
        position += 8
        if name == b"fmt ":
            description = file.read(min(length, 26))
        elif name == b"data" and len(description) >= 16:
            stop = size_bytes if length in _WAV_UNKNOWN_SIZES else min(position + length, size_bytes)
            return Dataset(file, [ByteRange(position, stop)], *_describe_wav(description))
        position += length + length % 2
    raise FormatError("is a WAV file whose header is damaged or cut off: copy or record it again")


def _describe_wav(description: bytes) -> tuple[Encoding, float]:
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _WAV_EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    if channels != 2:
        layout = "is mono" if channels == 1 else f"has {channels} channels"
        raise FormatError(f"{layout}, but I and Q need stereo: record the baseband, not the audio")
    if (tag, bits) not in _WAV_ENCODINGS:
        raise FormatError(f"is a WAV file of type {tag} with {bits} bits: save it as PCM or floating point")
    return _WAV_ENCODINGS[tag, bits], float(rate_hz)


def read_npy(file: IO[bytes], size_bytes: int) -> Dataset:
    """A complex vector, or a real array of two columns. The user must give a real vector's format."""
    file.seek(0)
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, by_column, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise FormatError("is a .npy file whose header is damaged or cut off: save it again") from None
    axes = [length for length in (shape[::-1] if by_column else shape) if length != 1]
    is_complex = dtype.kind == "c"
    width_bytes = dtype.itemsize // 2 if is_complex else dtype.itemsize
    in_pairs = not is_complex and len(axes) == 2 and axes[1] == 2
    if dtype.kind not in "cfiu" or width_bytes > 8 or (len(axes) > 1 and not in_pairs):
        raise FormatError(f"holds a {dtype} array of shape {shape}: save the samples as one complex vector")
    encoding = Encoding("f" if is_complex else dtype.kind, width_bytes, dtype.str[0] == ">")
    start = file.tell()
    stop = min(start + max(math.prod(shape), 0) * dtype.itemsize, size_bytes)
    return Dataset(file, [ByteRange(start, stop)], encoding if is_complex or in_pairs else None)
