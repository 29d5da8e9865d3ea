"""Follow a cell through a stream: its half-frames, on its own clock and frequency, with their numbers."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from phy.arrays import ComplexArray
from phy.lte.carrier import Carrier
from phy.lte.following.clock import CellClock, CellTiming, Glimpse
from phy.lte.following.pilots import HALF_FRAME_SUBFRAMES
from phy.lte.following.stream import Excerpt, StreamBuffer
from phy.lte.pbch import Mib
from phy.lte.search import MAX_SEARCH_SAMPLES, find_cell
from phy.numerology import FFT_SIZE, FRAME_SAMPLES, HALF_FRAME_NUMBERS, HALF_FRAME_SAMPLES

SUBFRAME_SAMPLES = HALF_FRAME_SAMPLES // HALF_FRAME_SUBFRAMES

_OVERLAP_SAMPLES = FRAME_SAMPLES // 4  # holds a PBCH with its PSS and SSS
# The short search gives the sharper timing under a clock error, and the long one finds a weak cell.
_SEARCH_SAMPLES = (FRAME_SAMPLES + _OVERLAP_SAMPLES, MAX_SEARCH_SAMPLES)
_REHEARSED_HALF_FRAMES = 12  # looked at before the first is given out, to learn the clock's rate
_EDGE_SAMPLES = 8  # a subframe that lacks no more at either end counts as held


@dataclass(frozen=True)
class FollowedHalfFrame:
    """What a `CellReceiver` takes, and where it came from."""

    number: int  # 2·SFN + 0 or 1
    samples: ComplexArray
    first_path: float  # samples into them
    heard: range  # of the half-frame's own samples: those that the stream holds, with the cell in them
    is_first: bool  # since the cell was found, or found again
    mib: Mib | None  # if its PBCH was decoded
    timing: CellTiming
    excerpt: Excerpt

    def subframes(self, carrier: Carrier) -> range:
        """Those whose downlink was heard whole."""
        body_starts, held = carrier.layout.body_starts, []
        for subframe in range(HALF_FRAME_SUBFRAMES):
            blocks = carrier.downlink_blocks(self.number % 2 * HALF_FRAME_SUBFRAMES + subframe)
            start = subframe * SUBFRAME_SAMPLES
            stop = start + (body_starts[blocks - 1] + FFT_SIZE if blocks else 0)
            if self.heard.start - _EDGE_SAMPLES <= start and stop <= self.heard.stop + _EDGE_SAMPLES:
                held.append(subframe)
        return range(held[0], held[-1] + 1) if held else range(0)


def follow(pieces: Iterable[ComplexArray], carrier: Carrier) -> Iterator[FollowedHalfFrame]:
    """Every half-frame in which the cell is heard, in the stream's order and in bounded memory.

    `pieces` are at 1.92 Msps, with the cell within 125 kHz of the centre. Its TDD configuration is not used.
    Wherever the CRS stops, the cell is searched for again, and then followed backwards too.
    """
    stream = StreamBuffer(pieces)
    floor = searched = 0  # nothing before `floor` is wanted any more
    while True:
        stream.forget(floor - HALF_FRAME_SAMPLES)
        stop = stream.reach(searched + MAX_SEARCH_SAMPLES)
        if stretch := _earliest_stretch(stream, carrier, floor, searched, stop):
            # Where samples were lost, the next subframe may begin inside the last that was heard.
            floor = searched = (yield from stretch.half_frames()) - SUBFRAME_SAMPLES // 2
        elif stop < searched + MAX_SEARCH_SAMPLES:
            return
        else:
            floor, searched = searched, stop - _OVERLAP_SAMPLES


class _HeardStretch:
    """A run of half-frames on one clock. They count from one that starts frame `sfn`."""

    def __init__(self, stream: StreamBuffer, clock: CellClock, sfn: int, floor: int) -> None:
        self._stream, self._clock, self._floor = stream, clock, floor
        numbers = {}  # of half-frame 0, as each PBCH has it
        for indices in (range(_REHEARSED_HALF_FRAMES), range(0, -HALF_FRAME_NUMBERS, -1)):
            for index in indices:
                glimpse = clock.look(index)
                if not (heard := self._heard(glimpse)) and index:
                    break
                self._first_index = index
                self.start_sample = round(glimpse.timing.start_sample) + heard.start
                if index <= 2 and (read := self._read_mib(index, glimpse)):
                    numbers[index] = 2 * read[1] - index
        self._number = numbers[min(numbers)] if numbers else 2 * sfn

    def half_frames(self) -> Generator[FollowedHalfFrame, None, int]:
        """Returns the sample at which the cell was last heard."""
        stop_sample = round(self._clock.timing(0).start_sample) + SUBFRAME_SAMPLES
        index, waiting = self._first_index, None
        while (heard := self._heard(glimpse := self._clock.look(index))) or index <= 0:
            start_sample = round(glimpse.timing.start_sample)
            if waiting:
                # Between two that hold the cell, a subframe without CRS is uplink, multicast or in a fade.
                yield replace(waiting, heard=range(waiting.heard.start, HALF_FRAME_SAMPLES))
                heard = range(heard.stop)
            if waiting or heard:
                waiting = self._describe(index, glimpse, heard, is_first=not waiting)
                stop_sample = max(stop_sample, start_sample + heard.stop)
            self._stream.forget(start_sample - HALF_FRAME_SAMPLES)
            index += 1
        if waiting:
            yield waiting
        return stop_sample

    def _describe(self, index: int, glimpse: Glimpse, heard: range, is_first: bool) -> FollowedHalfFrame:
        mib = None
        if read := self._read_mib(index, glimpse):
            mib, self._number = read[0], 2 * read[1] - index
        number = (self._number + index) % HALF_FRAME_NUMBERS
        return FollowedHalfFrame(
            number, glimpse.samples, glimpse.first_path, heard, is_first, mib, glimpse.timing, glimpse.excerpt
        )

    def _read_mib(self, index: int, glimpse: Glimpse) -> tuple[Mib, int] | None:
        if index % 2 or not glimpse.present[0]:
            return None
        return self._clock.pilots.read_mib(glimpse.grid, glimpse.gains, self._clock.paths)

    def _heard(self, glimpse: Glimpse) -> range:
        """From the first subframe with CRS to the last, as far as the stream holds them."""
        present, origin = np.flatnonzero(glimpse.present), round(glimpse.timing.start_sample)
        if not len(present):
            return range(0)
        start = max(int(present[0]) * SUBFRAME_SAMPLES, self._floor - origin)
        return range(start, self._stream.reach(origin + (int(present[-1]) + 1) * SUBFRAME_SAMPLES) - origin)


def _earliest_stretch(
    stream: StreamBuffer, carrier: Carrier, floor: int, start: int, stop: int
) -> _HeardStretch | None:
    """A search finds the clearest timing of its samples, which may have another before it."""
    earliest = None
    while stop - start > SUBFRAME_SAMPLES and (stretch := _find(stream, carrier, floor, start, stop)):
        earliest, stop = stretch, min(stretch.start_sample, stop - SUBFRAME_SAMPLES)
    return earliest


def _find(stream: StreamBuffer, carrier: Carrier, floor: int, start: int, stop: int) -> _HeardStretch | None:
    for count in sorted({min(each, stop - start) for each in _SEARCH_SAMPLES}):
        samples = stream.read(start, start + count)
        cell = find_cell(samples, cell_id=carrier.cell_id, duplex=carrier.duplex, cp=carrier.cp)
        if cell is None:
            continue
        # Its first frame that lies in the samples may have no cell yet, or lie just past them.
        for frame in range(max(-(-(count - cell.frame_start_sample) // FRAME_SAMPLES), 1)):
            frame_start = start + cell.frame_start_sample + frame * FRAME_SAMPLES
            if (clock := CellClock(carrier, stream, frame_start, cell.cfo_hz)).has_cell:
                return _HeardStretch(stream, clock, cell.sfn + frame, floor)
    return None
