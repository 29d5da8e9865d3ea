"""Find the LTE cells anywhere in a capture of any rate, whichever way round its I and Q are."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from phy.arrays import ComplexArray, to_db
from phy.lte.bands import CELL_WIDTH_HZ, SearchBand, WideSpectrum
from phy.lte.cancellation import rebuild
from phy.lte.candidates import OFFSET_STEP_HZ, Candidate, find_candidates
from phy.lte.capture import Capture
from phy.lte.layout import LAYOUTS
from phy.lte.reception import Cell, DecodedCell, receive
from phy.lte.search import MAX_SEARCH_SAMPLES
from phy.numerology import SAMPLE_RATE_HZ

_BAND_STEP_HZ = 35 * OFFSET_STEP_HZ  # as many offsets as `find_cell` tries, which its count of peaks suits
_MIN_SCORE = 13.0  # the best of a band of noise scores about 12
_MIN_CLARITY = 27.0  # noise reaches this once in 10¹³ tries, and a survey of 20 MHz makes 2·10⁷
_ATTEMPTS = 4


@dataclass(frozen=True)
class HeardCell:
    """A cell and its strength.

    Attributes:
        cell: Its `frame_start_sample` counts at the capture's own rate.
        power_db: Of one element of its reference signal (the RSRP), against samples of power 1.

    Examples:
        >>> HeardCell(Cell(1, "tdd", "extended", 0.0, 0, 0, 6, 1), -3.0).cell.cell_id
        1
    """

    cell: Cell
    power_db: float


@dataclass(frozen=True)
class Sighting:
    """A cell's PSS and SSS, without a MIB.

    Attributes:
        cell_id: 0 to 503.
        offset_hz: Where its carrier lies, within about 8 kHz.
        iq_swapped: Whether it shows with I and Q swapped. The offset then counts after the swap.
        clarity: How well its SSS matches: 1 for noise, and at most 124.

    Examples:
        >>> Sighting(150, 7500.0, False, 80.0).cell_id
        150
    """

    cell_id: int
    offset_hz: float
    iq_swapped: bool
    clarity: float


@dataclass
class Survey:
    """What a capture holds.

    Attributes:
        cells: Those whose MIB was decoded, strongest first.
        iq_swapped: Whether they were found with I and Q swapped. Their offsets then count after the swap.
        sightings: Clearest first, one on each carrier that gave no cell.
        sample_rate_hz: The capture's.

    Examples:
        >>> Survey().cells
        []
    """

    cells: list[HeardCell] = field(default_factory=list)
    iq_swapped: bool = False
    sightings: list[Sighting] = field(default_factory=list)
    sample_rate_hz: float = SAMPLE_RATE_HZ

    def knows(self, cell_id: int, offset_hz: float) -> bool:
        """Whether it has that cell. On another carrier the same id is another cell."""
        return any(
            each.cell.cell_id == cell_id and self._overlap(each.cell.cfo_hz, offset_hz) for each in self.cells
        )

    def add(self, other: "Survey") -> None:
        """Take in what is new in another survey of the same capture."""
        if other.cells and not self.cells:
            self.iq_swapped = other.iq_swapped
        if other.iq_swapped == self.iq_swapped:
            self.cells += [
                each for each in other.cells if not self.knows(each.cell.cell_id, each.cell.cfo_hz)
            ]
        self.cells.sort(key=lambda each: -each.power_db)
        # A cell's PSS and SSS also pass, less clearly, for other cells' at other offsets and mirrored.
        sightings, self.sightings = self.sightings + other.sightings, []
        taken_hz = [_in_samples_hz(each.cell.cfo_hz, self.iq_swapped) for each in self.cells]
        for sighting in sorted(sightings, key=lambda each: -each.clarity):
            offset_hz = _in_samples_hz(sighting.offset_hz, sighting.iq_swapped)
            if not any(self._overlap(offset_hz, each) for each in taken_hz):
                self.sightings.append(sighting)
                taken_hz.append(offset_hz)

    def _overlap(self, one_hz: float, other_hz: float) -> bool:
        """The sampled band's two edges meet."""
        return abs(math.remainder(one_hz - other_hz, self.sample_rate_hz)) < CELL_WIDTH_HZ


def find_cells(
    samples: ComplexArray,
    sample_rate_hz: float = SAMPLE_RATE_HZ,
    *,
    max_offset_hz: float = math.inf,
    first_only: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Survey:
    """Search a capture's whole band for cells, around any tones, with I and Q either way round.

    Each cell's broadcast is subtracted once it is decoded, and the search goes on under it.

    Parameters:
        samples: Of any scale. Only the first 80 ms are used.
        sample_rate_hz: Theirs.
        max_offset_hz: How far from the centre a cell's carrier may lie.
        first_only: Stop at the first cell. The search begins at the centre, and goes on by falling power.
        on_progress: Is told the share of the work that is done.

    Returns:
        The cells, and the PSS and SSS that led to none.

    Examples:
        >>> from phy import lte, ofdm
        >>> sent = [ofdm.modulate(lte.broadcast_grid(cell_id, 28)).ravel() for cell_id in (150, 7)]
        >>> [each.cell.cell_id for each in find_cells(sent[0] + 3 * sent[1]).cells]
        [7, 150]
    """
    if not 0 < sample_rate_hz < math.inf:
        raise ValueError(f"sample_rate_hz must be above 0; got {sample_rate_hz}")
    if not max_offset_hz >= 0:
        raise ValueError(f"max_offset_hz must be 0 or more; got {max_offset_hz}")
    survey = Survey(sample_rate_hz=sample_rate_hz)
    samples = samples[: round(MAX_SEARCH_SAMPLES * sample_rate_hz / SAMPLE_RATE_HZ)]
    if len(samples) < sample_rate_hz / 2000:  # too short for a PSS and its SSS
        return survey
    search = _BandSearch(samples, sample_rate_hz, max_offset_hz)
    waiting, searches = list(search.bands), 0
    while waiting and not (first_only and survey.cells):
        band = waiting.pop(0)
        known_cells = len(survey.cells)
        survey.add(search.search(band, survey))
        if len(survey.cells) > known_cells:
            # From now on only one way round, or a receiver's faint mirror image would count as a cell.
            waiting = [each for each in waiting if each.iq_swapped == band.iq_swapped]
            waiting[:0] = [each for each in search.overlapping(band) if each not in waiting]
        searches += 1
        on_progress(searches / (searches + len(waiting)))
    return survey


class _BandSearch:
    def __init__(self, samples: ComplexArray, sample_rate_hz: float, max_offset_hz: float) -> None:
        self._spectrum, self._rate_hz = WideSpectrum(samples, sample_rate_hz), sample_rate_hz
        self._max_offset_hz = min(max_offset_hz, sample_rate_hz / 2)
        reach = math.ceil(self._max_offset_hz / _BAND_STEP_HZ - 0.5)
        centres_hz = [self._spectrum.exact(step * _BAND_STEP_HZ) for step in range(-reach, reach + 1)]
        levels = {each: self._spectrum.level(SearchBand(each, False)) for each in centres_hz} | {0: math.inf}
        # By power, so that a cell also comes before its mirror image.
        self.bands = [
            band
            for centre_hz in sorted(centres_hz, key=lambda each: -levels[each])
            for band in (SearchBand(centre_hz, False), SearchBand(-centre_hz, True))
        ]

    def overlapping(self, band: SearchBand) -> list[SearchBand]:
        """Those in which a cell of this band may have hidden another."""
        return [
            each
            for each in self.bands
            if each.iq_swapped == band.iq_swapped and abs(each.centre_hz - band.centre_hz) < CELL_WIDTH_HZ / 2
        ]

    def search(self, band: SearchBand, so_far: Survey) -> Survey:
        """The band's clearest new cell, which is taken out of the spectrum, or else its sightings."""
        samples = self._spectrum.cut(band)
        capture = Capture(samples)
        reach_hz = min(self._max_offset_hz, _BAND_STEP_HZ / 2)
        candidates = [
            each
            for each in find_candidates(capture, reach_hz, None, LAYOUTS)
            if each.score >= _MIN_SCORE and self._is_wanted(each, band, so_far)
        ]
        for candidate in candidates[:_ATTEMPTS]:
            if decoded := receive(capture, candidate):
                return Survey([self._take_out(decoded, band, samples)], band.iq_swapped)
        sightings = [
            Sighting(each.cell_id, self._from_centre_hz(band, each.offset_hz), band.iq_swapped, each.clarity)
            for each in candidates
            if each.clarity >= _MIN_CLARITY
        ]
        return Survey(sightings=sightings)

    def _is_wanted(self, candidate: Candidate, band: SearchBand, so_far: Survey) -> bool:
        in_reach = abs(band.centre_hz + candidate.offset_hz) <= self._max_offset_hz + OFFSET_STEP_HZ
        return in_reach and not so_far.knows(candidate.cell_id, band.centre_hz + candidate.offset_hz)

    def _take_out(self, decoded: DecodedCell, band: SearchBand, samples: ComplexArray) -> HeardCell:
        rebuilt = rebuild(samples, decoded)
        self._spectrum.subtract(band, rebuilt.samples)
        start = round(decoded.cell.frame_start_sample * self._rate_hz / SAMPLE_RATE_HZ)
        cfo_hz = self._from_centre_hz(band, decoded.cell.cfo_hz)
        power_db = to_db(rebuilt.pilot_power + 1e-300) + 2 * to_db(self._spectrum.full_scale)
        return HeardCell(replace(decoded.cell, cfo_hz=cfo_hz, frame_start_sample=start), float(power_db))

    def _from_centre_hz(self, band: SearchBand, offset_hz: float) -> float:
        return math.remainder(band.centre_hz + offset_hz, self._rate_hz)


def _in_samples_hz(offset_hz: float, iq_swapped: bool) -> float:
    return -offset_hz if iq_swapped else offset_hz
