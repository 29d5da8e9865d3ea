"""The channel that gives the control region's length, the CFI (TS 36.212 5.3.4, 36.211 6.7)."""

from functools import lru_cache

import numpy as np

from phy.arrays import ComplexArray, IntArray
from phy.coding.scrambling import gold_sequence
from phy.lte.carrier import PRBS, Carrier
from phy.lte.control_region import indicator_seed, regs
from phy.lte.signals import qpsk

_BITS = 32


@lru_cache(maxsize=16)
def places(carrier: Carrier) -> IntArray:
    """Of its 16 symbols: four groups of the first block, a quarter of the band apart."""
    return regs(carrier, 0)[(carrier.cell_id + np.arange(4) * PRBS // 2) % (2 * PRBS)].ravel()


@lru_cache(maxsize=64)
def code_words(carrier: Carrier, subframe: int) -> ComplexArray:
    """[CFI − 1, 16 symbols]."""
    bits = np.arange(_BITS) % 3 != np.arange(3)[:, None]
    return qpsk(bits ^ gold_sequence(indicator_seed(carrier, subframe), _BITS))
