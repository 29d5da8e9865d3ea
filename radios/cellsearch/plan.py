"""The order of a scan: the near range along the stream, and then the whole band in a few windows of it."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from phy.lte import HeardCell, Survey, find_cells
from phy.lte.search import MAX_OFFSET_HZ, NEAR_OFFSET_HZ
from phy.numerology import SAMPLE_RATE_HZ
from radios.cellsearch.lookout import Lookout
from radios.cellsearch.near import near_band, search_stream, windows_worth_a_look
from radios.cellsearch.windows import SearchWindow
from radios.chunk import Chunk
from radios.errors import BadInputError
from radios.progress import ShowProgress

_ROUND_S = 10.0  # a stream of unknown length may never end, so it is searched this much at a time
_ALL_CELLS_S = 1.0  # read at least, when every cell is wanted

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampleStream:
    chunks: Iterator[Chunk]
    sample_rate_hz: float = SAMPLE_RATE_HZ
    sample_count: int | None = None


@dataclass(frozen=True)
class Wanted:
    max_offset_hz: float = math.inf
    every_cell: bool = False

    @property
    def near_offset_hz(self) -> float:
        return self.max_offset_hz if self.max_offset_hz <= MAX_OFFSET_HZ else NEAR_OFFSET_HZ


@dataclass
class Findings:
    """Frame starts count at the stream's own rate."""

    limit_hz: float | None  # of the offsets that were searched, if the samples hold more
    survey: Survey
    duration_s: float = 0.0  # of what was read
    was_silent: bool = True


def search(stream: SampleStream, wanted: Wanted, show: ShowProgress) -> Findings:
    """In one pass over the stream, which ends as soon as it has what is wanted."""
    return _Pass(stream, wanted, show).run()


class _Pass:
    def __init__(self, stream: SampleStream, wanted: Wanted, show: ShowProgress) -> None:
        self._stream, self._wanted, self._show = stream, wanted, show
        is_limited = wanted.max_offset_hz < stream.sample_rate_hz / 2
        self._found = Findings(
            wanted.max_offset_hz if is_limited else None, Survey(sample_rate_hz=stream.sample_rate_hz)
        )
        self._read_samples, self._has_ended = 0, False
        self._damage: BadInputError | None = None

    def run(self) -> Findings:
        while not (self._found.survey.cells or self._has_ended):
            self._search_a_round()
        if self._damage and not self._found.survey.cells:
            raise self._damage
        if self._damage:
            _log.warning("%s. The first %.3g s were searched", self._damage, self._found.duration_s)
        return self._found

    def _search_a_round(self) -> None:
        start, rate_hz = self._read_samples, self._stream.sample_rate_hz
        lookout = Lookout(rate_hz, start)
        chunks = self._read(lookout, _ROUND_S if self._stream.sample_count is None else math.inf)
        search_near = self._list_near_cells if self._wanted.every_cell else self._find_a_near_cell
        near = _placed(search_near(near_band(chunks, rate_hz)), start, rate_hz / SAMPLE_RATE_HZ)
        if not near.cells or self._wanted.every_cell:
            while self._found.duration_s < _ALL_CELLS_S and next(chunks, None):
                pass
            self._search_whole_band(lookout.finish())
        self._found.survey.add(near)

    def _read(self, lookout: Lookout, most_s: float) -> Iterator[Chunk]:
        found, rate_hz, start_s = self._found, self._stream.sample_rate_hz, self._found.duration_s
        total_s = most_s if self._stream.sample_count is None else self._stream.sample_count / rate_hz
        try:
            for chunk in self._stream.chunks:
                lookout.watch(chunk)
                self._read_samples, found.duration_s = lookout.stop_sample, lookout.stop_sample / rate_hz
                detail = f"±{self._wanted.near_offset_hz / 1e3:g} kHz, {found.duration_s:.1f} s read"
                self._show("near", (found.duration_s - start_s) / total_s, detail)
                yield chunk
                if found.duration_s - start_s >= most_s:
                    return
        except BadInputError as error:  # what came before the damage may still hold a cell
            self._damage = error
        self._has_ended = True

    def _find_a_near_cell(self, chunks: Iterator[Chunk]) -> Survey:
        cell = search_stream(chunks, self._wanted.near_offset_hz)
        return Survey([HeardCell(cell, math.nan)] if cell else [])  # alone, it needs no power

    def _list_near_cells(self, chunks: Iterator[Chunk]) -> Survey:
        for start, samples in windows_worth_a_look(chunks):
            survey = find_cells(samples, max_offset_hz=self._wanted.near_offset_hz)
            if survey.cells:
                return _placed(survey, start)
        return Survey()

    def _search_whole_band(self, windows: list[SearchWindow]) -> None:
        self._found.was_silent &= not windows
        rate_hz, wanted = self._stream.sample_rate_hz, self._wanted
        detail = f"±{min(wanted.max_offset_hz, rate_hz / 2) / 1e6:.3g} MHz, I and Q both ways"
        for index, (start, samples) in enumerate(windows):

            def show(share: float, done: int = index) -> None:
                self._show("wide", (done + share) / len(windows), detail)

            survey = find_cells(
                samples,
                rate_hz,
                max_offset_hz=wanted.max_offset_hz,
                first_only=not wanted.every_cell,
                on_progress=show,
            )
            self._found.survey.add(_placed(survey, start))
            if self._found.survey.cells and not wanted.every_cell:
                return


def _placed(survey: Survey, start_sample: int, stretch: float = 1) -> Survey:
    """With its frames' starts counted from that of the stream, in which a sample of its own is `stretch`."""
    cells = [
        replace(
            each,
            cell=replace(
                each.cell, frame_start_sample=start_sample + round(stretch * each.cell.frame_start_sample)
            ),
        )
        for each in survey.cells
    ]
    return replace(survey, cells=cells)
