"""The messages between a station and the emulator: one ZeroMQ frame each, with a 16-byte header.

Little-endian: "CIAL", version (u8), kind (u8), flags (u16), sample index (u64). Then raw cf32, JSON or text.
"""

import struct
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from phy.arrays import ComplexArray, energy
from phy.numerology import HALF_FRAME_SAMPLES
from phy.resample import audible_span
from radios.scenario import Scenario

VERSION = 1
DEFAULT_URI = "tcp://127.0.0.1:5710"

LOOK_AHEAD_SAMPLES = 64  # the filters' precursors and two resamplers
MIN_LEAD_SAMPLES = HALF_FRAME_SAMPLES + LOOK_AHEAD_SAMPLES
MAX_LEAD_SAMPLES = 64 * HALF_FRAME_SAMPLES
MAX_MESSAGE_BYTES = 128 * 1024
MAX_TEXT_BYTES = 4096
MAX_AMPLITUDE = 1e4  # of I or Q: 80 dB over the macro, and far from overflowing anyone's arithmetic

# ZeroMQ's own thread answers pings, so a busy process stays connected and a frozen one does not.
PING_EVERY_S = 0.5
PROBE_EVERY_S = 0.25
FROZEN_AFTER_S = 8.0
STALLED_AFTER_S = 600.0  # for a process that answers pings and nothing else

# The keys that shape the frame. The others are a station's own business, or the emulator's.
SHARED_KEYS = ["air.profile", "air.carrier_hz", "macro.cell_id", "macro.users"]
SHARED_KEYS += ["small.cells", "small.quiet_every"]
UNSAID_SETTINGS = {"macro.downlink": "private"}  # what a hello that lacks one of these keys means

_HEADER = struct.Struct("<4sBBHQ")
_ZEROS = struct.Struct("<II")
_MAGIC = b"CIAL"
_Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.]{1,64}$")]


class ProtocolError(ValueError):
    """A message that cannot be used. The text completes "it sent ..."."""


class Hello(BaseModel):
    """A station asks to join. `token` tells its own earlier connection from a rival's."""

    model_config = ConfigDict(frozen=True, strict=True)

    name: _Word
    token: _Word
    lead_samples: int
    settings: dict[_Word, int | float | _Word]


@dataclass(slots=True)  # not frozen, which is slow to make
class Samples:
    """`index` counts the samples before these since joining. An answer has the index of what it answers.

    Users send next to nothing, so the zeros on either side of `samples` are only counted.
    """

    index: int
    samples: ComplexArray
    done: bool = False
    zeros: tuple[int, int] = (0, 0)

    @property
    def count(self) -> int:
        return len(self.samples) + sum(self.zeros)


@dataclass(frozen=True)
class _Text:
    text: str = ""


class Welcome(_Text):
    """Its text names this run of the emulator."""


class Refusal(_Text):
    """Its text says why the station may not join, or was dropped."""


class Probe(_Text):
    """It needs no answer. Any text names whom the emulator has long been waiting for."""


class End(_Text):
    """Either side leaves in good order."""


Message = Hello | Samples | Welcome | Refusal | Probe | End
_HELLO, _SAMPLES = 1, 2
_TEXT_KINDS: dict[int, type[Welcome | Refusal | Probe | End]] = {3: Welcome, 4: Refusal, 5: Probe, 6: End}
_KIND_OF_TEXT = {message: kind for kind, message in _TEXT_KINDS.items()}


def shared_settings(scenario: Scenario) -> dict[str, int | float | str]:
    """The values on which a station and the emulator must agree."""
    values = {key: attrgetter(key)(scenario) for key in (*SHARED_KEYS, *UNSAID_SETTINGS)}
    return {key: value for key, value in values.items() if value != UNSAID_SETTINGS.get(key)}


def answer(index: int, samples: ComplexArray, done: bool) -> Samples:
    """A station's samples, less the zeros on either side."""
    samples = np.ascontiguousarray(samples, np.complex64)
    start, end = audible_span(samples)
    return Samples(index, samples[start:end], done, (start, len(samples) - end))


def encode(message: Message) -> bytes:
    if isinstance(message, Samples):
        header = _HEADER.pack(_MAGIC, VERSION, _SAMPLES, int(message.done), message.index)
        samples = np.ascontiguousarray(message.samples, "<c8")
        return b"".join([header, _ZEROS.pack(*message.zeros), samples.data])
    if isinstance(message, Hello):
        return _HEADER.pack(_MAGIC, VERSION, _HELLO, 0, 0) + message.model_dump_json().encode()
    header = _HEADER.pack(_MAGIC, VERSION, _KIND_OF_TEXT[type(message)], 0, 0)
    return header + message.text.encode()[:MAX_TEXT_BYTES]


def decode(data: bytes | memoryview) -> Message:
    """Raises ProtocolError, and nothing else, for anything that `encode` could not have made."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message of {len(data)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    if len(data) < _HEADER.size or data[: len(_MAGIC)] != _MAGIC:
        raise ProtocolError("something that is not a cia-link message")
    _, version, kind, flags, index = _HEADER.unpack_from(data)
    if version != VERSION:
        raise ProtocolError(f"protocol version {version}, not {VERSION}: install one release on both sides")
    body = memoryview(data)[_HEADER.size :]
    if kind == _SAMPLES:
        if len(body) % 8 or not body:
            raise ProtocolError(f"{len(body)} bytes, which are not whole cf32 samples")
        samples = np.frombuffer(body, "<c8", offset=_ZEROS.size)
        samples = samples.astype(np.complex64, copy=not samples.flags.behaved)
        return Samples(index, samples, bool(flags & 1), _ZEROS.unpack_from(body))
    if len(body) > MAX_TEXT_BYTES:
        raise ProtocolError(f"{len(body)} bytes of text, over the limit of {MAX_TEXT_BYTES}")
    if kind == _HELLO:
        try:
            return Hello.model_validate_json(bytes(body))
        except ValidationError:
            raise ProtocolError("a malformed request to join") from None
    if kind not in _TEXT_KINDS:
        raise ProtocolError(f"a message of unknown kind {kind}")
    # It ends up on a terminal, so control characters go.
    return _TEXT_KINDS[kind]("".join(filter(str.isprintable, str(body, "utf-8", "replace"))))


def is_sendable(samples: ComplexArray) -> bool:
    """Whether complex64 samples are finite and within MAX_AMPLITUDE."""
    surely_small = energy(samples) <= MAX_AMPLITUDE**2
    return surely_small or bool(np.abs(samples.view(np.float32)).max() <= MAX_AMPLITUDE)
