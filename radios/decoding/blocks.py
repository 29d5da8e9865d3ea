"""A found cell's transport blocks, from the start of its recording to the end."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from phy.lte.carrier import DWPTS_BLOCKS, PRBS, Carrier
from phy.lte.following.half_frames import SUBFRAME_SAMPLES, FollowedHalfFrame
from phy.lte.following.pilots import HALF_FRAME_SUBFRAMES
from phy.lte.following.tdd_probe import TddProbe
from phy.lte.receiver import CellReceiver, ReceivedBlock
from phy.numerology import HALF_FRAME_NUMBERS, SAMPLE_RATE_HZ
from radios.decoding.cell import FoundCell
from radios.errors import BadInputError

_BATCH_HALF_FRAMES = 16  # a TDD cell's configurations are judged on so many before the first is decoded


@dataclass(frozen=True)
class TimedBlock:
    time_s: float  # of its subframe's start, in the recording
    sfn: int
    block: ReceivedBlock


@dataclass(frozen=True)
class DecodedBatch:
    carrier: Carrier  # as it was known by then
    subframes: int  # that were heard whole, uplink included
    locks: int  # how often the cell was found, or found again
    blocks: list[TimedBlock]


def decode_blocks(
    found: FoundCell, rntis: Sequence[int], stated: Mapping[str, int]
) -> Iterator[DecodedBatch]:
    """`stated` has those of a TDD `Carrier`'s two configurations that the user gave."""
    carrier = _carrier(found, stated)
    probe = TddProbe(carrier) if carrier.duplex == "tdd" and len(stated) < 2 else None
    half_frames, receiver, next_number = found.half_frames(), CellReceiver(carrier, rntis), None
    while batch := list(itertools.islice(half_frames, _BATCH_HALF_FRAMES)):
        if probe:
            for _, half_frame in batch:
                probe.watch(half_frame)
            carrier = replace(probe.carrier, **stated)  # type: ignore[arg-type]
        blocks: list[TimedBlock] = []
        subframes = 0
        for time_s, half_frame in batch:
            # After a break, what a receiver has learnt and the soft bits that it keeps would mislead it.
            if half_frame.is_first or half_frame.number != next_number or carrier != receiver.carrier:
                receiver = CellReceiver(carrier, rntis)
            held, next_number = half_frame.subframes(carrier), (half_frame.number + 1) % HALF_FRAME_NUMBERS
            subframes += len(held)
            blocks += _receive(receiver, half_frame, held, time_s)
        yield DecodedBatch(carrier, subframes, sum(each.is_first for _, each in batch), blocks)


def _receive(
    receiver: CellReceiver, half_frame: FollowedHalfFrame, held: range, time_s: float
) -> Iterator[TimedBlock]:
    for block in receiver.receive(half_frame.samples, half_frame.number, half_frame.first_path, held):
        later_s = block.subframe % HALF_FRAME_SUBFRAMES * SUBFRAME_SAMPLES / SAMPLE_RATE_HZ
        yield TimedBlock(max(time_s + later_s, 0.0), half_frame.number // 2, block)


def _carrier(found: FoundCell, stated: Mapping[str, int]) -> Carrier:
    cell = found.cell
    name = f"cell {cell.cell_id} {found.source.place}"
    if cell.prbs != PRBS:
        raise BadInputError(f"{name} has {cell.prbs} PRBs: only a 1.4 MHz cell (6 PRBs) can be decoded")
    if stated and cell.duplex != "tdd":
        raise BadInputError(f"{name} is FDD: leave out --ul-dl-config and --special-subframe-config")
    if stated.get("special_subframe_config", 0) > (last := len(DWPTS_BLOCKS[cell.cp]) - 1):
        raise BadInputError(f"{name} has the {cell.cp} prefix: give a --special-subframe-config up to {last}")
    return replace(Carrier.of(cell), **stated)  # type: ignore[arg-type]
