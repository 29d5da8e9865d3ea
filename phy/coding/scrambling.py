"""LTE's pseudo-random sequence (TS 36.211, 7.2)."""

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, RealArray
from phy.kernels import kernel

_DISCARDED_BITS = 1600
_STEP_BITS = 16  # a 31-bit register whose highest tap is 3 can advance up to 28 bits at once


def gold_sequence(c_init: int, length: int) -> Bits:
    """The first `length` bits of the length-31 Gold sequence that starts from `c_init`."""
    if not 0 <= c_init < 2**31:
        raise ValueError(f"c_init must fit in 31 bits, not {c_init}")
    words = np.empty(-(-length // _STEP_BITS), "<u2")
    _fill(int(c_init), words)
    return np.unpackbits(words.view(np.uint8), count=length, bitorder="little")


@kernel
def _fill(c_init: int, words: NDArray[np.uint16]) -> None:
    x1, x2 = 1, c_init
    for index in range(-_DISCARDED_BITS // _STEP_BITS, len(words)):
        if index >= 0:
            words[index] = (x1 ^ x2) & 0xFFFF
        x1 = x1 >> _STEP_BITS | ((x1 ^ x1 >> 3) & 0xFFFF) << (31 - _STEP_BITS)
        x2 = x2 >> _STEP_BITS | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 0xFFFF) << (31 - _STEP_BITS)


def descramble(llrs: RealArray, c_init: int) -> RealArray:
    """The LLRs of bits before `gold_sequence(c_init, ...)` was added to them."""
    return _flipped(np.ascontiguousarray(llrs, np.float32), gold_sequence(c_init, len(llrs)))


@kernel
def _flipped(llrs: RealArray, bits: Bits) -> RealArray:
    out = np.empty_like(llrs)
    for index in range(len(llrs)):
        out[index] = -llrs[index] if bits[index] else llrs[index]
    return out
