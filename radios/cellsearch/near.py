"""Looking for a cell near the centre, along a stream of any length."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from phy.arrays import mean_power
from phy.lte import Cell, find_cell
from phy.lte.bands import noise_floor
from phy.numerology import SAMPLE_RATE_HZ
from radios.cellsearch.windows import SearchWindow, WindowCutter
from radios.chunk import Chunk
from radios.recordings.resampler import resampled

LEVEL_CHANGE = 1.1  # a change of power by this ratio calls for another look

_THOROUGH_SAMPLES = SAMPLE_RATE_HZ  # searched in full; a cell never pauses, so then one look a second will do
_ALIAS_FLOOR = 1e-6  # of a wider stream's power; what the resampler lets fold in lies 15 dB or more below it


def near_band(chunks: Iterable[Chunk], sample_rate_hz: float) -> Iterator[Chunk]:
    """The centre of a stream at 1.92 Msps, with enough noise that no far cell's alias can be decoded."""
    if sample_rate_hz <= SAMPLE_RATE_HZ:
        yield from resampled(chunks, sample_rate_hz)
        return
    floor = 0.0

    def measured() -> Iterator[Chunk]:
        nonlocal floor
        for chunk in chunks:
            floor = _ALIAS_FLOOR * mean_power(chunk.samples)
            yield chunk

    for chunk in resampled(measured(), sample_rate_hz):
        noise = noise_floor(len(chunk.samples), floor) if 0 < floor < math.inf else 0
        yield replace(chunk, samples=chunk.samples + noise)


def search_stream(chunks: Iterable[Chunk], max_offset_hz: float) -> Cell | None:
    """The first cell found, with its frame's start counted from the start of the stream."""
    for start, samples in windows_worth_a_look(chunks):
        if cell := find_cell(samples, max_offset_hz=max_offset_hz):
            return replace(cell, frame_start_sample=start + cell.frame_start_sample)
    return None


def windows_worth_a_look(chunks: Iterable[Chunk]) -> Iterator[SearchWindow]:
    searched_start, searched_level = 0, 0.0
    for start, samples in _windows(chunks):
        level = mean_power(samples.astype(np.complex128))
        due = start < _THOROUGH_SAMPLES or start >= searched_start + _THOROUGH_SAMPLES
        changed = not searched_level / LEVEL_CHANGE < level < searched_level * LEVEL_CHANGE
        if level > 0 and (due or changed):
            yield SearchWindow(start, samples)
            searched_start, searched_level = start, level


def _windows(chunks: Iterable[Chunk]) -> Iterator[SearchWindow]:
    cutter = WindowCutter(SAMPLE_RATE_HZ)
    for chunk in chunks:
        yield from cutter.push(chunk)
    yield from cutter.flush()
