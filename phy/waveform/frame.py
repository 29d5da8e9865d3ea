"""The half-frame: which block carries what.

LTE's TDD configuration 2 repeats DSUDD every 5 ms, so the half-frame of 60 blocks is the unit of all work.
Half-frames are numbered 2·SFN + 0 or 1.
"""

from dataclasses import dataclass

import numpy as np

from phy.arrays import IntArray
from phy.numerology import BLOCK_SAMPLES, MAX_SMALL_CELLS, Profile

DOWNLINK_BLOCKS = np.r_[0:20, 36:60]
# Clear of CRS, PBCH, PSS and SSS, and between two downlink blocks, so that they meet typical leakage.
MACRO_PILOT_BLOCKS = np.array([1, 10, 17, 38, 47, 58])
# Where the macro sends nothing but data. The paper's receiver has a far lower SINR, and needs more.
SMALL_PILOT_BLOCKS: dict[Profile, IntArray] = {
    "lte": np.array([4, 13, 40, 46, 52, 56]),
    "full": np.array([2, 4, 5, 13, 16, 40, 43, 46, 49, 52, 55, 56]),
}
# A receiver tells the prefix's length from the three blocks that end with the PSS, by correlating the prefix.
CELL_SEARCH_BLOCKS = np.r_[12:15]
SMALL_PILOT_BLOCKS_AROUND_SEARCH: dict[Profile, IntArray] = {
    "lte": np.array([4, 16, 40, 55]),
    "full": np.array([2, 4, 5, 8, 16, 40, 43, 46, 49, 52, 55, 56]),
}
# The user of a fixed precoder follows fading by its pilots, so they reach further towards the ends.
FIXED_PRECODER_PILOT_BLOCKS = np.array([2, 8, 16, 40, 49, 56])

UPLINK_SLOTS = 7  # UpPTS and the uplink subframe; a slot is a sounding block and a feedback block
MACRO_SLOT_PERIOD = 2  # half-frames between a macro user's slots
UPLINK_SLOT_SAMPLES = 2 * BLOCK_SAMPLES
UPLINK_START_SAMPLE = 22 * BLOCK_SAMPLES - 40  # early, as in LTE, so that its echoes end before the downlink
GUARD_START_SAMPLE = 20 * BLOCK_SAMPLES + 64  # one block's length from here on holds nothing but noise


def is_quiet(half_frame: int, quiet_every: int) -> bool:
    """Whether small cells keep silent, to give macro users a baseline."""
    return quiet_every > 0 and half_frame // 2 % quiet_every == 0


def tdma_turn(half_frame: int, quiet_every: int, cells: int) -> int:
    """Which of the cells may send. Quiet frames take nobody's turn.

    >>> [tdma_turn(2 * frame, 4, 2) for frame in (1, 2, 3, 5, 6, 7)]
    [1, 0, 1, 0, 1, 0]
    """
    frame = half_frame // 2
    return (frame - (frame // quiet_every if quiet_every else 0)) % cells


@dataclass(frozen=True)
class UplinkSchedule:
    """Who has which slot. All 16 small-cell users have one, so nobody needs to know how many exist."""

    macro_users: int

    @property
    def small_period(self) -> int:
        """Half-frames between a small-cell user's slots."""
        return 4 if self.macro_users <= 6 else 8

    def macro_slots(self, half_frame: int) -> dict[int, int]:
        """The slot of each macro user that has one in this half-frame."""
        users = range(half_frame % MACRO_SLOT_PERIOD, self.macro_users, MACRO_SLOT_PERIOD)
        return {user: slot for slot, user in enumerate(users)}

    def small_slots(self, half_frame: int) -> dict[int, int]:
        """The same for small-cell users, which fill the uplink from its end."""
        users = range(half_frame % self.small_period, MAX_SMALL_CELLS, self.small_period)
        return {user: UPLINK_SLOTS - 1 - place for place, user in enumerate(users)}
