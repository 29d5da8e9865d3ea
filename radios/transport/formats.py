"""A block's format: the modulation of each lane, and one code rate for them all."""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray
from phy.coding.transport_block import CRC_BITS

MAX_LANES = 32
FORMAT_BITS = 23
SMALLEST_BLOCK_BYTES = 3  # a header and one byte

# Steps are under 1 % from 0.45 up, where most links work, so that goodput follows the SINR smoothly.
CODE_RATES = np.exp(np.interp(np.arange(128), [0, 16, 48, 127], np.log([0.06, 0.2, 0.45, 0.92])))


class Format(NamedTuple):
    loading: tuple[int, ...]  # how many of the first lanes carry at least 2, 4, 6 and 8 bits a symbol
    rate_index: int  # into CODE_RATES

    def widths(self, lanes: int) -> IntArray:
        """Bits a symbol on each loaded lane."""
        return _widths(self.loading, lanes)

    def coded_bits(self, uses: int, lanes: int) -> int:
        return uses * _bits_per_use(self.loading, lanes)

    def block_bytes(self, uses: int, lanes: int) -> int:
        """What a block holds besides its CRC. Zero if there is no room for one, and filler is sent."""
        coded_bits = self.coded_bits(uses, lanes)
        size = max(int(coded_bits * CODE_RATES[self.rate_index] - CRC_BITS) // 8, SMALLEST_BLOCK_BYTES)
        return size if 8 * size + CRC_BITS < coded_bits else 0

    def pack(self) -> int:
        """A number of FORMAT_BITS bits. The loading takes 16, as its rank among all falling sequences."""
        return _rank(self.loading) * len(CODE_RATES) + self.rate_index

    @classmethod
    @lru_cache(maxsize=64)
    def unpack(cls, number: int) -> "Format | None":
        """Undo `pack`. None if no format has that number."""
        rank, rate_index = divmod(number, len(CODE_RATES))
        loading = []
        for place in (3, 2, 1, 0):
            count = 0
            while comb(count + 1 + place, place + 1) <= rank:
                count += 1
            rank -= comb(count + place, place + 1)
            loading.append(count)
        return cls(tuple(loading), rate_index) if loading[0] <= MAX_LANES else None


FILLER = Format((0, 0, 0, 0), 0)


@lru_cache(maxsize=64)
def _rank(loading: tuple[int, ...]) -> int:
    return sum(comb(count + place, place + 1) for place, count in enumerate(reversed(loading)))


@lru_cache(maxsize=64)
def _bits_per_use(loading: tuple[int, ...], lanes: int) -> int:
    return 2 * sum(min(count, lanes) for count in loading)


@lru_cache(maxsize=64)
def _widths(loading: tuple[int, ...], lanes: int) -> IntArray:
    return np.asarray(2 * (np.arange(min(loading[0], lanes))[:, None] < loading).sum(axis=1))
