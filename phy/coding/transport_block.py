"""A transport block from payload to coded bits and back: CRC, segmentation, turbo code, rate matching.

It follows TS 36.212, 5.1.1 to 5.1.5, but shares the coded bits out in proportion to the code blocks' sizes
and not in whole symbols, because a block's symbols here need not all carry the same number of bits.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import Bits, RealArray
from phy.coding import crc, rate_matching, turbo
from phy.coding.interleaver import BLOCK_SIZES

CRC_BITS = 24


class CodeBlock(NamedTuple):
    size: int  # K
    filler_bits: int  # leading zeros, which are not sent
    carried: slice  # of the payload and its CRC
    coded: slice


class Delivery(NamedTuple):
    payload: Bits | None  # None unless every CRC passed
    iterations: float  # of the hardest code block


@lru_cache(maxsize=256)
def segment(payload_bits: int, coded_bits: int) -> tuple[CodeBlock, ...]:
    """The code blocks of a transport block. If there are several, each ends in a CRC of its own."""
    total = payload_bits + CRC_BITS
    count = 1 if total <= BLOCK_SIZES[-1] else -(-total // (BLOCK_SIZES[-1] - CRC_BITS))
    own_crc_bits = CRC_BITS if count > 1 else 0
    total += count * own_crc_bits
    larger = bisect_left(BLOCK_SIZES, total / count)
    sizes = [BLOCK_SIZES[larger]] * count
    if count > 1:
        smaller_count = (sum(sizes) - total) // (BLOCK_SIZES[larger] - BLOCK_SIZES[larger - 1])
        sizes[:smaller_count] = [BLOCK_SIZES[larger - 1]] * smaller_count

    blocks = []
    filler_bits, carried, before = sum(sizes) - total, 0, 0
    for size in sizes:
        after, end = before + size - filler_bits, carried + size - filler_bits - own_crc_bits
        coded = slice(coded_bits * before // total, coded_bits * after // total)
        blocks.append(CodeBlock(size, filler_bits, slice(carried, end), coded))
        filler_bits, carried, before = 0, end, after
    return tuple(blocks)


def encode(payload: Bits, coded_bits: int) -> Bits:
    """Add the CRCs, turbo-encode, and match the rate.

    Parameters:
        payload: Any number of bits, one an element.
        coded_bits: How many bits may be sent.

    Returns:
        That many coded bits.

    Examples:
        >>> len(encode(np.ones(100, np.uint8), 300))
        300
    """
    checked = crc.attach(payload, "24a")
    blocks = segment(len(payload), coded_bits)
    coded = np.empty(coded_bits, np.uint8)
    for block in blocks:
        bits = checked[block.carried]
        if block.filler_bits:
            bits = np.concatenate([np.zeros(block.filler_bits, np.uint8), bits])
        if len(blocks) > 1:
            bits = crc.attach(bits, "24b")
        length = block.coded.stop - block.coded.start
        coded[block.coded] = rate_matching.match(turbo.encode(bits), length, 0, block.filler_bits)
    return coded


def decode(llrs: RealArray, payload_bits: int, iterations: int = 8) -> Delivery:
    """Undo `encode`, giving up at the first code block that fails.

    Parameters:
        llrs: ln(P(0)/P(1)) of each coded bit.
        payload_bits: The payload's length.
        iterations: The most that the turbo decoder may take.

    Returns:
        `payload`, which is None unless every CRC passed, and the `iterations` of the hardest code block.

    Examples:
        >>> llrs = 2.0 - 4.0 * encode(np.ones(100, np.uint8), 300)
        >>> int(decode(llrs, 100).payload.sum()), decode(-llrs, 100).payload
        (100, None)
    """
    blocks = segment(payload_bits, len(llrs))
    checked = np.empty(payload_bits + CRC_BITS, np.uint8)
    hardest = 0.0
    for block in blocks:
        codeword = rate_matching.recover(llrs[block.coded], block.size, 0, block.filler_bits)
        decoded = turbo.decode(codeword, iterations, "24b" if len(blocks) > 1 else "24a")
        hardest = max(hardest, decoded.iterations)
        if not decoded.passed:
            return Delivery(None, hardest)
        checked[block.carried] = decoded.bits[block.filler_bits :][: block.carried.stop - block.carried.start]
    return Delivery(checked[:payload_bits] if crc.passes(checked, "24a") else None, hardest)
