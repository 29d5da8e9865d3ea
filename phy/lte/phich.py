"""The channel that acknowledges uplink blocks (TS 36.212 5.3.5, 36.211 6.9)."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from phy.arrays import ComplexArray, IntArray
from phy.coding.scrambling import gold_sequence
from phy.lte import pcfich
from phy.lte.carrier import PRBS, Carrier
from phy.lte.control_region import REG_ELEMENTS, ends_at_pss, indicator_seed, regs

_REPEATS = 3

# Table 6.9-1: m_i in each subframe of each TDD configuration.
_TDD_FACTORS = (
    "21---21---",
    "01--101--1",
    "00-1000-10",
    "10---00011",
    "00--000011",
    "00-0000010",
    "11---11--1",
)

# Table 6.9.1-2. The second half of a prefix's sequences is the first times j.
_WALSH = {
    "normal": ((1, 1, 1, 1), (1, -1, 1, -1), (1, 1, -1, -1), (1, -1, -1, 1)),
    "extended": ((1, 1), (1, -1)),
}


def group_factor(carrier: Carrier, subframe: int) -> int:
    """m_i: how many times the usual number of groups a subframe has."""
    if carrier.duplex == "fdd":
        return 1
    return int(_TDD_FACTORS[carrier.ul_dl_config][subframe].replace("-", "0"))


@lru_cache(maxsize=64)
def places(carrier: Carrier, subframe: int) -> IntArray:
    """[mapping unit, 12]. A unit holds one group, or two with the extended prefix."""
    units = group_factor(carrier, subframe) * math.ceil(Fraction(carrier.phich_resource) * PRBS / 8)
    free = [regs(carrier, block) for block in range(_REPEATS)]
    free[0] = free[0][~np.isin(free[0][:, 0], pcfich.places(carrier))]
    two_blocks = carrier.phich_extended and ends_at_pss(carrier, subframe)
    reference_count = len(free[1 if two_blocks else 0])
    chosen = np.empty((units, _REPEATS, REG_ELEMENTS), np.intp)
    for unit, repeat in np.ndindex(units, _REPEATS):
        block = (unit // 2 + repeat + 1) % 2 if two_blocks else repeat if carrier.phich_extended else 0
        count = len(free[block])
        first = carrier.cell_id * count // reference_count
        chosen[unit, repeat] = free[block][(first + unit + repeat * count // _REPEATS) % count]
    return chosen.reshape(units, _REPEATS * REG_ELEMENTS)


@lru_cache(maxsize=256)
def encode(
    carrier: Carrier, subframe: int, group: int, sequence: int, ack: bool
) -> tuple[IntArray, ComplexArray]:
    """One indicator's places and symbols, for one port. Those of a group add up."""
    walsh, units = _WALSH[carrier.cp], places(carrier, subframe)
    spread = len(walsh)
    groups_per_unit = REG_ELEMENTS // spread
    if not (0 <= group < groups_per_unit * len(units) and 0 <= sequence < 2 * spread):
        raise ValueError(
            f"subframe {subframe} has {groups_per_unit * len(units)} PHICH groups of {2 * spread} sequences, "
            f"counted from 0; got group {group}, sequence {sequence}"
        )
    signs = 1 - 2.0 * (gold_sequence(indicator_seed(carrier, subframe), _REPEATS * spread) ^ bool(ack))
    chips = np.tile(walsh[sequence % spread], _REPEATS) * 1j ** (sequence // spread)
    unit, share = divmod(group, groups_per_unit)
    own = units[unit].reshape(_REPEATS, groups_per_unit, spread)[:, share]
    return own.ravel(), np.asarray(signs * chips * (1 + 1j) * 0.5**0.5, np.complex64)
