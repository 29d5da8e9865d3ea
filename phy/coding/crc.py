"""LTE's cyclic redundancy checks (TS 36.212, 5.1.1)."""

from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from phy.arrays import Bits
from phy.kernels import kernel

CrcKind = Literal["16", "24a", "24b"]

_WIDTH_AND_POLYNOMIAL = {"16": (16, 0x1021), "24a": (24, 0x864CFB), "24b": (24, 0x800063)}


def checksum(bits: Bits, kind: CrcKind) -> Bits:
    """The parity bits to append to `bits`, highest power first."""
    width, _ = _WIDTH_AND_POLYNOMIAL[kind]
    register = remainder(np.ascontiguousarray(bits, np.uint8), byte_table(kind))
    return np.unpackbits(np.frombuffer(int(register).to_bytes(4), np.uint8))[:width]


def attach(bits: Bits, kind: CrcKind) -> Bits:
    """`bits` followed by their checksum."""
    return np.concatenate([bits, checksum(bits, kind)])


def passes(bits: Bits, kind: CrcKind) -> bool:
    """Whether `bits` end in the checksum of the rest."""
    return remainder(np.ascontiguousarray(bits, np.uint8), byte_table(kind)) == 0


@cache
def byte_table(kind: CrcKind) -> NDArray[np.int64]:
    """What each byte adds to a 32-bit register that holds the remainder in its top bits."""
    width, polynomial = _WIDTH_AND_POLYNOMIAL[kind]
    table = np.arange(256, dtype=np.int64) << 24
    for _ in range(8):
        table = ((table << 1) & 0xFFFFFFFF) ^ ((table >> 31) * (polynomial << (32 - width)))
    return table


@kernel
def remainder(bits: Bits, table: NDArray[np.int64]) -> int:
    """The register after `bits`, for a table from `byte_table`."""
    # Leading zeros leave the register at zero, so the odd bits go first, as a short byte.
    odd_bits = len(bits) % 8
    byte = 0
    for index in range(odd_bits):
        byte = byte << 1 | bits[index]
    register = table[byte]
    for start in range(odd_bits, len(bits), 8):
        byte = 0
        for offset in range(8):
            byte = byte << 1 | bits[np.uint64(start + offset)]
        register = ((register << 8) & 0xFFFFFFFF) ^ table[np.uint8((register >> 24) ^ byte)]
    return int(register)
