"""QPSK to 256-QAM with LTE's Gray mapping (TS 36.211, 7.1)."""

from functools import cache

import numpy as np

from phy.arrays import Bits, ComplexArray

BITS_PER_SYMBOL = (2, 4, 6, 8)


@cache
def constellation(bits_per_symbol: int) -> ComplexArray:
    """The points at unit mean power, indexed by their bits, first bit highest."""
    if bits_per_symbol not in BITS_PER_SYMBOL:
        raise ValueError(f"bits_per_symbol must be one of {BITS_PER_SYMBOL}, not {bits_per_symbol}")
    labels = np.arange(2**bits_per_symbol)[:, None] >> np.arange(bits_per_symbol)[::-1] & 1
    signs = (1 - 2 * labels).reshape(len(labels), -1, 2)  # [point, significance, I or Q]
    depth = bits_per_symbol // 2
    levels = signs[:, -1]
    for significance in reversed(range(depth - 1)):
        levels = signs[:, significance] * (2 ** (depth - 1 - significance) - levels)
    return np.asarray(levels @ [1, 1j] / np.sqrt(2 * (2**bits_per_symbol - 1) / 3), np.complex64)


def modulate(bits: Bits, bits_per_symbol: int) -> ComplexArray:
    """One complex64 symbol for every `bits_per_symbol` bits."""
    points = constellation(bits_per_symbol)
    return np.asarray(
        points[np.reshape(bits, (-1, bits_per_symbol)) @ (1 << np.arange(bits_per_symbol)[::-1])]
    )
