"""Where a scan's samples come from, and what may help there when it finds no cell."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radios.cellsearch.plan import SampleStream
from radios.recordings import Recording
from radios.recordings.inputs import STANDARD_INPUT


@dataclass(frozen=True)
class ScanSource:
    stream: SampleStream
    place: str  # follows "no cell"
    advice: str
    carrier_hz: float | None = None
    is_recording: bool = False
    notes: tuple[str, ...] = ()
    replay_flags: tuple[str, ...] = ()


def recorded(path: str, channel: int | None, **reading: Any) -> Generator[ScanSource]:
    """The channel that was asked for, or else each in turn. `reading` goes to `Recording`."""
    with Recording(path, channel=channel, **reading) as recording:
        yield _describe(recording, ())
    can_be_read_again = path != STANDARD_INPUT and not Path(path).is_fifo()
    if channel is None and can_be_read_again:
        for other in range(1, recording.channel_count):
            with Recording(path, channel=other, **reading) as recording:
                yield _describe(recording, (f"--channel {other}",))


def _describe(recording: Recording, replay_flags: tuple[str, ...]) -> ScanSource:
    stream = SampleStream(recording.native_chunks(), recording.sample_rate_hz, recording.sample_count)
    return ScanSource(
        stream,
        f"in {recording.label}",
        recording.advice,
        is_recording=True,
        notes=tuple(recording.notes),
        replay_flags=replay_flags,
    )
