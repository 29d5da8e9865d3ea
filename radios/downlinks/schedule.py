"""Who has which subframe of the standard downlink, and in what MCS.

A user gets whole subframes, the same ones in every frame. Six PRBs have room for few grants, and a schedule
that changed from frame to frame would bias the comparison with the quiet ones.
"""

from bisect import bisect_left
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from phy.coding.information import supported_rate, usable_table
from phy.coding.transport_block import CRC_BITS
from phy.lte.block_sizes import bits_per_symbol, block_bits
from phy.lte.carrier import PRBS, Carrier
from phy.lte.control_region import allowed_cfis
from phy.lte.dci import Grant
from phy.lte.pdsch import element_count
from radios.transport.capacity import Capacity
from radios.transport.mcs import CODE_RATES, PLAIN, Mcs

FIRST_RNTI = 0x100  # user 0's
EVERY_PRB = tuple(range(PRBS))

_PLAIN_SUBFRAME = 3  # it has no PSS, SSS or PBCH. A request is for one like it
_HIGHEST_CODE_RATE = 0.93  # above it a receiver need not try (TS 36.213, 7.1.7)
_MCS_COUNT = 28  # the next has more bits than a subframe holds
_WEAK_MCS_COUNT = 5  # at the SINR of these, a grant on two CCEs would be lost before its block


class BlockFormat(NamedTuple):
    """Of a transport block on all PRBs of one subframe."""

    mcs: int
    cfi: int
    payload_bits: int
    symbols: int
    bits_per_symbol: int

    @property
    def code_rate(self) -> float:
        return (self.payload_bits + CRC_BITS) / (self.symbols * self.bits_per_symbol)


class Schedule:
    """A user's request is an `Mcs` of the transport's, which stands for one of the standard's.

    Attributes:
        owners: The user of each downlink subframe, in their order.
    """

    def __init__(self, carrier: Carrier, users: int, max_mcs: int) -> None:
        self.carrier, self.users = carrier, users
        self.owners = _share_out(carrier, users)
        self._menu = {_as_request(each): each for each in _formats(carrier, _PLAIN_SUBFRAME)}
        self._max_mcs = max_mcs
        offered = sorted(
            islice(self._menu.items(), max_mcs + 1), key=lambda item: _merit(item[1]), reverse=True
        )
        self._best_first = [(request, float(CODE_RATES[request.rate_index])) for request, _ in offered]
        self._loadings = {request.loading for request, _ in offered}
        self._subframes: list[list[list[int]]] = [[[], []] for _ in range(users)]  # [user][half]
        for subframe, owner in self.owners.items():
            self._subframes[owner][subframe // 5].append(subframe)

    @property
    def request_symbols(self) -> int:
        """In the subframe that a request is for."""
        return _formats(self.carrier, _PLAIN_SUBFRAME)[-1].symbols

    def subframes(self, user: int, half_frame: int) -> list[int]:
        return self._subframes[user][half_frame % 2]

    def best_request(self, capacity: Capacity) -> Mcs:
        """The one with the largest block that the channel bears, or else MCS 0."""
        rates = {loading: capacity.supported_rate(np.array(loading)) for loading in self._loadings}
        passing = (request for request, needed in self._best_first if rates[request.loading] >= needed)
        return next(passing, self._best_first[-1][0])

    def format_for(self, request: Mcs, subframe: int) -> BlockFormat:
        """The MCS asked for, or where the subframe is shorter a lower one. MCS 0 for an unknown request."""
        asked = self._menu.get(request)
        return _fitted(self.carrier, subframe, min(asked.mcs, self._max_mcs) if asked else 0)


def _share_out(carrier: Carrier, users: int) -> dict[int, int]:
    """The longest subframes first, each to the user that has least so far.

    An even number of users is divided between the half-frames, so that each can rest in the other.
    """
    sizes = {each: _formats(carrier, each)[-1].symbols for each in range(10) if carrier.downlink_blocks(each)}
    owners, shares = dict.fromkeys(sizes, 0), [0] * users
    for subframe in sorted(sizes, key=sizes.__getitem__, reverse=True):
        awake = range(users) if users % 2 else range(subframe // 5, users, 2)
        owners[subframe] = min(awake, key=shares.__getitem__)
        shares[owners[subframe]] += sizes[subframe]
    return owners


@cache
def _formats(carrier: Carrier, subframe: int) -> list[BlockFormat]:
    return [_format(carrier, subframe, mcs, mcs < _WEAK_MCS_COUNT) for mcs in range(_MCS_COUNT)]


def _format(carrier: Carrier, subframe: int, mcs: int, weak: bool) -> BlockFormat:
    grant, cfi = Grant(FIRST_RNTI, EVERY_PRB, mcs), allowed_cfis(carrier, subframe)[: 1 + weak][-1]
    symbols = element_count(carrier, subframe, cfi, grant)
    return BlockFormat(mcs, cfi, block_bits(carrier, subframe, grant), symbols, bits_per_symbol(grant))


@cache
def _fitted(carrier: Carrier, subframe: int, mcs: int) -> BlockFormat:
    """The highest up to `mcs` that needs no more SINR than that does in a plain subframe."""
    limit = _threshold(_formats(carrier, _PLAIN_SUBFRAME)[mcs])
    lower = [_format(carrier, subframe, each, mcs < _WEAK_MCS_COUNT) for each in range(mcs + 1)]
    fitting = [each for each in lower if each.code_rate <= _HIGHEST_CODE_RATE and _threshold(each) <= limit]
    return fitting[-1] if fitting else lower[0]


@cache
def _threshold(block: BlockFormat) -> int:
    """Where in SINR_GRID_DB it begins to pass."""
    information = usable_table((block.bits_per_symbol,), 0.0)[0] / block.bits_per_symbol
    coded_bits = float(block.symbols * block.bits_per_symbol)
    return bisect_left(information, block.code_rate, key=lambda each: supported_rate(each, coded_bits))


def _merit(block: BlockFormat) -> tuple[int, int]:
    """Of two MCSs with blocks of one size, the one that needs less SINR is the better."""
    return block.payload_bits, -_threshold(block)


def _as_request(block: BlockFormat) -> Mcs:
    loading = tuple(int(bits <= block.bits_per_symbol) for bits in PLAIN.modulations)
    return Mcs(loading, int(np.argmin(abs(CODE_RATES - block.code_rate))))
