"""A user's uplink slot: one block of wideband sounding, then one of feedback to its own base station."""

from functools import cache

import numpy as np

from phy import ofdm
from phy.arrays import Bits, ComplexArray, from_db
from phy.coding import convolutional, crc, qam
from phy.coding.scrambling import gold_sequence
from phy.numerology import FFT_SIZE, MAX_MACRO_USERS, Profile, active_subcarriers
from phy.waveform.frame import UPLINK_SLOT_SAMPLES, UPLINK_START_SAMPLE

BOOST_DB = 6.0  # over the macro's level: a user has only these two blocks to be heard in
AMPLITUDE = np.float32(np.sqrt(from_db(BOOST_DB)))


def small_identity(user: int) -> int:
    """Macro users are known by their ids, and small-cell users follow them."""
    return MAX_MACRO_USERS + user


def slot_start_sample(slot: int) -> int:
    return UPLINK_START_SAMPLE + slot * UPLINK_SLOT_SAMPLES


def build_slot(profile: Profile, identity: int, feedback: Bits) -> ComplexArray:
    """The slot's 320 samples."""
    scrambler = scrambling_bits(profile, identity)
    symbols = qam.modulate(convolutional.encode(crc.attach(feedback, "24a"), len(scrambler)) ^ scrambler, 2)
    return np.asarray(np.array([sounding(profile, identity), symbols]) @ _tone_blocks(profile)).ravel()


@cache
def _tone_blocks(profile: Profile) -> ComplexArray:
    """[active subcarrier, sample], boosted. For two blocks a product is quicker than an FFT call."""
    return ofdm.modulate(AMPLITUDE * np.eye(FFT_SIZE, dtype=np.complex64)[active_subcarriers(profile)])


@cache
def sounding(profile: Profile, identity: int) -> ComplexArray:
    """A Zadoff-Chu sequence: flat in frequency, with low peaks in time."""
    subcarriers = active_subcarriers(profile)
    prime = 73 if profile == "lte" else 131
    return np.asarray(
        np.exp(-1j * np.pi * (identity + 1) * subcarriers * (subcarriers + 1) / prime), np.complex64
    )


@cache
def scrambling_bits(profile: Profile, identity: int) -> Bits:
    return gold_sequence(0x5000 + identity, 2 * len(active_subcarriers(profile)))
