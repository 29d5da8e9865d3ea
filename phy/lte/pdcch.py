"""The channel that carries the grants (TS 36.212 5.3.3, 36.211 6.8, 36.213 9.1.1)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from phy.arrays import Bits, ComplexArray, IntArray
from phy.coding import convolutional, crc
from phy.coding.packing import to_bits
from phy.coding.scrambling import gold_sequence
from phy.lte import dci, pcfich, phich
from phy.lte.carrier import Carrier
from phy.lte.control_region import REG_ELEMENTS, check_cfi, regs_in_order
from phy.lte.dci import Grant
from phy.lte.signals import qpsk

CCE_REGS = 9
CCE_BITS = 2 * REG_ELEMENTS * CCE_REGS
CRC_BITS = 16

# Table 9.1.1-1: the candidates at each aggregation level.
_USER_CANDIDATES = {1: 6, 2: 6, 4: 2, 8: 2}
_COMMON_CANDIDATES = {4: 4, 8: 2}


@lru_cache(maxsize=128)
def places(carrier: Carrier, subframe: int, cfi: int) -> IntArray:
    """[CCE, 36 symbols]."""
    check_cfi(carrier, subframe, cfi)
    groups = regs_in_order(carrier, cfi)
    groups = groups[
        ~np.isin(groups[:, 0], np.append(pcfich.places(carrier), phich.places(carrier, subframe)))
    ]
    quadruplets = np.roll(convolutional.interleaving(len(groups)), -carrier.cell_id)  # that each group holds
    cces = len(groups) // CCE_REGS
    return groups[np.argsort(quadruplets)[: cces * CCE_REGS]].reshape(cces, CCE_REGS * REG_ELEMENTS)


@lru_cache(maxsize=128)
def scrambling(carrier: Carrier, subframe: int, cfi: int) -> Bits:
    """[CCE, 72 bits]."""
    length = len(places(carrier, subframe, cfi)) * CCE_BITS
    return gold_sequence(subframe * 2**9 + carrier.cell_id, length).reshape(-1, CCE_BITS)


@lru_cache(maxsize=1024)
def search_space(carrier: Carrier, subframe: int, cfi: int, rnti: int) -> Sequence[tuple[int, int]]:
    """Each (first_cce, aggregation_level) at which a grant for this RNTI may lie: its own, then the common.

    >>> search_space(Carrier(1), 0, 2, 0xFFFF)
    ((0, 4),)
    """
    dci.check_rnti(rnti)
    cces, start = len(places(carrier, subframe, cfi)), rnti * pow(39827, subframe + 1, 65537) % 65537
    spaces = [(0, _COMMON_CANDIDATES)]
    if not dci.is_common(rnti):
        spaces.insert(0, (start, _USER_CANDIDATES))
    candidates = [
        (level * ((first + index) % (cces // level)), level)
        for first, counts in spaces
        for level, count in counts.items()
        if level <= cces
        for index in range(count)
    ]
    return tuple(dict.fromkeys(candidates))


@lru_cache(maxsize=1024)
def encode(carrier: Carrier, subframe: int, cfi: int, grant: Grant) -> tuple[IntArray, ComplexArray]:
    """A grant's places and symbols."""
    first, level = grant.first_cce, grant.aggregation_level
    if (first, level) not in (space := search_space(carrier, subframe, cfi, grant.rnti)):
        raise ValueError(
            f"RNTI {grant.rnti} is not sought at CCE {first}, level {level} in subframe {subframe} with CFI "
            f"{cfi}: " + (f"take one of {space}" if space else "raise the CFI")
        )
    bits = crc.attach(dci.pack(carrier, grant), "16")
    bits[-CRC_BITS:] ^= to_bits(int(grant.rnti).to_bytes(2), CRC_BITS)
    own = slice(first, first + level)
    coded = convolutional.encode(bits, level * CCE_BITS) ^ scrambling(carrier, subframe, cfi)[own].ravel()
    return places(carrier, subframe, cfi)[own].ravel(), qpsk(coded)
