"""Find a recording's cell as a scan does, and then follow it from the recording's start."""

import itertools
import logging
import math
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from phy.arrays import ComplexArray
from phy.lte import Cell
from phy.lte.carrier import Carrier
from phy.lte.following.half_frames import FollowedHalfFrame, follow
from phy.lte.following.tones import without_tones
from phy.numerology import SAMPLE_RATE_HZ
from radios.cellsearch import verdict
from radios.cellsearch.plan import Findings, Wanted, search
from radios.cellsearch.sources import ScanSource, recorded
from radios.chunk import Chunk
from radios.decoding.tuning import tuned
from radios.errors import BadInputError, RunFailedError
from radios.progress import ShowProgress
from radios.recordings import Recording
from radios.recordings.inputs import STANDARD_INPUT

# Of what the search reads. A file that needs more is read again; a pipe is searched 10 s at a time.
_KEPT_FILE_SAMPLES, _KEPT_PIPE_SAMPLES = 2**22, 21_000_000

_log = logging.getLogger(__name__)


class NoCellError(RunFailedError):
    """The recording was read, and does not hold the cell that is wanted."""


@dataclass
class FoundCell:
    """A cell and its recording, which can be read once."""

    cell: Cell
    iq_swapped: bool
    source: ScanSource
    chunks: Iterator[Chunk]  # at the recording's own rate
    skipped_s: float  # of the recording, before them
    read_s: float = 0.0

    def half_frames(self) -> Iterator[tuple[float, FollowedHalfFrame]]:
        """Each with its time in the recording, in seconds. The cell must have 6 PRBs."""
        carrier, self.read_s, gaps = Carrier.of(self.cell), self.skipped_s, 0

        def count_gaps(chunk: Chunk) -> int:
            nonlocal gaps
            return (gaps := gaps + chunk.after_gap)

        chunks = tuned(
            self._undamaged(), self.source.stream.sample_rate_hz, self.cell.cfo_hz, self.iq_swapped
        )
        for _, unbroken in itertools.groupby(chunks, count_gaps):
            start_s = self.read_s
            for half_frame in follow(without_tones(map(self._take, unbroken)), carrier):
                yield start_s + half_frame.timing.start_sample / SAMPLE_RATE_HZ, half_frame

    def _take(self, chunk: Chunk) -> ComplexArray:
        self.read_s += len(chunk.samples) / SAMPLE_RATE_HZ
        return chunk.samples

    def _undamaged(self) -> Iterator[Chunk]:
        try:
            yield from self.chunks
        except BadInputError as error:
            _log.warning("%s. The first %.3g s are used", error, self.read_s)


@contextmanager
def find_recorded_cell(
    path: str,
    show: ShowProgress = lambda *_: None,
    max_offset_hz: float = math.inf,
    cell_id: int | None = None,
    channel: int | None = None,
    **reading: Any,
) -> Iterator[FoundCell]:
    """The first cell that a scan finds, or the one with that id. `reading` goes to `Recording`."""
    wanted = Wanted(max_offset_hz, every_cell=cell_id is not None)
    can_reread = path != STANDARD_INPUT and (Path(path).is_file() or not Path(path).exists())
    failures: list[tuple[Findings, ScanSource]] = []
    with ExitStack() as resources:
        for index, source in enumerate(resources.enter_context(closing(recorded(path, channel, **reading)))):
            kept = _KeptChunks(source.stream.chunks, _KEPT_FILE_SAMPLES if can_reread else _KEPT_PIPE_SAMPLES)
            findings = search(replace(source.stream, chunks=kept.read()), wanted, show)
            cells = [each.cell for each in findings.survey.cells if cell_id in (None, each.cell.cell_id)]
            if not cells:
                failures.append((findings, source))
                continue
            chunks, skipped_s = kept.again(), kept.dropped_samples / source.stream.sample_rate_hz
            if skipped_s and can_reread:
                recording = resources.enter_context(
                    Recording(path, channel=channel or index or None, **reading)
                )
                chunks, skipped_s = recording.native_chunks(), 0.0
            elif skipped_s:
                _log.warning("the first %.3g s of the pipe went by before the cell was found", skipped_s)
            yield FoundCell(cells[0], findings.survey.iq_swapped, source, chunks, skipped_s)
            return
    for findings, source in failures:
        if others := ", ".join(str(each.cell.cell_id) for each in findings.survey.cells):
            raise NoCellError(
                f"no cell {cell_id} {source.place}: give --cell-id one of those it has ({others})"
            )
    raise NoCellError(verdict.why_no_cell(*verdict.most_telling(failures)))


class _KeptChunks:
    """Keeps the latest of what is read through it."""

    def __init__(self, chunks: Iterator[Chunk], most_samples: int) -> None:
        self._chunks, self._room = chunks, most_samples
        self._kept: deque[Chunk] = deque()
        self.dropped_samples = 0

    def read(self) -> Iterator[Chunk]:
        for chunk in self._chunks:
            self._kept.append(chunk)
            self._room -= len(chunk.samples)
            while self._room < 0:
                dropped = len(self._kept.popleft().samples)
                self._room += dropped
                self.dropped_samples += dropped
            yield chunk

    def again(self) -> Iterator[Chunk]:
        """What was kept, and then the rest."""
        while self._kept:
            yield self._kept.popleft()
        yield from self._chunks
