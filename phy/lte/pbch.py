"""The master information block and the channel that carries it (TS 36.331, 36.212 5.3.1, 36.211 6.6)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from phy.arrays import Bits, BoolArray, ComplexArray, RealArray
from phy.coding import convolutional
from phy.coding.crc import checksum
from phy.coding.scrambling import gold_sequence
from phy.lte.layout import Prefix
from phy.lte.signals import qpsk
from phy.numerology import FRAME_NUMBERS

PERIOD_FRAMES = 4  # one MIB is spread over four frames, each of which can be decoded alone
_MIB_BITS = 24
_BLOCK_BITS = _MIB_BITS + 16
_PRBS = (6, 15, 25, 50, 75, 100)
PHICH_RESOURCES = ("1/6", "1/2", "1", "2")
_CRC_MASKS = {1: (0, 0), 2: (1, 1), 4: (0, 1)}  # by the number of ports; each repeats over the 16 bits

# A search makes too many tries to trust a 16-bit CRC alone, and silence passes it. Noise agrees this well
# with any of the 2⁴⁰ code words about once in 10⁵ tries; a signal that can be decoded nearly always does.
_MIN_AGREEMENT_SIGMAS = 8.5


@dataclass(frozen=True)
class Mib:
    """What a cell broadcasts about itself."""

    sfn: int  # of the first of the four frames, so a multiple of 4
    prbs: int = 6
    phich_resource: str = "1/6"
    phich_extended: bool = False
    spare: int = 0  # ten bits, which later releases use for machine-type devices

    def to_bits(self) -> Bits:
        """
        >>> "".join(map(str, Mib(sfn=28, prbs=50, phich_resource="1").to_bits()))
        '011010000001110000000000'
        """
        word = _PRBS.index(self.prbs) << 21 | self.phich_extended << 20
        word |= PHICH_RESOURCES.index(self.phich_resource) << 18 | self.sfn // 4 << 10 | self.spare
        return np.unpackbits(np.frombuffer(word.to_bytes(3), np.uint8))

    @classmethod
    def from_bits(cls, bits: Bits) -> "Mib | None":
        """None if the bandwidth field has no meaning."""
        word = int.from_bytes(np.packbits(bits).tobytes())
        if word >> 21 >= len(_PRBS):
            return None
        sfn, prbs, resource = 4 * (word >> 10 & 255), _PRBS[word >> 21], PHICH_RESOURCES[word >> 18 & 3]
        return cls(sfn, prbs, resource, phich_extended=bool(word >> 20 & 1), spare=word & 1023)


@lru_cache(maxsize=32)
def elements(cell_id: int, cp: Prefix) -> BoolArray:
    """[4 blocks, 72 carriers]: where the symbols go. Room is always left for the CRS of four ports."""
    mask = np.ones((4, 72), bool)
    mask[[0, 1] if cp == "normal" else [0, 1, 3], cell_id % 3 :: 3] = False
    return mask


def encode(mib: Mib, cell_id: int, cp: Prefix, ports: int = 1) -> ComplexArray:
    """[port, 4 frames, symbols].

    Two ports share unit power in an Alamouti code over pairs of carriers. Of four, ports 0 and 2 take the
    even pairs, and 1 and 3 the odd ones (36.211 6.3.4.3).
    """
    bits = mib.to_bits()
    scrambling = _scrambling(cell_id, cp)
    coded = convolutional.encode(np.concatenate([bits, _parity(bits, ports)]), len(scrambling))
    symbols = qpsk(coded ^ scrambling).reshape(PERIOD_FRAMES, -1)
    if ports == 1:
        return symbols[None]
    sent = np.asarray(np.stack([symbols, _alamouti_partner(symbols)]) * 0.5**0.5, np.complex64)
    if ports == 2:
        return sent
    even = _in_even_pair(symbols.shape[-1])
    return np.stack([sent[0] * even, sent[0] * ~even, sent[1] * even, sent[1] * ~even])


def encode_every_frame(cell_id: int, cp: Prefix, mib: Mib, ports: int = 1) -> ComplexArray:
    """[port, frame number, symbols] of a cell whose MIB is this but for the frame number.

    The code is linear, so each bit of the frame number flips the same signs whatever the others are.
    """

    def period(sfn: int) -> RealArray:
        return encode(replace(mib, sfn=sfn), cell_id, cp, ports).view(np.float32)[:, None]

    first = parts = period(0)
    while (sfn := PERIOD_FRAMES * parts.shape[1]) < FRAME_NUMBERS:
        parts = np.concatenate([parts, parts * np.sign(period(sfn) * first)], axis=1)
    return parts.view(np.complex64).reshape(ports, FRAME_NUMBERS, -1)


def soft_bits(received: ComplexArray, channel: ComplexArray) -> RealArray:
    """Scaled LLRs [..., 2·symbols] from `received` [..., symbols] and `channel` [port, ..., symbols]."""
    if len(channel) == 4:
        channel = np.where(_in_even_pair(received.shape[-1]), channel[0::2], channel[1::2])
    matched = received * channel[0].conj()
    if len(channel) == 2:
        matched -= _alamouti_partner(received * channel[1].conj())
    return np.ascontiguousarray(matched, np.complex64).view(np.float32)


def decode_frames(llrs: RealArray, cell_id: int, cp: Prefix, ports: int) -> tuple[Mib, int] | None:
    """The MIB and the number of the first frame, from the LLRs [frame, bits] of consecutive frames.

    Frames that share a MIB are combined, for each guess at where the periods of four begin.
    """
    signs = (1 - 2 * _scrambling(cell_id, cp).astype(np.float32)).reshape(PERIOD_FRAMES, -1)
    for first in range(1 - PERIOD_FRAMES, len(llrs)):
        present = llrs[max(first, 0) : first + PERIOD_FRAMES]
        period = np.zeros_like(signs)
        period[max(-first, 0) :][: len(present)] = present
        if mib := _decode_period((period * signs).ravel(), ports):
            return mib, (mib.sfn - first) % FRAME_NUMBERS
    return None


def _decode_period(llrs: RealArray, ports: int) -> Mib | None:
    bits = convolutional.decode(llrs, _BLOCK_BITS)
    if not np.array_equal(bits[_MIB_BITS:], _parity(bits[:_MIB_BITS], ports)):
        return None
    agreement = llrs @ (1 - 2.0 * convolutional.encode(bits, len(llrs)))
    if agreement <= _MIN_AGREEMENT_SIGMAS * np.linalg.norm(llrs):
        return None
    return Mib.from_bits(bits[:_MIB_BITS])


def _parity(bits: Bits, ports: int) -> Bits:
    """The CRC, whose mask says how many ports there are."""
    return checksum(bits, "16") ^ np.array(_CRC_MASKS[ports] * 8, np.uint8)


@lru_cache(maxsize=32)
def _scrambling(cell_id: int, cp: Prefix) -> Bits:
    return gold_sequence(cell_id, 2 * PERIOD_FRAMES * int(elements(cell_id, cp).sum()))


def _in_even_pair(symbol_count: int) -> BoolArray:
    return np.arange(symbol_count) % 4 < 2


def _alamouti_partner(symbols: ComplexArray) -> ComplexArray:
    """(a, b) becomes (−b*, a*)."""
    partner = np.empty_like(symbols)
    partner[..., 0::2] = -symbols[..., 1::2].conj()
    partner[..., 1::2] = symbols[..., 0::2].conj()
    return partner
