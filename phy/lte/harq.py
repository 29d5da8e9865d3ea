"""Decoding transport blocks, with what each HARQ process remembers (TS 36.213 7.1.7.2, 36.321 5.3.2)."""

from typing import NamedTuple

from phy.arrays import RealArray
from phy.coding import rate_matching, transport_block
from phy.lte.block_sizes import block_bits, gives_size
from phy.lte.carrier import Carrier
from phy.lte.dci import Grant, is_common

_ITERATIONS = 8


class HarqTry(NamedTuple):
    bits: int
    ndi: int
    payload: bytes | None
    iterations: float
    llrs: RealArray  # in the order of redundancy version 0, with those of the failed tries before it


class HarqProcesses:
    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._latest: dict[tuple[int, int], HarqTry] = {}

    def decode(self, subframe: int, grant: Grant, llrs: RealArray) -> HarqTry | None:
        """None if the block's size is unknown. Nothing is remembered until `keep`.

        A block is tried alone first: a listener may have missed the grants that ended the earlier one.
        """
        earlier = self._latest.get((grant.rnti, grant.harq_process))
        if gives_size(grant):
            bits = block_bits(self._carrier, subframe, grant)
        elif earlier and not is_common(grant.rnti):
            bits = earlier.bits
        else:
            return None
        size = bits + transport_block.CRC_BITS
        if grant.rv:
            llrs = rate_matching.gather(llrs, size, grant.rv)
        payload, iterations = transport_block.decode_bytes(llrs, bits, _ITERATIONS)
        if payload is None and earlier and earlier[:3] == (bits, grant.ndi, None):
            llrs = rate_matching.gather(llrs, size) + rate_matching.gather(earlier.llrs, size)
            payload, iterations = transport_block.decode_bytes(llrs, bits, _ITERATIONS)
        return HarqTry(bits, grant.ndi, payload, iterations, llrs)

    def keep(self, grant: Grant, latest: HarqTry) -> None:
        self._latest[grant.rnti, grant.harq_process] = latest
