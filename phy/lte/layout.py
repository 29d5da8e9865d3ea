"""Where things lie in an LTE frame at 1.92 Msps (TS 36.211, sections 4 and 6).

Blocks (the standard's OFDM symbols) count from the start of the frame. Carriers count from 0 to 71 across
the six central resource blocks, skipping DC.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from phy.arrays import IntArray
from phy.numerology import FFT_SIZE, active_subcarriers

Duplex = Literal["fdd", "tdd"]
Prefix = Literal["normal", "extended"]

CELL_IDS = 504
SLOTS = 20
PORT_COUNTS = (1, 2, 4)
SUBCARRIERS = active_subcarriers("lte")  # the signed FFT bin of each carrier
SYNC_SUBCARRIERS = SUBCARRIERS[5:-5]

# Table 4.2-2. Both halves of a frame begin with a downlink and a special subframe, or two downlink ones.
TDD_SUBFRAMES = (
    "DSUUUDSUUU",
    "DSUUDDSUUD",
    "DSUDDDSUDD",
    "DSUUUDDDDD",
    "DSUUDDDDDD",
    "DSUDDDDDDD",
    "DSUUUDSUUD",
)


@dataclass(frozen=True)
class Layout:
    """One of the four frame structures."""

    duplex: Duplex
    cp: Prefix

    @property
    def slot_blocks(self) -> int:
        return 7 if self.cp == "normal" else 6

    @property
    def frame_blocks(self) -> int:
        return SLOTS * self.slot_blocks

    @cached_property
    def prefix_samples(self) -> IntArray:
        """The length of each block's prefix."""
        return np.tile([10] + [9] * 6 if self.cp == "normal" else [32] * 6, SLOTS)

    @cached_property
    def body_starts(self) -> IntArray:
        """The sample of the frame at which each block's prefix ends."""
        return np.cumsum(self.prefix_samples + FFT_SIZE) - FFT_SIZE

    @property
    def pss_block(self) -> int:
        """In the first half of the frame; the second half repeats it."""
        return self.slot_blocks - 1 if self.duplex == "fdd" else 2 * self.slot_blocks + 2

    @property
    def sss_block(self) -> int:
        return self.pss_block - (1 if self.duplex == "fdd" else 3)

    @property
    def pbch_blocks(self) -> IntArray:
        return self.slot_blocks + np.arange(4)

    @property
    def steady_blocks(self) -> int:
        """How many blocks at the start of each half-frame are downlink in every configuration."""
        return 2 * self.slot_blocks + 3

    def crs_blocks(self, port: int) -> IntArray:
        """The blocks in which a port sends reference signals, if they are downlink."""
        return np.add.outer(self.slot_blocks * np.arange(SLOTS), crs_blocks_in_slot(self.cp, port)).ravel()


LAYOUTS = [Layout(duplex, cp) for duplex in get_args(Duplex) for cp in get_args(Prefix)]


def crs_blocks_in_slot(cp: Prefix, port: int) -> tuple[int, ...]:
    return (0, 4 if cp == "normal" else 3) if port < 2 else (1,)
