"""QPSK to 1024-QAM with LTE's Gray mapping, and soft demapping (TS 36.211, 7.1)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, ComplexArray, IntArray, RealArray
from phy.kernels import kernel

BITS_PER_SYMBOL = (2, 4, 6, 8, 10)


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


def modulate(bits: Bits, bits_per_symbol: int | IntArray) -> ComplexArray:
    """Map bits to symbols of unit mean power.

    Parameters:
        bits: One bit an element.
        bits_per_symbol: 2, 4, 6, 8 or 10, or a pattern of these that repeats from symbol to symbol.

    Returns:
        complex64, [symbol].

    Examples:
        >>> np.round(modulate(np.array([0, 1, 1, 1], np.uint8), 2) * 2**0.5).tolist()
        [(1-1j), (-1-1j)]
    """
    widths, bits = _widths(bits_per_symbol), np.ascontiguousarray(bits, np.uint8).ravel()
    rounds, spare = divmod(len(bits), sum(widths.tolist()))
    if spare:
        raise ValueError(f"{len(bits)} bits do not fill whole symbols of {bits_per_symbol} bits")
    symbols = np.empty((rounds, len(widths)), np.complex64)
    _map(bits, widths, _all_points(), symbols)
    return symbols.ravel()


def demodulate(symbols: ComplexArray, sinr: RealArray | float, bits_per_symbol: int | IntArray) -> RealArray:
    """Soft demapping by the max-log rule.

    Parameters:
        symbols: Unbiased, in noise of the variance 1/`sinr`.
        sinr: Linear, for all symbols or for each.
        bits_per_symbol: As in `modulate`.

    Returns:
        ln(P(0)/P(1)) of each bit, as float32.

    Examples:
        >>> np.round(demodulate(np.array([1 - 1j]) / 2**0.5, 10.0, 2)).tolist()
        [20.0, -20.0]
    """
    widths = _widths(bits_per_symbol)
    weights = np.empty(np.shape(symbols), np.float32)
    weights[...] = sinr
    rounds = np.ascontiguousarray(symbols, np.complex64).reshape(-1, len(widths))
    llrs = np.empty(len(rounds) * sum(widths.tolist()), np.float32)
    _demap(rounds, weights.reshape(rounds.shape), widths, llrs)
    return llrs


def _widths(bits_per_symbol: int | IntArray) -> NDArray[np.int64]:
    widths = np.array(bits_per_symbol, np.int64, ndmin=1)
    if not len(widths) or not set(widths.tolist()).issubset(BITS_PER_SYMBOL):
        raise ValueError(f"bits_per_symbol must be one of {BITS_PER_SYMBOL}, not {bits_per_symbol}")
    return widths


@cache
def _all_points() -> ComplexArray:
    """Every constellation in one table, indexed by a one followed by the point's bits."""
    points = np.zeros(2048, np.complex64)
    for width in BITS_PER_SYMBOL:
        points[2**width : 2 ** (width + 1)] = constellation(width)
    return points


@kernel
def _map(bits: Bits, widths: NDArray[np.int64], points: ComplexArray, symbols: ComplexArray) -> None:
    if len(widths) == 1 and widths[0] == 2:  # plain QPSK vectorises
        parts, level = symbols.ravel().view(np.float32), points[4].real
        for index in range(len(bits)):
            parts[index] = -level if bits[index] else level
        return
    at = 0
    for row in range(len(symbols)):
        for column in range(len(widths)):
            label = 1
            for _ in range(widths[column] // 2):
                label = label << 2 | bits[np.uint64(at)] << 1 | bits[np.uint64(at + 1)]
                at += 2
            symbols[row, column] = points[label & 2047]


@kernel
def _demap(symbols: ComplexArray, sinr: RealArray, widths: NDArray[np.int64], llrs: RealArray) -> None:
    # On an axis with levels ±1, ±3, ..., the sign bit's LLR is ∝ (k + 1)(|y| − k), 2k + 1 being the nearest
    # level. Folding the axis about zero makes the next bit the sign bit of an axis half as long.
    half, one = np.float32(0.5), np.float32(1)
    stride, first = widths.sum(), 0
    for column in range(len(widths)):
        energy = np.float32(2 * ((1 << widths[column]) - 1) / 3)
        scale, gain = np.sqrt(energy), np.float32(4) / energy
        for row in range(len(symbols)):
            weight = gain * sinr[row, column]
            i, q = scale * symbols[row, column].real, scale * symbols[row, column].imag
            levels = np.float32(1 << (widths[column] // 2 - 1))  # on each side of zero
            at = row * stride + first
            for _ in range(widths[column] // 2):
                k = min(np.floor(half * abs(i)), levels - one)
                llrs[np.uint64(at)] = weight * (k + one) * (i - np.copysign(k, i))
                k = min(np.floor(half * abs(q)), levels - one)
                llrs[np.uint64(at + 1)] = weight * (k + one) * (q - np.copysign(k, q))
                i, q, levels = levels - abs(i), levels - abs(q), half * levels
                at += 2
        first += widths[column]
