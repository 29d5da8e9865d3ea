"""Puncturing and repetition of turbo codewords by LTE's circular buffer (TS 36.212, 5.1.4.1)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, IntArray, RealArray
from phy.coding import turbo
from phy.coding.crc import CrcKind
from phy.kernels import kernel

_COLUMNS = 32
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])


def match(codeword: Bits, length: int, redundancy_version: int = 0, filler_bits: int = 0) -> Bits:
    """The `length` bits of a codeword that are sent."""
    places = _codeword_places(len(codeword) // 3 - 4, redundancy_version, filler_bits)
    return np.resize(np.asarray(codeword, np.uint8)[places], length)


def recover(llrs: RealArray, size: int, redundancy_version: int = 0, filler_bits: int = 0) -> RealArray:
    """The LLRs of the whole codeword of a `size`-bit block: repeats add up, and what was not sent is zero."""
    places = np.resize(_codeword_places(size, redundancy_version, filler_bits), len(llrs))
    codeword = np.bincount(places, llrs, 3 * size + turbo.TAIL_BITS).astype(np.float32)
    codeword[: 3 * filler_bits].reshape(-1, 3)[:, :2] = 1e3  # known zeros
    return codeword


def gather(llrs: RealArray, size: int, redundancy_version: int = 0) -> RealArray:
    """The LLRs as one turn of the buffer in the order of version 0, so that those of any versions add up."""
    order = reading_order(size, 0, 0)
    start = np.argmax(order == reading_order(size, redundancy_version, 0)[0])
    return np.bincount((start + np.arange(len(llrs))) % len(order), llrs, len(order)).astype(np.float32)


@lru_cache(maxsize=64)
def reading_order(size: int, redundancy_version: int, filler_bits: int) -> NDArray[np.uint16]:
    """One turn of the circular buffer, as `turbo.encode_into` takes it."""
    return _one_turn(size, redundancy_version, filler_bits)


@lru_cache(maxsize=64)
def arrangement(size: int, filler_bits: int, check: CrcKind) -> turbo.Arrangement:
    """For the turbo decoder to read what was sent, without `recover`."""
    return turbo.arrange(size, reading_order(size, 0, filler_bits), check)


def _codeword_places(size: int, redundancy_version: int, filler_bits: int) -> IntArray:
    stream, step = np.divmod(reading_order(size, redundancy_version, filler_bits), size + 8)
    return np.asarray(3 * step + stream)


@kernel
def _one_turn(size: int, redundancy_version: int, filler_bits: int) -> NDArray[np.uint16]:
    """The buffer holds the systematic stream column by column, and then the two parity streams interlaced."""
    rows = -(-(size + 4) // _COLUMNS)
    dummies, order, count = rows * _COLUMNS - (size + 4), np.empty(3 * (size + 4), np.uint16), 0
    for turned in range(3 * _COLUMNS):  # by as many places as a column has
        part = (turned + 24 * redundancy_version + 2) % (3 * _COLUMNS)
        for offset in range(rows):
            if part < _COLUMNS:
                stream, column, row = 0, part, offset
            else:
                column, place = (part - _COLUMNS) >> 1, (part & 1) * rows + offset
                stream, row = 1 + (place & 1), place >> 1
            padded = _COLUMN_ORDER[column] + _COLUMNS * row + (stream == 2)
            if dummies + (filler_bits if stream < 2 else 0) <= padded < rows * _COLUMNS:
                order[count] = stream * (size + 8) + padded - dummies
                count += 1
    return order[:count]
