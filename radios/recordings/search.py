"""Looking for a cell along a recording of any length."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from phy.arrays import ComplexArray, mean_power
from phy.lte import Cell, find_cell
from phy.lte.search import MAX_SEARCH_SAMPLES
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.chunk import Chunk

_OVERLAP_SAMPLES = FRAME_SAMPLES // 4  # holds a PBCH with its PSS and SSS
_THOROUGH_SAMPLES = SAMPLE_RATE_HZ  # searched in full; a cell never pauses, so then one look a second will do
_LEVEL_CHANGE = 1.1  # a change of power by this ratio also calls for a look


def search_stream(chunks: Iterable[Chunk], max_offset_hz: float) -> Cell | None:
    """The first cell found, with its frame's start counted from the start of the stream."""
    searched_start, searched_level = 0, 0.0
    for start, window in _windows(chunks):
        level = mean_power(window.astype(np.complex128))
        due = start < _THOROUGH_SAMPLES or start >= searched_start + _THOROUGH_SAMPLES
        changed = not searched_level / _LEVEL_CHANGE < level < searched_level * _LEVEL_CHANGE
        if level > 0 and (due or changed):
            if cell := find_cell(window, max_offset_hz=max_offset_hz):
                return replace(cell, frame_start_sample=start + cell.frame_start_sample)
            searched_start, searched_level = start, level
    return None


def _windows(chunks: Iterable[Chunk]) -> Iterator[tuple[int, ComplexArray]]:
    """Overlapping runs of samples that span no gap, each with its first sample's index."""
    start = 0
    held: ComplexArray = np.empty(0, np.complex64)
    for chunk in chunks:
        if chunk.after_gap and len(held):
            yield start, held
            start, held = start + len(held), held[:0]
        held = np.concatenate([held, chunk.samples])
        while len(held) > MAX_SEARCH_SAMPLES:
            yield start, held[:MAX_SEARCH_SAMPLES]
            start += MAX_SEARCH_SAMPLES - _OVERLAP_SAMPLES
            held = held[MAX_SEARCH_SAMPLES - _OVERLAP_SAMPLES :]
    if len(held):
        yield start, held
