"""A modulation and coding scheme (MCS): the modulation of each layer, and one code rate for them all."""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray
from phy.coding.transport_block import CRC_BITS

MAX_LAYERS = 32
MCS_BITS = 23
SMALLEST_PDU_BYTES = 3  # a header and one byte

# Steps are under 1 % from 0.45 up, where most links work, so that goodput follows the SINR smoothly.
CODE_RATES = np.exp(np.interp(np.arange(128), [0, 16, 48, 127], np.log([0.06, 0.2, 0.45, 0.92])))


class Mcs(NamedTuple):
    loading: tuple[int, ...]  # how many of the first layers carry at least 2, 4, 6 and 8 bits a symbol
    rate_index: int  # into CODE_RATES

    @property
    def load(self) -> float:
        """Information bits in one use of all layers."""
        return float(2 * sum(self.loading) * CODE_RATES[self.rate_index])

    @lru_cache(maxsize=64)  # noqa: B019  (an MCS is a small tuple)
    def widths(self, layers: int) -> IntArray:
        """Bits a symbol on each loaded layer."""
        return np.asarray(2 * (np.arange(min(self.loading[0], layers))[:, None] < self.loading).sum(axis=1))

    @lru_cache(maxsize=64)  # noqa: B019
    def coded_bits(self, uses: int, layers: int) -> int:
        return 2 * uses * sum(min(count, layers) for count in self.loading)

    def pdu_bytes(self, uses: int, layers: int) -> int:
        """What a transport block holds besides its CRC. Zero if none fits, and filler is sent."""
        coded_bits = self.coded_bits(uses, layers)
        size = max(int(coded_bits * CODE_RATES[self.rate_index] - CRC_BITS) // 8, SMALLEST_PDU_BYTES)
        return size if 8 * size + CRC_BITS < coded_bits else 0

    @lru_cache(maxsize=64)  # noqa: B019
    def pack(self) -> int:
        """A number of MCS_BITS bits. The loading takes 16, as its rank among all falling sequences."""
        rank = sum(comb(count + place, place + 1) for place, count in enumerate(reversed(self.loading)))
        return rank * len(CODE_RATES) + self.rate_index

    @classmethod
    @lru_cache(maxsize=64)
    def unpack(cls, number: int) -> "Mcs | None":
        """Undo `pack`. None if no MCS has that number."""
        rank, rate_index = divmod(number, len(CODE_RATES))
        loading = []
        for place in (3, 2, 1, 0):
            count = 0
            while comb(count + 1 + place, place + 1) <= rank:
                count += 1
            rank -= comb(count + place, place + 1)
            loading.append(count)
        return cls(tuple(loading), rate_index) if loading[0] <= MAX_LAYERS else None


FILLER = Mcs((0, 0, 0, 0), 0)
