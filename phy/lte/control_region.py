"""The blocks at the head of a subframe, and their resource-element groups (TS 36.211, 6.2.4 and 6.7).

Here and in each channel's module, a place is block·72 + carrier in a subframe's flattened grid. Maps of
places are cached, so don't write to them.
"""

from functools import lru_cache

import numpy as np

from phy.arrays import IntArray
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.layout import crs_blocks_in_slot

REG_ELEMENTS = 4


def control_blocks(cfi: int) -> int:
    """A cell of ten resource blocks or fewer takes one more than its CFI."""
    return cfi + 1


def ends_at_pss(carrier: Carrier, subframe: int) -> bool:
    """TDD has its PSS in the third block of subframes 1 and 6."""
    return carrier.duplex == "tdd" and subframe in (1, 6)


@lru_cache(maxsize=64)
def allowed_cfis(carrier: Carrier, subframe: int) -> tuple[int, ...]:
    """By table 6.7-1. The region must also hold the PHICH, whose extended duration is three blocks."""
    if not carrier.downlink_blocks(subframe):
        return ()
    if ends_at_pss(carrier, subframe):
        return (1,)
    return (2, 3) if carrier.phich_extended else (1, 2, 3)


def check_cfi(carrier: Carrier, subframe: int, cfi: int) -> None:
    allowed = allowed_cfis(carrier, subframe)
    if not allowed:
        raise ValueError(f"subframe {subframe} is uplink in TDD configuration {carrier.ul_dl_config}")
    if cfi not in allowed:
        raise ValueError(f"this cell's CFI in subframe {subframe} must be one of {allowed}, not {cfi}")


def regs(carrier: Carrier, block: int) -> IntArray:
    """[REG, 4]: the places of a block's groups, from the lowest carrier up. One port counts as two."""
    carriers = np.arange(CARRIERS)
    if any(block in crs_blocks_in_slot(carrier.cp, port) for port in range(carrier.ports)):
        carriers = carriers[carriers % 3 != carrier.cell_id % 3]
    return (CARRIERS * block + carriers).reshape(-1, REG_ELEMENTS)


def regs_in_order(carrier: Carrier, cfi: int) -> IntArray:
    """[REG, 4]: the whole region's, by the carrier at which each begins, CRS included, and then by block."""
    by_block = [regs(carrier, block) for block in range(control_blocks(cfi))]
    starts = np.concatenate([np.arange(0, CARRIERS, CARRIERS // len(groups)) for groups in by_block])
    return np.concatenate(by_block)[np.argsort(starts, kind="stable")]


def indicator_seed(carrier: Carrier, subframe: int) -> int:
    """c_init of the scrambling of both the PCFICH and the PHICH."""
    return (subframe + 1) * (2 * carrier.cell_id + 1) * 2**9 + carrier.cell_id
