"""Someone else's recording, made ready to be sent as the macro in a loop."""

import logging
from collections.abc import Iterable
from typing import Any

from phy.lte.carrier import PRBS, Carrier
from phy.lte.following.half_frames import FollowedHalfFrame
from phy.lte.following.loop import looped
from phy.lte.following.renumber import RecordedCell
from phy.lte.following.tdd_probe import TddProbe
from phy.lte.pbch import Mib
from phy.numerology import BLOCK_SAMPLES, FRAME_S
from radios.decoding.cell import NoCellError, find_recorded_cell
from radios.errors import BadInputError

MAX_FRAMES = 256  # 39 MB

_OWN = Carrier(0)
_OWN_DWPTS_BLOCKS = _OWN.downlink_blocks(1)
_SILENT = slice(
    (_OWN.subframe_blocks + _OWN_DWPTS_BLOCKS) * BLOCK_SAMPLES, 3 * _OWN.subframe_blocks * BLOCK_SAMPLES
)
_NEEDED = (
    "--play needs an extended-prefix TDD cell of 6 PRBs in UL/DL configuration 2, "
    "with the 8-block DwPTS of special subframe configuration 1 or 5"
)

_log = logging.getLogger(__name__)


def load_recorded_cell(
    source: str, sample_rate_hz: float | None = None, sample_format: str | None = None, **reading: Any
) -> RecordedCell:
    """The recording's longest run of whole frames, up to MAX_FRAMES, silent where this link's uplink goes.

    Raises BadInputError unless it holds a cell with this link's frame.
    """
    reading |= {"sample_rate_hz": sample_rate_hz, "sample_format": sample_format}
    try:
        with find_recorded_cell(source, **reading) as found:
            cell, place = found.cell, found.source.place
            if (cell.duplex, cell.cp, cell.prbs) != (_OWN.duplex, _OWN.cp, PRBS):
                kind = f"{cell.duplex.upper()} with the {cell.cp} prefix and {cell.prbs} PRBs"
                raise BadInputError(f"cell {cell.cell_id} {place} is {kind}: {_NEEDED}")
            probe = TddProbe(Carrier.of(cell))
            run, warning = _longest_run((each for _, each in found.half_frames()), probe.carrier)
    except NoCellError as error:
        raise BadInputError(f"{error}. {_NEEDED}") from None
    if not run:
        raise BadInputError(f"cell {cell.cell_id} {place} has no whole frame: {_NEEDED}, for 20 ms or more")
    for half_frame in run:
        probe.watch(half_frame)
    carrier = probe.carrier
    if (carrier.ul_dl_config, carrier.downlink_blocks(1)) != (_OWN.ul_dl_config, _OWN_DWPTS_BLOCKS):
        kind = (
            f"UL/DL configuration {carrier.ul_dl_config}, with a DwPTS of {carrier.downlink_blocks(1)} blocks"
        )
        raise BadInputError(f"cell {cell.cell_id} {place} is in {kind}: {_NEEDED}")
    if warning:
        _log.warning("cell %d %s %s", cell.cell_id, place, warning)
    samples = looped(run, carrier)
    samples[:, _SILENT] = 0
    unread = Mib(0, PRBS, cell.phich_resource, cell.phich_extended)
    mib = next((each.mib for each in run if each.mib), unread)
    return RecordedCell(carrier, samples, mib, [each.number // 2 for each in run[::2]])


def _longest_run(
    half_frames: Iterable[FollowedHalfFrame], carrier: Carrier
) -> tuple[list[FollowedHalfFrame], str | None]:
    """Whole frames in a row, and what the user should know of those that are left out."""
    run: list[FollowedHalfFrame] = []
    longest, frames = run, 0
    for half_frame in half_frames:
        is_whole = len(half_frame.subframes(carrier)) == 5
        if half_frame.is_first or not is_whole:
            run = []
        if not is_whole or half_frame.number % 2 != len(run) % 2:
            continue
        run.append(half_frame)
        frames += len(run) % 2 == 0
        longest = max(longest, run, key=lambda each: len(each) // 2)
        if len(run) // 2 > MAX_FRAMES:
            return run[: 2 * MAX_FRAMES], f"goes on for longer: only {MAX_FRAMES * FRAME_S:g} s are played"
    kept = len(longest) // 2
    warning = f"has breaks: only {kept} frames in a row are played, of {frames}" if kept < frames else None
    return longest[: 2 * kept], warning
