"""A recording in place of a radio."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES
from radios.chunk import Chunk
from radios.errors import BadInputError
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.recordings import Recording


class Replay:
    """A FrontEnd that gives a recording's samples as fast as they are taken, and discards what is sent.

    Its keywords are those of `Recording`.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        sample_rate_hz: float | None = None,
        sample_format: str | None = None,
        **more_options: Any,
    ) -> None:
        self._recording = Recording(
            path, sample_rate_hz=sample_rate_hz, sample_format=sample_format, **more_options
        )
        self.metadata, self.advice = self._recording.metadata, self._recording.advice
        self.label, self.notes = self._recording.label, self._recording.notes
        self._chunks = self._half_frames()
        lead_samples = self.metadata.get("lead_samples", DEFAULT_LEAD_SAMPLES)
        if not isinstance(lead_samples, int) or lead_samples < 0:
            self.close()
            raise BadInputError(
                f"{path} has cia_link:lead_samples {lead_samples!r}: it must be a count of samples"
            )
        self.lead_samples = lead_samples

    def receive(self) -> Chunk | None:
        return next(self._chunks, None)

    def send(self, samples: ComplexArray, done: bool = False) -> None:
        """Nothing listens."""

    def counters(self) -> dict[str, int]:
        return {}

    def close(self) -> None:
        self._chunks = iter(())
        self._recording.close()

    def _half_frames(self) -> Iterator[Chunk]:
        for chunk in self._recording.chunks():
            for start in range(0, len(chunk.samples), HALF_FRAME_SAMPLES):
                yield Chunk(chunk.samples[start : start + HALF_FRAME_SAMPLES], chunk.after_gap and start == 0)
