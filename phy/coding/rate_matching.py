"""Puncturing and repetition of turbo codewords by LTE's circular buffer (TS 36.212, 5.1.4.1)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, RealArray
from phy.coding.turbo import TAIL_BITS
from phy.kernels import kernel

_COLUMNS = 32
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])


def match(codeword: Bits, length: int, redundancy_version: int = 0, filler_bits: int = 0) -> Bits:
    """The `length` bits of a codeword that are sent."""
    order = _reading_order(len(codeword) // 3 - 4, redundancy_version, filler_bits)
    sent = np.empty(length, np.uint8)
    _gather(np.ascontiguousarray(codeword, np.uint8), order, sent)
    return sent


def recover(llrs: RealArray, size: int, redundancy_version: int = 0, filler_bits: int = 0) -> RealArray:
    """The LLRs of the whole codeword of a `size`-bit block: repeats add up, and what was not sent is zero."""
    codeword = np.zeros(3 * size + TAIL_BITS, np.float32)
    if filler_bits:
        codeword[: 3 * filler_bits].reshape(-1, 3)[:, :2] = 1e3  # known zeros
    order = _reading_order(size, redundancy_version, filler_bits)
    _scatter(np.ascontiguousarray(llrs, np.float32), order, codeword)
    return codeword


@lru_cache(maxsize=64)
def _reading_order(size: int, redundancy_version: int, filler_bits: int) -> NDArray[np.uint16]:
    """One turn of the circular buffer, as places in the codeword."""
    stream_length = size + 4
    rows = -(-stream_length // _COLUMNS)
    dummies = rows * _COLUMNS - stream_length
    permuted = (_COLUMN_ORDER[:, None] + _COLUMNS * np.arange(rows)).ravel()
    steps = permuted - dummies
    second_steps = (permuted + 1) % len(permuted) - dummies
    systematic = np.where(steps >= filler_bits, 3 * steps, -1)
    first_parity = np.where(steps >= filler_bits, 3 * steps + 1, -1)
    second_parity = np.where(second_steps >= 0, 3 * second_steps + 2, -1)
    buffer = np.concatenate([systematic, np.stack([first_parity, second_parity], axis=1).ravel()])
    buffer = np.roll(buffer, -rows * (24 * redundancy_version + 2))
    return np.asarray(buffer[buffer >= 0], np.uint16)


@kernel
def _gather(codeword: Bits, order: NDArray[np.uint16], sent: Bits) -> None:
    for start in range(0, len(sent), len(order)):
        turn = sent[start : start + len(order)]
        for index in range(len(turn)):
            turn[index] = codeword[order[index]]


@kernel
def _scatter(llrs: RealArray, order: NDArray[np.uint16], codeword: RealArray) -> None:
    for start in range(0, len(llrs), len(order)):
        turn = llrs[start : start + len(order)]
        for index in range(len(turn)):
            codeword[order[index]] += turn[index]
