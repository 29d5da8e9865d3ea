"""The channel that carries the transport blocks (TS 36.212 5.3.2, 36.211 6.2.3, 6.3 and 6.4).

At six resource blocks a transport block is one code block, and every user's soft buffer holds all of it.
"""

from functools import lru_cache

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray
from phy.coding import qam, transport_block
from phy.coding.scrambling import descramble, scramble
from phy.lte.block_sizes import bits_per_symbol, block_bits, gives_size
from phy.lte.carrier import CARRIERS, PRB_CARRIERS, PRBS, Carrier
from phy.lte.control_region import check_cfi, control_blocks
from phy.lte.dci import Grant, is_common
from phy.lte.signals import crs_carriers

_WIDTHS, _ROWS = {width: np.array([width]) for width in (2, 4, 6)}, np.arange(14 * CARRIERS)  # for `qam`
_SHORT_DWPTS_BLOCKS = 3  # it carries no PDSCH (TS 36.213, 7.1)

# The PRB of each distributed virtual one in the first slot: 6.2.3.2's interleaver, with two rows and two
# nulls. In the second slot it lies half the band away.
_DISTRIBUTED_PRBS = np.array([0, 2, 3, 5, 1, 4])


def places(carrier: Carrier, subframe: int, cfi: int, grant: Grant) -> IntArray:
    """Of a grant's symbols, in their order."""
    return _places(carrier, subframe, cfi, grant.prbs, grant.distributed)


def element_count(carrier: Carrier, subframe: int, cfi: int, grant: Grant) -> int:
    """How many symbols a grant has: none in the shortest DwPTS.

    >>> element_count(Carrier(1), 4, 1, Grant(70, (0, 1, 2, 3, 4, 5), 20))
    684
    """
    return len(places(carrier, subframe, cfi, grant))


def soft_bits(
    carrier: Carrier, subframe: int, grant: Grant, symbols: ComplexArray, sinr: RealArray
) -> RealArray:
    """The descrambled LLRs of a grant's unbiased symbols. Both arrays are in single precision."""
    llrs = qam.demap_rows(
        symbols[:, None], sinr[:, None], _WIDTHS[bits_per_symbol(grant)], _ROWS[: len(symbols)]
    )
    return descramble(llrs, _scrambling_seed(carrier, subframe, grant.rnti))


def _scrambling_seed(carrier: Carrier, subframe: int, rnti: int) -> int:
    return rnti * 2**14 + subframe * 2**9 + carrier.cell_id


def encode(
    carrier: Carrier, subframe: int, cfi: int, grant: Grant, payload: bytes
) -> tuple[IntArray, ComplexArray]:
    """A block's places and symbols. With MCS 29 to 31, the payload itself gives the size."""
    own, width = places(carrier, subframe, cfi, grant), bits_per_symbol(grant)
    if not len(own):
        raise ValueError(f"the DwPTS of subframe {subframe} is too short for a PDSCH: use another subframe")
    bits = block_bits(carrier, subframe, grant) if gives_size(grant) or is_common(grant.rnti) else None
    if bits not in (None, 8 * len(payload)):
        raise ValueError(f"this grant carries {bits} bits in subframe {subframe}, not {8 * len(payload)}")
    coded = transport_block.encode_bytes(bytes(payload), 8 * len(payload), width * len(own), grant.rv)
    scramble(coded, _scrambling_seed(carrier, subframe, grant.rnti))
    symbols = np.empty((len(own), 1), np.complex64)
    qam.map_rows(coded, _WIDTHS[width], _ROWS[: len(own)], symbols)
    return own, symbols[:, 0]


@lru_cache(maxsize=512)
def _places(carrier: Carrier, subframe: int, cfi: int, prbs: tuple[int, ...], distributed: bool) -> IntArray:
    check_cfi(carrier, subframe, cfi)
    granted = np.zeros((2, PRBS), bool)  # [slot, PRB]
    first = _DISTRIBUTED_PRBS[list(prbs)] if distributed else np.array(prbs, np.intp)
    granted[0, first] = granted[1, (first + distributed * PRBS // 2) % PRBS] = True
    mask = granted.repeat(carrier.layout.slot_blocks, axis=0).repeat(PRB_CARRIERS, axis=1)
    mask[: control_blocks(cfi)] = False
    return np.flatnonzero(mask & _unreserved(carrier)[subframe])


@lru_cache(maxsize=16)
def _unreserved(carrier: Carrier) -> BoolArray:
    """[subframe, block, carrier]: the downlink that CRS, PSS, SSS and PBCH leave."""
    layout = carrier.layout
    free = np.ones((layout.frame_blocks, CARRIERS), bool)
    for port in range(carrier.ports):
        free[layout.crs_blocks(port)[:, None], crs_carriers(carrier.cell_id, port)] = False
    free.reshape(2, -1, CARRIERS)[:, [layout.pss_block, layout.sss_block]] = False
    free[layout.pbch_blocks] = False
    subframes = free.reshape(10, -1, CARRIERS)
    for subframe, blocks in enumerate(subframes):
        count = carrier.downlink_blocks(subframe)
        blocks[count if count > _SHORT_DWPTS_BLOCKS else 0 :] = False
    return subframes
