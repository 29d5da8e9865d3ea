"""A transport block from payload to coded bits and back: CRC, segmentation, turbo code, rate matching.

It follows TS 36.212, 5.1.1 to 5.1.5, but shares the coded bits out in proportion to the code blocks' sizes
and not in whole symbols, because a block's symbols here need not all carry the same number of bits.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits, RealArray
from phy.coding import crc, rate_matching, turbo
from phy.coding.interleaver import BLOCK_SIZES, interleaver
from phy.coding.packing import to_bits, to_bytes
from phy.coding.trellis import iterate

CRC_BITS = 24

_Places = NDArray[np.uint16]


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
    return encode_bytes(to_bytes(payload), len(payload), coded_bits)


def encode_bytes(payload: bytes, payload_bits: int, coded_bits: int, redundancy_version: int = 0) -> Bits:
    """`encode`, for a payload as `to_bytes` gives it."""
    blocks, coded = _encoding(payload_bits, coded_bits, redundancy_version), np.empty(coded_bits, np.uint8)
    checked = payload + crc.byte_checksum(payload, "24a")
    for size, carried, interleaved, order, sent in blocks:
        data = checked[carried]
        if len(blocks) > 1:
            data += crc.byte_checksum(data, "24b")
        turbo.encode_into(data.rjust(size, b"\0"), interleaved, order, coded[sent])
    return coded


@lru_cache(maxsize=32)
def _encoding(
    payload_bits: int, coded_bits: int, redundancy_version: int
) -> list[tuple[int, slice, _Places, _Places, slice]]:
    """Each code block's size and share of the payload, both in bytes, its two orders, and its coded bits."""
    blocks, spare = [], -payload_bits % 8
    for size, filler_bits, carried, sent in segment(payload_bits, coded_bits):
        share = slice((carried.start + spare) // 8, (carried.stop + spare) // 8)
        order = rate_matching.reading_order(size, redundancy_version, filler_bits)
        blocks.append((size // 8, share, interleaver(size), order, sent))
    return blocks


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
    if iterations < 1:
        raise ValueError(f"need at least one iteration, not {iterations}")
    payload, hardest = decode_bytes(np.ascontiguousarray(llrs, np.float32), payload_bits, iterations)
    return Delivery(None if payload is None else to_bits(payload, payload_bits), hardest)


def decode_bytes(llrs: RealArray, payload_bits: int, iterations: int) -> tuple[bytes | None, float]:
    """`decode`, from contiguous float32 LLRs to a payload as `to_bytes` gives it."""
    most_passes, checked, blocks = 0, b"", _decoding(payload_bits, len(llrs))
    for size, carried, arrangement, sent in blocks:
        data = bytearray(size)
        passes, passed = iterate(llrs[sent], *arrangement, True, 2 * iterations, data)
        most_passes = max(most_passes, passes)
        if not passed:
            return None, most_passes / 2
        checked += data[carried]
    # A lone block's CRC was the transport block's. Bytes that end in their own checksum have one of zero.
    passed = len(blocks) == 1 or not any(crc.byte_checksum(checked, "24a"))
    return checked[: -CRC_BITS // 8] if passed else None, most_passes / 2


@lru_cache(maxsize=32)
def _decoding(payload_bits: int, coded_bits: int) -> list[tuple[int, slice, turbo.Arrangement, slice]]:
    """Each code block's size and the part of it that is payload, both in bytes, and where its LLRs are."""
    blocks = segment(payload_bits, coded_bits)
    check: crc.CrcKind = "24b" if len(blocks) > 1 else "24a"
    own_crc_bits = CRC_BITS if len(blocks) > 1 else 0
    return [
        (
            size // 8,
            slice(filler // 8, (size - own_crc_bits) // 8),
            rate_matching.arrangement(size, filler, check),
            sent,
        )
        for size, filler, _, sent in blocks
    ]
