"""Find an LTE cell in samples, and decode its MIB."""

from phy.arrays import ComplexArray
from phy.lte.candidates import find_candidates
from phy.lte.capture import Capture
from phy.lte.layout import CELL_IDS, LAYOUTS, Duplex, Prefix
from phy.lte.reception import Cell, DecodedCell, receive
from phy.numerology import FRAME_SAMPLES

MAX_SEARCH_SAMPLES = 8 * FRAME_SAMPLES  # over more, a clock error of 50 ppm smears the timing
NEAR_OFFSET_HZ = 125e3  # 50 ppm of 2.5 GHz
MAX_OFFSET_HZ = 420e3  # beyond it the cell's edge leaves the sampled band

_MIN_SCORE = 10.0
_ATTEMPTS = 3


def find_cell(
    samples: ComplexArray,
    *,
    max_offset_hz: float = NEAR_OFFSET_HZ,
    cell_id: int | None = None,
    duplex: Duplex | None = None,
    cp: Prefix | None = None,
) -> Cell | None:
    """Find the clearest cell whose MIB can be decoded.

    One subframe 0 with its PSS is enough for a strong cell, and three frames for one at −5 dB.

    Parameters:
        samples: At 1.92 Msps, of any scale. Only the first eight frames are used.
        max_offset_hz: How far from the centre the cell's carrier may lie, up to 420 kHz.
        cell_id, duplex, cp: Pass over other cells, which saves time.

    Returns:
        The cell, or None.

    Examples:
        >>> from phy import lte, ofdm
        >>> cell = find_cell(ofdm.modulate(lte.broadcast_grid(150, 28)).ravel())
        >>> cell.cell_id, cell.sfn, cell.duplex
        (150, 28, 'tdd')
    """
    decoded = decode_cell(samples, max_offset_hz, cell_id, duplex, cp)
    return decoded.cell if decoded else None


def decode_cell(
    samples: ComplexArray, max_offset_hz: float, cell_id: int | None, duplex: Duplex | None, cp: Prefix | None
) -> DecodedCell | None:
    """`find_cell`, with all else that the search has learnt."""
    layouts = [each for each in LAYOUTS if duplex in (None, each.duplex) and cp in (None, each.cp)]
    if not layouts:
        raise ValueError(f"duplex is 'fdd' or 'tdd' and cp 'normal' or 'extended'; got {duplex!r} and {cp!r}")
    if cell_id is not None and not 0 <= cell_id < CELL_IDS:
        raise ValueError(f"cell ids run from 0 to {CELL_IDS - 1}; got {cell_id}")
    if not 0 <= max_offset_hz <= MAX_OFFSET_HZ:
        raise ValueError(f"max_offset_hz runs from 0 to {MAX_OFFSET_HZ:.0f}; got {max_offset_hz}")
    if len(samples) == 0:
        return None
    capture = Capture(samples[:MAX_SEARCH_SAMPLES])
    for candidate in find_candidates(capture, max_offset_hz, cell_id, layouts)[:_ATTEMPTS]:
        if candidate.score >= _MIN_SCORE and (decoded := receive(capture, candidate)):
            return decoded
    return None
