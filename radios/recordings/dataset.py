"""What every kind of file comes down to: I and Q in turn, and what is known about them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from enum import IntEnum
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from phy.arrays import RealArray
from phy.numerology import HALF_FRAME_SAMPLES
from radios.errors import BadInputError

FORMAT_NAMES = "cf32, cf64, ci32, ci16, ci8 or cu8"
MIN_RATE_HZ = 1.1e6  # the six central resource blocks are 1.095 MHz wide
MAX_RATE_HZ = 125e6
READ_SAMPLES = 16 * HALF_FRAME_SAMPLES  # at a time, over all channels
EMPTY = "is empty: it holds no samples, so record it again"

_ALIASES = {"fc32": "cf32", "fc64": "cf64", "cs16": "ci16", "sc16": "ci16", "cs8": "ci8", "sc8": "ci8"}
_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")
_FLAGS = ("--sample-rate", "--format", "--array", "--channel", "--swap-iq", "--offset-khz")  # of ReadOptions
_MAX_LISTED = 12
_Value = TypeVar("_Value")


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
        order = ">" if self.big_endian else "<"
        return as_floats(np.frombuffer(content, f"{order}{self.kind}{self.width_bytes}"))


def as_floats(stored: NDArray[Any]) -> RealArray:
    """Unsigned values are centred on zero."""
    values: RealArray = stored.astype(np.promote_types(stored.dtype, np.float32))
    if stored.dtype.kind == "u":
        values -= (256**stored.itemsize - 1) / 2
    return values


def is_usable_rate(rate_hz: float) -> bool:
    return MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ


class Trust(IntEnum):
    """How surely a format or a rate is known."""

    ASSUMED = 0
    GUESSED = 1  # from a suffix that many tools use
    NAMED = 2  # by a tool's convention for names
    STATED = 3  # by a header or a side file
    GIVEN = 4  # by the user


@dataclass(frozen=True)
class Fact(Generic[_Value]):
    """A format or a rate, and how it is known."""

    value: _Value
    trust: Trust
    witness: str = ""  # "its header"; none for what needs none, such as an array's type
    is_noted: bool = False  # whether the user is told even when all goes well
    overrules: "Fact[_Value] | None" = None


@dataclass(frozen=True)
class ReadOptions:
    """How the user wants a recording read. `Recording` describes each."""

    sample_rate_hz: float | None = None
    sample_format: str | None = None
    array: str | None = None
    channel: int | None = None
    swap_iq: bool = False
    offset_hz: float = 0.0

    def refuse_for_a_radio(self, uri: str) -> None:
        given = [
            flag
            for flag, value, default in zip(_FLAGS, astuple(self), astuple(ReadOptions()), strict=True)
            if value != default
        ]
        if given:
            raise BadInputError(f"{uri} is a radio, not a recording: leave out {' and '.join(given)}")

    @property
    def encoding(self) -> Encoding | None:
        if self.sample_format is None:
            return None
        if encoding := Encoding.named(self.sample_format):
            return encoding
        raise BadInputError(f"--format {self.sample_format!r} is unknown: give {FORMAT_NAMES}")

    def channel_of(self, count: int) -> int:
        if not 0 <= (self.channel or 0) < count:
            fix = f"give --channel 0 to {count - 1}" if count > 1 else "leave out --channel"
            raise FormatError(f"has no channel {self.channel}: {fix}")
        return self.channel or 0


@dataclass(frozen=True)
class Dataset:
    """The samples that were picked from an open file. What the file doesn't say is None."""

    values: Callable[[], Iterator[RealArray | None]]  # I and Q in turn, from the start; None is a gap
    sample_count: int | None
    form: Fact[str]  # how I and Q are stored
    rate_hz: Fact[float] | None = None
    channel_count: int = 1
    part: str | None = None  # which of a container's arrays, columns or members it is
    metadata: dict[str, Any] = field(default_factory=dict)


class FormatError(ValueError):
    """A file cannot be read. The message follows the file's name, and gives the cause and the fix."""


class ChoiceError(FormatError):
    """The user must say which part of a container is meant."""

    def __init__(self, problem: str, names: Sequence[str]) -> None:
        super().__init__(f"{problem}: give --array with one of {listed(names)}")
        self.problem, self.names = problem, names


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, names[:_MAX_LISTED])) + more
