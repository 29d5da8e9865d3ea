"""One half-frame's block, from bytes to symbols and back."""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.coding import qam, transport_block
from phy.coding.scrambling import descramble, gold_sequence
from phy.numerology import HALF_FRAME_NUMBERS
from radios.transport.formats import Format


class Slot(NamedTuple):
    """The room that one user has in one half-frame."""

    identity: int
    half_frame: int
    uses: int
    lanes: int


def modulate(slot: Slot, form: Format, block: bytes) -> ComplexArray:
    """[uses, lanes] symbols at unit mean power. Lanes that the block leaves empty carry known QPSK."""
    seed = _seed(slot, form)
    symbols = np.empty((slot.uses, slot.lanes), np.complex64)
    widths = form.widths(slot.lanes)
    loaded = len(widths) if block else 0
    if block:
        payload = np.unpackbits(np.frombuffer(block, np.uint8))
        coded = transport_block.encode(payload, form.coded_bits(slot.uses, slot.lanes))
        coded ^= gold_sequence(seed, len(coded))
        symbols[_use_order(slot.uses), :loaded] = qam.modulate(coded, widths).reshape(slot.uses, loaded)
    if loaded < slot.lanes:
        spare = symbols[:, loaded:].T  # lane by lane, so that each is the same however many follow
        spare[:] = qam.modulate(gold_sequence(seed ^ 1, 2 * spare.size), 2).reshape(spare.shape)
    return symbols


def demodulate(
    slot: Slot, form: Format, symbols: ComplexArray, sinr: RealArray
) -> tuple[bytes | None, float]:
    """The block, if it was sent in this format and passes its CRC, and the decoder's iterations."""
    size = form.block_bytes(slot.uses, slot.lanes)
    if not size:
        return None, 0.0
    widths = form.widths(slot.lanes)
    order = _use_order(slot.uses)
    loaded = np.s_[:, : len(widths)]
    llrs = qam.demodulate(symbols.take(order, axis=0)[loaded], sinr.take(order, axis=0)[loaded], widths)
    payload, iterations = transport_block.decode(descramble(llrs, _seed(slot, form)), 8 * size)
    return None if payload is None else np.packbits(payload).tobytes(), iterations


def _seed(slot: Slot, form: Format) -> int:
    """Scrambling that depends on all of these makes a wrong guess of any of them fail the CRC."""
    fields = struct.pack("<3q", slot.identity, slot.half_frame % HALF_FRAME_NUMBERS, form.pack())
    return zlib.crc32(fields) >> 1


@lru_cache(maxsize=32)
def _use_order(uses: int) -> IntArray:
    """Golden-ratio steps, so that every code block meets every subcarrier and every moment alike."""
    return np.argsort(np.arange(uses, dtype=np.int64) * 0x9E3779B9 % 2**32)
