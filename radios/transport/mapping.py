"""One half-frame's transport block, from its bytes (the PDU) to symbols on each layer, and back."""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.coding import qam, transport_block
from phy.coding.scrambling import descramble, gold_sequence
from phy.numerology import HALF_FRAME_NUMBERS
from radios.transport.mcs import Mcs


class Slot(NamedTuple):
    """The room that one user has in one half-frame."""

    identity: int
    half_frame: int
    uses: int
    layers: int


def modulate(slot: Slot, mcs: Mcs, pdu: bytes) -> ComplexArray:
    """[uses, layers] symbols at unit mean power. Layers that the MCS leaves empty carry known QPSK."""
    seed = _seed(slot, mcs)
    symbols = np.empty((slot.uses, slot.layers), np.complex64)
    widths = mcs.widths(slot.layers)
    loaded = len(widths) if pdu else 0
    if pdu:
        payload = np.unpackbits(np.frombuffer(pdu, np.uint8))
        coded = transport_block.encode(payload, mcs.coded_bits(slot.uses, slot.layers))
        coded ^= gold_sequence(seed, len(coded))
        symbols[_use_order(slot.uses), :loaded] = qam.modulate(coded, widths).reshape(slot.uses, loaded)
    if loaded < slot.layers:
        spare = symbols[:, loaded:].T  # layer by layer, so that each is the same however many follow
        spare[:] = qam.modulate(gold_sequence(seed ^ 1, 2 * spare.size), 2).reshape(spare.shape)
    return symbols


def demodulate(slot: Slot, mcs: Mcs, symbols: ComplexArray, sinr: RealArray) -> tuple[bytes | None, float]:
    """The transport block, if it was sent in this MCS and passes its CRC, and the decoder's iterations."""
    size = mcs.pdu_bytes(slot.uses, slot.layers)
    if not size:
        return None, 0.0
    widths = mcs.widths(slot.layers)
    order = _use_order(slot.uses)
    loaded = np.s_[:, : len(widths)]
    llrs = qam.demodulate(symbols.take(order, axis=0)[loaded], sinr.take(order, axis=0)[loaded], widths)
    payload, iterations = transport_block.decode(descramble(llrs, _seed(slot, mcs)), 8 * size)
    return None if payload is None else np.packbits(payload).tobytes(), iterations


def _seed(slot: Slot, mcs: Mcs) -> int:
    """Scrambling that depends on all of these makes a wrong guess of any of them fail the CRC."""
    fields = struct.pack("<3q", slot.identity, slot.half_frame % HALF_FRAME_NUMBERS, mcs.pack())
    return zlib.crc32(fields) >> 1


@lru_cache(maxsize=32)
def _use_order(uses: int) -> IntArray:
    """Golden-ratio steps, so that every code block meets every subcarrier and every moment alike."""
    return np.argsort(np.arange(uses, dtype=np.int64) * 0x9E3779B9 % 2**32)
