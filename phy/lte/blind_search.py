"""Reading a control region: its CFI, and the grants for some RNTIs (TS 36.213, 9.1.1)."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import Bits, IntArray, RealArray
from phy.coding import convolutional, crc
from phy.coding.packing import to_bytes
from phy.lte import dci, pcfich, pdcch
from phy.lte.antennas import PortCombiner
from phy.lte.carrier import Carrier
from phy.lte.control_region import allowed_cfis
from phy.lte.dci import DciFormat, Grant
from phy.lte.pdcch import CCE_BITS, CRC_BITS

_FORMATS: tuple[DciFormat, ...] = ("1A", "1")
_EMPTY_POWER = 0.1  # of the CRS's. No cell sends a PDCCH so faintly

# The CRC alone would pass one wrong candidate in 65 536. Noise agrees this well with any of an RNTI's 2²³
# code words less than once in 10⁶ tries.
_MIN_AGREEMENT_SIGMAS = 7.5
# Another user's bits, read in the wrong way, contradict the nearest code word firmly. Noise contradicts the
# true one by 0.2 nats a bit at most, and an unknown tone only in a small share of the whole.
_MAX_CONTRADICTION_NATS, _MAX_CONTRADICTION_SHARE = 0.5, 0.03


class _SearchPlan(NamedTuple):
    places: IntArray
    signs: RealArray  # [CCE, bit]: of the scrambling
    candidates: dict[tuple[int, int], set[int]]  # the RNTIs of each (first_cce, level), the widest first


def read_cfi(carrier: Carrier, subframe: int, ports: PortCombiner, origin: int) -> int:
    """The likeliest that the cell may use. The subframe begins at the place `origin` of the grid."""
    allowed = allowed_cfis(carrier, subframe)
    if len(allowed) == 1:
        return allowed[0]
    symbols, sinr = ports.equalise(origin + pcfich.places(carrier))
    fits = (pcfich.code_words(carrier, subframe) @ (symbols.conj() * sinr)).real.tolist()
    return max(allowed, key=lambda cfi: fits[cfi - 1])


def find_grants(
    carrier: Carrier, subframe: int, cfi: int, rntis: tuple[int, ...], ports: PortCombiner, origin: int
) -> list[Grant]:
    """In the order of their CCEs. Each CCE serves one DCI at most."""
    plan = _plan(carrier, subframe, cfi, rntis)
    if not plan.candidates:
        return []
    symbols, sinr = ports.equalise(origin + plan.places)
    matched = symbols * sinr
    excess = (matched * symbols.conj()).real - _EMPTY_POWER * sinr
    unexplained = (excess.reshape(len(plan.signs), -1).sum(axis=1) > 0).tolist()
    llrs = matched.view(np.float32).reshape(plan.signs.shape) * plan.signs
    variances = 4 * sinr.reshape(len(llrs), -1)  # of each symbol's two LLRs, if it is noise alone
    grants: list[Grant] = []
    for (first, level), sought in plan.candidates.items():
        own = slice(first, first + level)
        if not all(unexplained[own]):
            continue
        for format in _FORMATS:
            bits = convolutional.decode(llrs[own].ravel(), dci.size(carrier, format) + CRC_BITS)
            rnti = _addressee(bits)
            if rnti not in sought or (format == "1" and dci.is_common(rnti)):
                continue
            support = llrs[own] * _SIGNS.take(convolutional.encode(bits, level * CCE_BITS)).reshape(level, -1)
            if _is_credible(support, variances[own]) and not _is_narrower(support, variances[own], rnti):
                unexplained[own] = [False] * level
                grant = dci.unpack(carrier, format, bits[:-CRC_BITS], rnti, (first, level))
                if grant and not any(_repeats(grant, earlier) for earlier in grants):
                    grants.append(grant)
                break
    return sorted(grants, key=lambda grant: grant.first_cce)


_SIGNS = np.array([1, -1], np.float32)


def _addressee(bits: Bits) -> int:
    """The RNTI that would make the CRC right."""
    data = to_bytes(bits)
    return int.from_bytes(crc.byte_checksum(data[:-2], "16")) ^ int.from_bytes(data[-2:])


def _is_credible(support: RealArray, variances: RealArray) -> bool:
    """`support` is each bit's LLR, signed by the code word."""
    agreement, whole = float(support.sum()), float(np.abs(support).sum())
    contradiction = (whole - agreement) / 2
    bearable = max(_MAX_CONTRADICTION_NATS * support.size, _MAX_CONTRADICTION_SHARE * whole)
    return (
        contradiction < bearable and agreement > _MIN_AGREEMENT_SIGMAS * (2 * float(variances.sum())) ** 0.5
    )


def _is_narrower(support: RealArray, variances: RealArray, rnti: int) -> bool:
    """Whether the second half of the CCEs adds nothing. A DCI begins alike at every level."""
    half = len(support) // 2
    if not half or dci.is_common(rnti):
        return False
    gains = support.reshape(2, -1).sum(axis=1) / variances.reshape(2, -1).sum(axis=1)
    return bool(gains[1] < 0.4 * gains[0]) and _is_credible(support[:half], variances[:half])


def _repeats(grant: Grant, earlier: Grant) -> bool:
    return replace(grant, first_cce=earlier.first_cce, aggregation_level=earlier.aggregation_level) == earlier


@lru_cache(maxsize=128)
def _plan(carrier: Carrier, subframe: int, cfi: int, rntis: tuple[int, ...]) -> _SearchPlan:
    candidates: dict[tuple[int, int], set[int]] = {}
    for rnti in rntis:
        for candidate in pdcch.search_space(carrier, subframe, cfi, rnti):
            candidates.setdefault(candidate, set()).add(rnti)
    signs = (
        np.float32(8**0.5) * _SIGNS[pdcch.scrambling(carrier, subframe, cfi)]
    )  # they make LLRs of QPSK too
    widest_first = sorted(candidates.items(), key=lambda item: (-item[0][1], item[0][0]))
    return _SearchPlan(pdcch.places(carrier, subframe, cfi).ravel(), signs, dict(widest_first))
