"""Downlink grants as control information of formats 1 and 1A (TS 36.212 5.3.3.1, 36.213 7.1.6)."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from phy.arrays import Bits
from phy.coding.packing import to_bits
from phy.lte.carrier import PRBS, Carrier
from phy.lte.layout import Duplex

DciFormat = Literal["1", "1A"]

SI_RNTI, P_RNTI = 0xFFFF, 0xFFFE
RA_RNTIS = range(1, 11)  # six resource blocks hold one PRACH at a time, so TDD has no more than FDD

_AMBIGUOUS_SIZES = (12, 14, 16, 20, 24, 26, 32, 40, 44, 56)  # table 5.3.3.1.2-1


@dataclass(frozen=True)
class Grant:
    """What one DCI says, and where on the PDCCH it lies."""

    rnti: int
    prbs: tuple[int, ...]  # rising; virtual ones if `distributed`
    mcs: int
    format: DciFormat = "1A"
    rv: int = 0
    ndi: int = 0
    harq_process: int = 0
    dai: int = 0
    tpc: int = 0  # for a common RNTI, its low bit chooses the block's size
    distributed: bool = False
    first_cce: int = 0
    aggregation_level: int = 1


def is_common(rnti: int) -> bool:
    """Whether it addresses system information, paging or a random-access response, and not one user."""
    return rnti in (SI_RNTI, P_RNTI) or rnti in RA_RNTIS


def check_rnti(rnti: int) -> None:
    if not 1 <= rnti <= 0xFFFF:
        raise ValueError(f"an RNTI runs from 1 to 65535 (0xFFFF); got {rnti}")


def size(carrier: Carrier, format: DciFormat) -> int:
    """In bits, with the padding and without the CRC."""
    return _size(carrier.duplex, format)


def pack(carrier: Carrier, grant: Grant) -> Bits:
    check_rnti(grant.rnti)
    if grant.format not in _ALLOCATIONS:
        raise ValueError(f"a DCI's format must be '1' or '1A', not {grant.format!r}")
    if grant.format == "1" and (grant.distributed or is_common(grant.rnti)):
        raise ValueError("a distributed grant, and one for an SI-, P- or RA-RNTI, needs DCI format 1A")
    if grant.prbs not in _ALLOCATIONS[grant.format]:
        rule = "without a gap" if grant.format == "1A" else "each once"
        raise ValueError(f"format {grant.format} takes a rising tuple of PRBs 0 to 5, {rule}: {grant.prbs}")
    values = vars(grant) | {"is_downlink": 1, "allocation": _ALLOCATIONS[grant.format][grant.prbs]}
    word, spare = 0, size(carrier, grant.format)
    for name, width in _fields(carrier.duplex, grant.format).items():
        if not 0 <= values[name] < 1 << width:
            raise ValueError(f"a grant's {name} runs from 0 to {(1 << width) - 1}; got {values[name]}")
        spare -= width
        word |= int(values[name]) << spare
    return to_bits(word.to_bytes(4), size(carrier, grant.format))


@lru_cache(maxsize=1024)
def unpack(carrier: Carrier, format: DciFormat, word: int, rnti: int, cces: tuple[int, int]) -> Grant | None:
    """The grant whose bits make this `word`, first bit highest, found at (first_cce, aggregation_level).

    None for format 0, for a PDCCH order, and for what no cell sends.
    """
    if format == "1" and is_common(rnti):
        return None
    spare, values = size(carrier, format), {}
    for name, width in _fields(carrier.duplex, format).items():
        spare -= width
        values[name] = word >> spare & (1 << width) - 1
    prbs = _PRBS_BY_CODE[format].get(values.pop("allocation"))
    if not values.pop("is_downlink", 1) or prbs is None or word & (1 << spare) - 1:
        return None
    distributed, (first_cce, level) = bool(values.pop("distributed", 0)), cces
    return Grant(
        rnti,
        prbs,
        format=format,
        distributed=distributed,
        first_cce=first_cce,
        aggregation_level=level,
        **values,
    )


@cache
def _fields(duplex: Duplex, format: DciFormat) -> dict[str, int]:
    """The bits of each, in the order in which they are sent."""
    head = {"allocation": PRBS} if format == "1" else {"is_downlink": 1, "distributed": 1, "allocation": 5}
    tail = {"mcs": 5, "harq_process": 3, "ndi": 1, "rv": 2, "tpc": 2}
    return head | tail | ({"harq_process": 4, "dai": 2} if duplex == "tdd" else {})


@cache
def _size(duplex: Duplex, format: DciFormat) -> int:
    """At this bandwidth format 0 is never longer than 1A, and format 1 is shorter than both."""
    bits = sum(_fields(duplex, format).values())
    return bits + (bits in _AMBIGUOUS_SIZES)


def _riv(first: int, count: int) -> int:
    """The resource indication value of a run of PRBs."""
    if count - 1 <= PRBS // 2:
        return PRBS * (count - 1) + first
    return PRBS * (PRBS - count + 1) + PRBS - 1 - first


def _bitmap_prbs(bitmap: int) -> tuple[int, ...]:
    return tuple(np.flatnonzero(to_bits(bitmap.to_bytes(), PRBS)).tolist())


_ALLOCATIONS = {
    "1": {_bitmap_prbs(bitmap): bitmap for bitmap in range(1, 2**PRBS)},
    "1A": {tuple(range(a, b)): _riv(a, b - a) for a in range(PRBS) for b in range(a + 1, PRBS + 1)},
}
_PRBS_BY_CODE = {name: {code: prbs for prbs, code in table.items()} for name, table in _ALLOCATIONS.items()}
