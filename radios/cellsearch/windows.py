"""A stream, cut into the stretches that one search takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray
from phy.lte.search import MAX_SEARCH_SAMPLES
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.chunk import Chunk

_OVERLAP_SAMPLES = FRAME_SAMPLES // 4  # at 1.92 Msps; holds a PBCH with its PSS and SSS
_MAX_SAMPLES = 1_200_000  # bounds a search's time and memory: 60 ms at 20 Msps


class SearchWindow(NamedTuple):
    start_sample: int
    samples: ComplexArray


class WindowCutter:
    """Its windows overlap, and span no gap."""

    def __init__(self, sample_rate_hz: float, start_sample: int = 0) -> None:
        stretch = sample_rate_hz / SAMPLE_RATE_HZ
        shortest, longest = (FRAME_SAMPLES + _OVERLAP_SAMPLES) * stretch, MAX_SEARCH_SAMPLES * stretch
        self.size = round(min(max(_MAX_SAMPLES, shortest), longest))
        self._hop = self.size - round(_OVERLAP_SAMPLES * stretch)
        self._start = self.stop_sample = start_sample
        self._held: list[ComplexArray] = []

    def push(self, chunk: Chunk) -> Iterator[SearchWindow]:
        """The windows that this chunk completes."""
        if chunk.after_gap:
            yield from self.flush()
        self._held.append(chunk.samples)
        self.stop_sample += len(chunk.samples)
        while self.stop_sample - self._start > self.size:
            held = self._held[0] if len(self._held) == 1 else np.concatenate(self._held)
            start, self._start, self._held = self._start, self._start + self._hop, [held[self._hop :]]
            yield SearchWindow(start, held[: self.size])

    def flush(self) -> Iterator[SearchWindow]:
        """What is left."""
        start, held, self._start, self._held = self._start, self._held, self.stop_sample, []
        if self.stop_sample > start:
            yield SearchWindow(start, np.concatenate(held))
