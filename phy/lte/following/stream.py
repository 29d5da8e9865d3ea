"""A stream of samples that is read as far as it is needed, and cut on a cell's clock."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.resample import resample, rotate

_MARGIN_SAMPLES = 64  # lets an excerpt be cut again, at a timing that is known better


class Excerpt(NamedTuple):
    """A half-frame's samples as they were recorded, and some more on either side."""

    first_sample: int
    samples: ComplexArray

    def cut(self, start_sample: float, step: float, offset_hz: float, turns: float) -> ComplexArray:
        """The 9600 values at start_sample + step·n, less an offset whose phase at the first is `turns`."""
        start = start_sample - self.first_sample
        if step == 1 and start == round(start):
            timed = self.samples[round(start) :][:HALF_FRAME_SAMPLES]
        else:
            timed = resample(self.samples, start, step, HALF_FRAME_SAMPLES)
        return rotate(timed, -turns, -offset_hz / SAMPLE_RATE_HZ)


class StreamBuffer:
    """Samples count from the stream's first. Those before it and after its last are zeros."""

    def __init__(self, pieces: Iterable[ComplexArray]) -> None:
        self._pieces = iter(pieces)
        self._held: ComplexArray = np.zeros(0, np.complex64)
        self._first_held = self._first_needed = 0

    def reach(self, stop_sample: int) -> int:
        """Read up to there. Returns it, or the end of the stream if that comes first."""
        stop, more = self._first_held + len(self._held), []
        while stop < stop_sample and (piece := next(self._pieces, None)) is not None:
            more.append(piece)
            stop += len(piece)
        if more:
            spent = min(self._first_needed - self._first_held, len(self._held))
            self._held = np.concatenate([self._held[spent:], *more], dtype=np.complex64)
            self._first_held += spent
        return min(stop, stop_sample)

    def read(self, start_sample: int, stop_sample: int) -> ComplexArray:
        """A new array."""
        samples = np.zeros(stop_sample - start_sample, np.complex64)
        stop, start = self.reach(stop_sample), max(start_sample, self._first_held)
        if start < stop:
            held = self._held[start - self._first_held : stop - self._first_held]
            samples[start - start_sample : stop - start_sample] = held
        return samples

    def excerpt(self, start_sample: float) -> Excerpt:
        """Around the half-frame that starts there."""
        first = math.floor(start_sample) - _MARGIN_SAMPLES
        return Excerpt(first, self.read(first, first + HALF_FRAME_SAMPLES + 2 * _MARGIN_SAMPLES))

    def forget(self, before_sample: int) -> None:
        self._first_needed = max(self._first_needed, before_sample)
