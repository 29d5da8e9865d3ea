"""Reading a control region: its CFI, and the grants for some RNTIs (TS 36.213, 9.1.1)."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.coding import convolutional, crc
from phy.kernels import kernel
from phy.lte import dci, pcfich, pdcch
from phy.lte.antennas import PortCombiner
from phy.lte.carrier import Carrier
from phy.lte.control_region import allowed_cfis
from phy.lte.dci import DciFormat, Grant
from phy.lte.pdcch import CCE_BITS, CRC_BITS

_FORMATS: tuple[DciFormat, ...] = ("1A", "1")
_SIGNS = np.array([1, -1], np.float32)  # of a bit
_CRC_TABLE = crc.byte_table("16")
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
    allowed, places, code_words = _cfi_plan(carrier, subframe, origin)
    return allowed[_likeliest(code_words, *ports.equalise(places)) if len(allowed) > 1 else 0]


def find_grants(
    carrier: Carrier, subframe: int, cfi: int, rntis: tuple[int, ...], ports: PortCombiner, origin: int
) -> list[Grant]:
    """In the order of their CCEs. Each CCE serves one DCI at most."""
    plan = _plan(carrier, subframe, cfi, rntis, origin)
    llrs, levels = np.empty(plan.signs.shape, np.float32), np.empty((2, len(plan.signs)))
    _demap(*ports.equalise(plan.places), plan.signs, llrs, levels)
    strengths, energies = levels.tolist()
    unread = [energy > _EMPTY_POWER * strength for energy, strength in zip(energies, strengths, strict=True)]
    grants: list[Grant] = []
    for (first, level), sought in plan.candidates.items():
        own = slice(first, first + level)
        if all(unread[own]) and (found := _read(carrier, llrs[own], strengths[own], sought)):
            unread[own] = [False] * level
            grant = dci.unpack(carrier, *found, (first, level)) if found.rnti in sought else None
            if grant and not any(_repeats(grant, earlier) for earlier in grants):
                grants.append(grant)
            if not any(unread):
                break
    return sorted(grants, key=lambda grant: grant.first_cce)


def _read(carrier: Carrier, llrs: RealArray, strengths: list[float], sought: set[int]) -> _HeardDci | None:
    """The DCI that fills these CCEs, whose summed SINRs are `strengths`.

    Another user's is given too if it has no wrong bit, which spares the search of the candidates within it.
    """
    sums = np.empty((2, len(llrs)))
    for format in _FORMATS:
        bit_count = dci.size(carrier, format) + CRC_BITS
        order = convolutional.sent_order(bit_count, llrs.size)
        word, rnti, wrong_bits = _decode(llrs, bit_count, order, _CRC_TABLE, sums)
        if rnti not in sought:
            if not wrong_bits:
                return _HeardDci(format, word, rnti)
            continue
        (agreements, totals), half = sums.tolist(), len(llrs) // 2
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
def _cfi_plan(carrier: Carrier, subframe: int, origin: int) -> tuple[tuple[int, ...], IntArray, ComplexArray]:
    """The CFIs that are allowed, the PCFICH's places in the grid, and their code words."""
    allowed = allowed_cfis(carrier, subframe)
    return (
        allowed,
        origin + pcfich.places(carrier),
        pcfich.code_words(carrier, subframe)[np.subtract(allowed, 1)],
    )


@lru_cache(maxsize=128)
def _plan(carrier: Carrier, subframe: int, cfi: int, rntis: tuple[int, ...], origin: int) -> _SearchPlan:
    candidates: dict[tuple[int, int], set[int]] = {}
    for rnti in rntis:
        for candidate in pdcch.search_space(carrier, subframe, cfi, rnti):
            candidates.setdefault(candidate, set()).add(rnti)
    signs = np.float32(8**0.5) * _SIGNS[pdcch.scrambling(carrier, subframe, cfi)]
    widest_first = sorted(candidates.items(), key=lambda item: (-item[0][1], item[0][0]))
    return _SearchPlan(origin + pdcch.places(carrier, subframe, cfi), signs, dict(widest_first))


@kernel
def _likeliest(code_words: ComplexArray, symbols: ComplexArray, sinr: RealArray) -> int:
    best, best_fit = 0, 0.0
    for word in range(len(code_words)):
        fit = 0.0
        for at in range(len(symbols)):
            fit += (code_words[word, at] * symbols[at].conjugate()).real * sinr[at]
        if not word or fit > best_fit:
            best, best_fit = word, fit
    return best


@kernel
def _demap(
    symbols: ComplexArray, sinr: RealArray, signs: RealArray, llrs: RealArray, levels: RealArray
) -> None:
    """Fills in the LLRs, [CCE, bit], and each CCE's sums: of its SINRs, and of its powers times those."""
    for cce in range(len(symbols)):
        strength = energy = 0.0
        for at in range(symbols.shape[1]):
            symbol, weight = symbols[cce, at], sinr[cce, at]
            llrs[cce, 2 * at] = symbol.real * weight * signs[cce, 2 * at]
            llrs[cce, 2 * at + 1] = symbol.imag * weight * signs[cce, 2 * at + 1]
            strength, energy = strength + weight, energy + weight * (symbol.real**2 + symbol.imag**2)
        levels[0, cce], levels[1, cce] = strength, energy


@kernel
def _decode(
    llrs: RealArray, bit_count: int, order: IntArray, crc_table: NDArray[np.int64], sums: RealArray
) -> tuple[int, int, int]:
    """The likeliest word, the RNTI that makes its CRC right, and how many LLRs contradict it.

    It fills in each CCE's sums: of its LLRs signed by the code word, and of their sizes.
    """
    bits, heard, wrong_bits = np.empty(bit_count, np.uint8), 0, 0
    convolutional.viterbi(llrs.reshape(-1), order, bits)
    coded = convolutional.encode_in_order(bits, order)
    for bit in bits:
        heard = heard << 1 | int(bit)
    for cce in range(len(llrs)):
        agreement = total = 0.0
        for at in range(CCE_BITS):
            signed = -llrs[cce, at] if coded[cce * CCE_BITS + at] else llrs[cce, at]
            agreement, total, wrong_bits = agreement + signed, total + abs(signed), wrong_bits + (signed <= 0)
        sums[0, cce], sums[1, cce] = agreement, total
    parity = crc.remainder(bits[:-CRC_BITS], crc_table) >> (32 - CRC_BITS)
    return heard >> CRC_BITS, heard % (1 << CRC_BITS) ^ parity, wrong_bits
