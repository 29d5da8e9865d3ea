"""LTE's rate-1/3 turbo code (TS 36.212, 5.1.3.2).

A codeword is the systematic, first parity and second parity bit of each of K steps, then 12 tail bits.
Log-likelihood ratios (LLRs) are ln(P(0)/P(1)).
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, RealArray
from phy.coding import crc
from phy.coding.interleaver import BLOCK_SIZES, interleaver
from phy.coding.simd import LANES
from phy.coding.trellis import iterate
from phy.kernels import kernel

TAIL_BITS = 12

_SHORTEST_WINDOW = 128  # shorter ones slow the convergence of heavily punctured blocks


class Decoded(NamedTuple):
    bits: Bits
    passed: bool  # its CRC; False when none was named
    iterations: float  # each constituent decoder's pass counts a half


def encode(bits: Bits) -> Bits:
    """The 3K + 12 coded bits of a block whose length K is in BLOCK_SIZES."""
    codeword = np.empty(3 * len(bits) + TAIL_BITS, np.uint8)
    _encode(np.ascontiguousarray(bits, np.uint8), interleaver(len(bits)), codeword)
    return codeword


def decode(llrs: RealArray, iterations: int = 8, check: crc.CrcKind | None = None) -> Decoded:
    """Scaled max-log-MAP decoding of a codeword's LLRs. `check` names the block's CRC, to stop early on.

    >>> bits = crc.attach(np.ones(16, np.uint8), "24a")
    >>> llrs = 2.0 - 4.0 * encode(bits)
    >>> llrs[:4] *= -1
    >>> decoded = decode(llrs, check="24a")
    >>> decoded.passed, np.array_equal(decoded.bits, bits)
    (True, True)
    """
    size, spare = divmod(len(llrs) - TAIL_BITS, 3)
    if spare or iterations < 1:
        raise ValueError(f"need 3K + 12 LLRs and at least one iteration, not {len(llrs)} and {iterations}")
    windowing = _windowing(size)
    bits = np.empty(size, np.uint8)
    llrs, syndromes = np.ascontiguousarray(llrs, np.float32), _syndromes(size, check or "24a")
    passes, passed = iterate(llrs, *windowing, syndromes, check is not None, 2 * iterations, bits)
    return Decoded(bits, passed, passes / 2)


@kernel
def _encode(bits: Bits, order: NDArray[np.uint16], codeword: Bits) -> None:
    size = len(bits)
    for encoder in range(2):
        newest = middle = oldest = 0
        for step in range(size):
            bit = bits[order[step]] if encoder else bits[step]
            feedback = bit ^ middle ^ oldest
            codeword[np.uint64(3 * step)] = bits[step]
            codeword[np.uint64(3 * step + 1 + encoder)] = feedback ^ newest ^ oldest
            newest, middle, oldest = feedback, newest, middle
        for step in range(3):
            tail = 3 * size + 6 * encoder + 2 * step
            codeword[tail] = middle ^ oldest
            codeword[tail + 1] = newest ^ oldest
            newest, middle, oldest = 0, newest, middle


class _Windowing(NamedTuple):
    """Where the trellis steps lie when it is cut into windows, one to a vector lane.

    A slot is row·LANES + lane. A short block has fewer windows than lanes, and the spare lanes repeat them.
    """

    windows: int
    step: NDArray[np.uint16]  # [slot]
    bit: NDArray[np.uint16]  # [decoder, slot]: the information bit of that step
    partner: NDArray[np.uint16]  # [decoder, slot]: the other decoder's slot for the same bit


@lru_cache(maxsize=32)
def _windowing(size: int) -> _Windowing:
    order = interleaver(size)
    windows = LANES
    while windows > 1 and size < windows * _SHORTEST_WINDOW:
        windows //= 2
    rows = size // windows
    step = (np.arange(rows)[:, None] + np.arange(LANES) % windows * rows).ravel()
    slot_of_step = (np.arange(windows)[:, None] + np.arange(rows) * LANES).ravel()
    interleaved_slot_of_bit = np.empty_like(slot_of_step)
    interleaved_slot_of_bit[order] = slot_of_step
    bit = np.array([step, order[step]], np.uint16)
    partner = np.array([interleaved_slot_of_bit[bit[0]], slot_of_step[bit[1]]], np.uint16)
    return _Windowing(windows, step.astype(np.uint16), bit, partner)


@lru_cache(maxsize=32)
def _syndromes(size: int, kind: crc.CrcKind) -> NDArray[np.int16]:
    """[decoder, row, half, lane]: what a one in each slot adds to the CRC, which is linear, in any order."""
    windowing = _windowing(size)
    syndromes = _single_bit_remainders(kind)[-size:].take(windowing.bit).reshape(2, -1, LANES)
    syndromes[:, :, windowing.windows :] = 0
    return np.stack([syndromes >> 12, syndromes & 0xFFF], axis=2).astype(np.int16)


@cache
def _single_bit_remainders(kind: crc.CrcKind) -> NDArray[np.int32]:
    """The remainder of a lone one at each place in the longest block."""
    table = crc.byte_table(kind)
    remainders = [table[128 >> np.arange(8)]]
    for _ in range(BLOCK_SIZES[-1] // 8 - 1):
        remainders.append((remainders[-1] << 8 & 0xFFFFFFFF) ^ table[remainders[-1] >> 24])
    return np.asarray(np.concatenate(remainders[::-1]) >> 8, np.int32)
