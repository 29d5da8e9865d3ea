"""Where a scan's samples come from, and what may help there when it finds no cell."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radios.cellsearch.plan import SampleStream
from radios.errors import BadInputError
from radios.recordings import Recording
from radios.recordings.inputs import STANDARD_INPUT

PLUTO_SCHEMES = ("ip:", "usb:")
EMULATOR_SCHEMES = ("tcp://", "ipc://")


@dataclass(frozen=True)
class ScanSource:
    stream: SampleStream
    place: str  # follows "no cell"
    advice: str
    carrier_hz: float | None = None
    is_recording: bool = False
    notes: tuple[str, ...] = ()
    replay_flags: tuple[str, ...] = ()


def offset_limit_hz(max_offset_khz: float) -> float:
    if not max_offset_khz >= 0:
        raise BadInputError(f"--max-offset-khz is {max_offset_khz:g}: give 0 or more, for either side")
    return 1e3 * max_offset_khz


def recorded(path: str, channel: int | None, **reading: Any) -> Generator[ScanSource]:
    """The channel that was asked for, or else each in turn. `reading` goes to `Recording`."""
    tries_each = channel is None and path != STANDARD_INPUT and not Path(path).is_fifo()
    with Recording(path, channel=channel, **reading) as recording:
        yield _describe(recording, channel, tries_each)
    for other in range(1, recording.channel_count if tries_each else 0):
        with Recording(path, channel=other, **reading) as recording:
            yield _describe(recording, other, tries_each)


def _describe(recording: Recording, channel: int | None, tries_each: bool) -> ScanSource:
    return ScanSource(
        SampleStream(recording.native_chunks(), recording.sample_rate_hz, recording.sample_count),
        f"in {recording.label}",
        recording.advice_for_every_channel if tries_each else recording.advice,
        is_recording=True,
        notes=tuple(recording.notes),
        replay_flags=(f"--channel {channel}",) if channel else (),
    )
