"""What every kind of file comes down to: runs of bytes that hold I and Q in turn."""

import re
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from phy.arrays import RealArray

FORMAT_NAMES = "cf32, cf64, ci32, ci16, ci8 or cu8"

_ALIASES = {"fc32": "cf32", "fc64": "cf64", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")


@dataclass(frozen=True)
class Encoding:
    """How one I or Q value is stored."""

    kind: str  # numpy's "f", "i" or "u"
    width_bytes: int
    big_endian: bool = False

    @classmethod
    def named(cls, name: str) -> "Encoding | None":
        """From a SigMF datatype, or another tool's name for one."""
        name = name.strip().lower().removeprefix(".")
        match = _DATATYPE.fullmatch(_ALIASES.get(name, name))
        return match and cls(match[1][0], int(match[1][1:]) // 8, match[2] == "_be")

    @property
    def name(self) -> str:
        return f"c{self.kind}{8 * self.width_bytes}{'_be' if self.big_endian else ''}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.width_bytes

    def decode(self, content: bytes) -> RealArray:
        """I and Q in turn, centred on zero and not scaled."""
        if self.width_bytes == 3:  # only in WAV, so signed and little-endian
            padded = np.zeros((len(content) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(content, np.uint8).reshape(-1, 3)
            return np.asarray(padded.view("<i4").ravel() >> 8, np.float32)
        stored = np.frombuffer(content, f"{'>' if self.big_endian else '<'}{self.kind}{self.width_bytes}")
        values: RealArray = stored.astype(np.promote_types(stored.dtype, np.float32))
        if self.kind == "u":
            values -= (256**self.width_bytes - 1) / 2
        return values


@dataclass(frozen=True)
class ByteRange:
    start_byte: int
    stop_byte: int
    after_gap: bool = False


@dataclass(frozen=True)
class Dataset:
    """An open file and what its header says. What it doesn't say is None."""

    file: IO[bytes]
    ranges: list[ByteRange]
    encoding: Encoding | None = None
    sample_rate_hz: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


class FormatError(ValueError):
    """A file cannot be read. The message follows the file's name, and gives the cause and the fix."""
