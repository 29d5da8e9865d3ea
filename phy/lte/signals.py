"""The synchronisation and reference signals of a cell (TS 36.211, 6.10.1 and 6.11).

The results are cached, so don't write to them.
"""

from functools import cache, lru_cache

import numpy as np

from phy.arrays import Bits, ComplexArray, IntArray, RealArray
from phy.coding.scrambling import gold_sequence
from phy.lte.layout import CELL_IDS, SLOTS, Prefix, crs_blocks_in_slot

_PSS_ROOTS = (25, 29, 34)
_WIDEST_CELL_PRBS = 110


@cache
def pss(sector: int) -> ComplexArray:
    """The 62 values of the primary signal. `sector` is the cell id modulo 3."""
    n = np.delete(np.arange(63), 31)
    return np.asarray(np.exp(-1j * np.pi * _PSS_ROOTS[sector] * n * (n + 1) / 63), np.complex64)


@cache
def sss(sector: int) -> RealArray:
    """[cell id // 3, half of the frame, 62 values]: the secondary signals of a sector's 168 cells."""
    s, c, z = _m_sequence((0, 2)), _m_sequence((0, 3)), _m_sequence((0, 1, 2, 4))
    group = np.arange(CELL_IDS // 3)[:, None]
    rough = group // 30
    q = (group + rough * (rough + 1) // 2) // 30
    m = group + q * (q + 1) // 2
    m0 = m % 31
    m1 = (m0 + m // 31 + 1) % 31
    n = np.arange(31)
    table = np.empty((len(group), 2, 62), np.float32)
    for half, (even, odd) in enumerate([(m0, m1), (m1, m0)]):
        table[:, half, 0::2] = s[(n + even) % 31] * c[(n + sector) % 31]
        table[:, half, 1::2] = s[(n + odd) % 31] * c[(n + sector + 3) % 31] * z[(n + even % 8) % 31]
    return table


@lru_cache(maxsize=32)
def crs(cell_id: int, cp: Prefix, port: int) -> ComplexArray:
    """[blocks of Layout.crs_blocks, 12 values]: a port's reference signal."""
    normal = cp == "normal"
    first_bit = 2 * (_WIDEST_CELL_PRBS - 6)
    seeds = [
        2**10 * (7 * (slot + 1) + block + 1) * (2 * cell_id + 1) + 2 * cell_id + normal
        for slot in range(SLOTS)
        for block in crs_blocks_in_slot(cp, port)
    ]
    return qpsk(np.array([gold_sequence(seed, first_bit + 24)[first_bit:] for seed in seeds]))


def crs_carriers(cell_id: int, port: int) -> IntArray:
    """[blocks, 12]: the carriers on which a port sends `crs`."""
    shifts = (cell_id + 3 * (np.arange(2 * SLOTS if port < 2 else SLOTS) + port)) % 6
    return shifts[:, None] + 6 * np.arange(12)


def qpsk(bits: Bits) -> ComplexArray:
    """Pairs of bits along the last axis, as symbols of magnitude 1."""
    return np.asarray((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


def _m_sequence(taps: tuple[int, ...]) -> IntArray:
    bits = [0, 0, 0, 0, 1]
    for start in range(26):
        bits.append(sum(bits[start + tap] for tap in taps) % 2)
    return np.array([1 - 2 * bit for bit in bits])
