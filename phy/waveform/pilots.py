"""Where a macro's known symbols lie, for the stations that track it and measure by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from phy import ofdm
from phy.arrays import ComplexArray, IntArray, RealArray
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.lte.grid import broadcast_grid
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    HALF_FRAME_NUMBERS,
    PREFIX_SAMPLES,
    SAMPLE_RATE_HZ,
    Profile,
    active_subcarriers,
)
from phy.waveform.frame import MACRO_PILOT_BLOCKS

PILOTS = len(MACRO_PILOT_BLOCKS)  # on each subcarrier that has any, in a half-frame: three early, three late

# Twelve of the fifteen blocks with CRS. A small cell may be silent in block 12, and block 36 follows the
# uplink. Both combs have the same mean time, or fading would look like an echo.
_CRS_BLOCKS = np.array([[0, 6, 18, 42, 48, 54], [3, 9, 15, 39, 45, 57]])

_Values = TypeVar("_Values", ComplexArray, RealArray)


@dataclass(frozen=True, eq=False)
class PilotPattern:
    """A comb is a set of subcarriers that have their pilots in the same blocks."""

    blocks: IntArray  # [comb, pilot]
    subcarriers: IntArray  # signed, rising
    combs: IntArray  # of each subcarrier: they take turns
    cycle: ComplexArray  # [half-frame, pilot, subcarrier], after which the symbols repeat

    @cached_property
    def bins(self) -> IntArray:
        return ofdm.bins_of(self.subcarriers)

    @cached_property
    def times_s(self) -> RealArray:
        """Of each pilot, from their middle, as a mean over the combs."""
        return np.asarray((self.blocks.mean(axis=0) - self.blocks.mean()) * BLOCK_SAMPLES / SAMPLE_RATE_HZ)

    @cached_property
    def is_sparse(self) -> bool:
        """They skip subcarriers, so paths far apart look alike: 43 samples, on every third."""
        return bool(np.diff(self.subcarriers).min() > 1)

    @property
    def repeats_each_frame(self) -> bool:
        """Then a steady tone does not average out as noise does, and can pass for fading or an echo."""
        return len(self.cycle) <= 2

    def part(self, columns: slice) -> "PilotPattern":
        """That of some subcarriers alone."""
        return PilotPattern(
            self.blocks, self.subcarriers[columns], self.combs[columns], self.cycle[..., columns]
        )

    def symbols(self, half_frame: int) -> ComplexArray:
        """[pilot, subcarrier]."""
        return np.ascontiguousarray(self.cycle[half_frame % len(self.cycle)])

    def responses(self, samples: ComplexArray, half_frame: int) -> ComplexArray:
        """The macro's channel, [pilot, subcarrier], from a half-frame's complex64 samples."""
        return self.match(samples, self.symbols(half_frame), PREFIX_SAMPLES)

    def match(self, samples: ComplexArray, known: ComplexArray, opening: int) -> ComplexArray:
        """The same, given the `symbols`, by FFT windows that open so many samples into their blocks."""
        return ofdm.match_combs(samples, self.blocks, opening, self.bins, self.combs, known)

    def merge(self, by_comb: Sequence[_Values]) -> _Values:
        """From an array [..., subcarrier] for each comb, that comb's own columns. It reuses the first."""
        merged = by_comb[0]
        for comb in range(1, len(by_comb)):
            merged[..., self._members[comb]] = by_comb[comb][..., self._members[comb]]
        return merged

    @cached_property
    def _members(self) -> list[slice]:
        return [
            slice(self.combs.tolist().index(comb), None, len(self.blocks)) for comb in range(len(self.blocks))
        ]


@cache
def private_pilots(profile: Profile, cell_id: int) -> PilotPattern:
    """This project's own, on every active subcarrier.

    Each half-frame's start one symbol further along one sequence, so a station that has the half-frame's
    number wrong cannot stay locked.
    """
    subcarriers = active_subcarriers(profile)
    sequence = qam.modulate(gold_sequence(0x10000 + cell_id, 2 * (HALF_FRAME_NUMBERS + PILOTS * FFT_SIZE)), 2)
    runs = np.lib.stride_tricks.sliding_window_view(sequence, PILOTS * len(subcarriers), writeable=True)
    cycle = runs.reshape(-1, PILOTS, len(subcarriers))
    return PilotPattern(MACRO_PILOT_BLOCKS[None], subcarriers, np.zeros(len(subcarriers), int), cycle)


@cache
def standard_pilots(cell_id: int) -> PilotPattern:
    """LTE's CRS of port 0, which lie on every third subcarrier."""
    subcarriers = active_subcarriers("lte")[cell_id % 3 :: 3]
    combs = (np.arange(len(subcarriers)) + cell_id % 6 // 3) % 2
    halves = broadcast_grid(cell_id, 0).reshape(2, HALF_FRAME_BLOCKS, FFT_SIZE)
    return PilotPattern(_CRS_BLOCKS, subcarriers, combs, halves[:, _CRS_BLOCKS[combs].T, subcarriers])
