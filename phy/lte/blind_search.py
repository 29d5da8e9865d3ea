"""Reading a control region: its CFI, and the grants for some RNTIs (TS 36.213, 9.1.1)."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray, RealArray
from phy.coding import convolutional, crc
from phy.lte import dci, pcfich, pdcch
from phy.lte.antennas import PortCombiner
from phy.lte.carrier import Carrier
from phy.lte.control_region import allowed_cfis
from phy.lte.dci import DciFormat, Grant
from phy.lte.pdcch import CCE_BITS, CRC_BITS

_FORMATS: tuple[DciFormat, ...] = ("1A", "1")
_SIGNS = np.array([1, -1], np.float32)  # of a bit
_EMPTY_POWER = 0.1  # of the CRS's. No cell sends a PDCCH so faintly

# The CRC alone would pass one wrong candidate in 65 536. Noise agrees this well with any of an RNTI's 2²³
# code words less than once in 10⁶ tries.
_MIN_AGREEMENT_SIGMAS = 7.5
# Another user's bits, read in the wrong way, contradict the nearest code word firmly. Noise contradicts the
# true one by 0.2 nats a bit at most, and an unknown tone only in a small share of the whole.
_MAX_CONTRADICTION_NATS, _MAX_CONTRADICTION_SHARE = 0.5, 0.03
_LEAST_SECOND_HALF = 0.4  # of the first half's amplitude, if a DCI fills its candidate


class _HeardDci(NamedTuple):
    format: DciFormat
    word: int
    rnti: int  # the one that makes its CRC right


class _SearchPlan(NamedTuple):
    places: IntArray  # [CCE, symbol]
    signs: RealArray  # [CCE, bit]: of the scrambling, times the √8 that makes LLRs of QPSK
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
    symbols, sinr = ports.equalise(origin + plan.places)
    matched = symbols * sinr
    llrs = matched.view(np.float32) * plan.signs
    strengths = sinr.sum(axis=1).tolist()
    energies = np.vecdot(symbols, matched).real.tolist()
    unread = [energy > _EMPTY_POWER * strength for energy, strength in zip(energies, strengths, strict=True)]
    grants: list[Grant] = []
    for (first, level), sought in plan.candidates.items():
        own = slice(first, first + level)
        if all(unread[own]) and (found := _read(carrier, llrs[own], strengths[own], sought)):
            unread[own] = [False] * level
            grant = dci.unpack(carrier, *found, (first, level)) if found.rnti in sought else None
            if grant and not any(_repeats(grant, earlier) for earlier in grants):
                grants.append(grant)
    return sorted(grants, key=lambda grant: grant.first_cce)


def _read(carrier: Carrier, llrs: RealArray, strengths: list[float], sought: set[int]) -> _HeardDci | None:
    """The DCI that fills these CCEs, whose summed SINRs are `strengths`.

    Another user's is given too if it has no wrong bit, which spares the search of the candidates within it.
    """
    for format in _FORMATS:
        bits = convolutional.decode(llrs.ravel(), dci.size(carrier, format) + CRC_BITS)
        word, parity = divmod(int.from_bytes(np.packbits(bits).tobytes()) >> -len(bits) % 8, 1 << CRC_BITS)
        rnti = parity ^ int.from_bytes(crc.byte_checksum(word.to_bytes(4), "16"))
        coded = convolutional.encode(bits, llrs.size)
        if rnti not in sought:
            if coded.tobytes() == np.signbit(llrs).tobytes():
                return _HeardDci(format, word, rnti)
            continue
        agreements = np.vecdot(llrs, _SIGNS.take(coded).reshape(llrs.shape)).tolist()
        totals, half = np.abs(llrs).sum(axis=1).tolist(), len(llrs) // 2
        # A DCI begins alike at every level, so this may be a narrower one, whose own turn is still to come.
        narrower = (
            half > 0
            and not dci.is_common(rnti)
            and sum(agreements[half:]) / sum(strengths[half:])
            < _LEAST_SECOND_HALF * sum(agreements[:half]) / sum(strengths[:half])
            and _is_credible(agreements[:half], totals[:half], strengths[:half])
        )
        if not narrower and _is_credible(agreements, totals, strengths):
            return _HeardDci(format, word, rnti)
    return None


def _is_credible(agreements: list[float], totals: list[float], strengths: list[float]) -> bool:
    """From each CCE's sums: of its LLRs signed by the code word, of their sizes, and of its SINRs."""
    agreement, total = sum(agreements), sum(totals)
    bearable = max(_MAX_CONTRADICTION_NATS * CCE_BITS * len(totals), _MAX_CONTRADICTION_SHARE * total)
    sigma = (8 * sum(strengths)) ** 0.5  # of the agreement, in noise alone
    return (total - agreement) / 2 < bearable and agreement > _MIN_AGREEMENT_SIGMAS * sigma


def _repeats(grant: Grant, earlier: Grant) -> bool:
    """A cell may send one DCI in two candidates."""
    return replace(grant, first_cce=earlier.first_cce, aggregation_level=earlier.aggregation_level) == earlier


@lru_cache(maxsize=128)
def _plan(carrier: Carrier, subframe: int, cfi: int, rntis: tuple[int, ...]) -> _SearchPlan:
    candidates: dict[tuple[int, int], set[int]] = {}
    for rnti in rntis:
        for candidate in pdcch.search_space(carrier, subframe, cfi, rnti):
            candidates.setdefault(candidate, set()).add(rnti)
    signs = np.float32(8**0.5) * _SIGNS[pdcch.scrambling(carrier, subframe, cfi)]
    widest_first = sorted(candidates.items(), key=lambda item: (-item[0][1], item[0][0]))
    return _SearchPlan(pdcch.places(carrier, subframe, cfi), signs, dict(widest_first))
