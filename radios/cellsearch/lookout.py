"""Choosing, as a stream goes by, the few windows in which its whole band is worth searching."""

import math
from functools import cached_property

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, RealArray, power
from radios.cellsearch.near import LEVEL_CHANGE
from radios.cellsearch.windows import SearchWindow, WindowCutter
from radios.chunk import Chunk

_SLICE_HZ = 1e6  # about a cell's centre, so a cell that starts shows in a capture of any width
_SEGMENTS = 4096  # of a window; their mean is good to 2 %
_QUICK_SAMPLES = 500_000  # a window of this size is searched in about three seconds


class Lookout:
    """Keeps the first window that is not silent, the one that differs most from it, and the last."""

    def __init__(self, sample_rate_hz: float, start_sample: int) -> None:
        self._cutter = WindowCutter(sample_rate_hz, start_sample)
        self._slices = max(16, 2 ** math.ceil(math.log2(sample_rate_hz / _SLICE_HZ)))
        self._kept: dict[str, SearchWindow] = {}
        self._greatest_change = (LEVEL_CHANGE, LEVEL_CHANGE)

    @property
    def stop_sample(self) -> int:
        return self._cutter.stop_sample

    def watch(self, chunk: Chunk) -> None:
        for window in self._cutter.push(chunk):
            self._consider(window)

    def finish(self) -> list[SearchWindow]:
        """In their order in the stream. There are none if it was silent."""
        for window in self._cutter.flush():
            self._consider(window)
        by_start = {window.start_sample: window for window in self._kept.values()}
        return [by_start[start] for start in sorted(by_start)]

    def _consider(self, window: SearchWindow) -> None:
        if (window.samples == window.samples[0]).all():
            return
        if self._kept.setdefault("first", window) is window:
            return
        # A rise counts before a fall, which only says that something loud has stopped.
        ratios = self._energies(window.samples) / self._first_energies
        is_whole = len(window.samples) == self._cutter.size
        change = max(float(ratios.max()), LEVEL_CHANGE), 1 / float(ratios.min()) if is_whole else 1
        if change > self._greatest_change:
            self._kept["changed"], self._greatest_change = window, change
        if self._cutter.size <= _QUICK_SAMPLES and (is_whole or "last" not in self._kept):
            self._kept["last"] = window

    @cached_property
    def _first_energies(self) -> RealArray:
        return self._energies(self._kept["first"].samples)

    def _energies(self, samples: ComplexArray) -> RealArray:
        """In each slice of the band, from segments that are spread over a whole window's length."""
        step = max(self._slices, self._cutter.size // _SEGMENTS) | 1
        starts = np.arange(0, len(samples) - self._slices, step)
        spectra = fft.spectra(samples, starts, fft.twiddles(self._slices))
        return np.asarray(power(spectra.astype(np.complex128)).sum(axis=0) + 1e-100)
