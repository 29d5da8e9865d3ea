"""A user's uplink slot: one block of wideband sounding, then one of feedback to its own base station."""

from functools import cache

import numpy as np

from phy import ofdm
from phy.arrays import Bits, ComplexArray, from_db, power
from phy.coding import convolutional, qam
from phy.coding.crc import checksum
from phy.coding.scrambling import gold_sequence
from phy.delay_profile import smoother
from phy.frame import GUARD_START_SAMPLE, UPLINK_SLOT_SAMPLES, UPLINK_SLOTS, UPLINK_START_SAMPLE
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, MAX_MACRO_USERS, Profile, active_subcarriers

BOOST_DB = 6.0  # over the macro's level: a user has only these two blocks to be heard in
_AMPLITUDE = np.float32(np.sqrt(from_db(BOOST_DB)))
_CRC_BITS = 24
_DETECTION_RATIO = 2.6  # noise alone passes about once in 10⁷ slots


def small_identity(user: int) -> int:
    """Macro users are known by their ids, and small-cell users follow them."""
    return MAX_MACRO_USERS + user


def slot_start_sample(slot: int) -> int:
    return UPLINK_START_SAMPLE + slot * UPLINK_SLOT_SAMPLES


def build_slot(profile: Profile, identity: int, feedback: Bits) -> ComplexArray:
    """The slot's 320 samples."""
    subcarriers = active_subcarriers(profile)
    coded = convolutional.encode(np.concatenate([feedback, checksum(feedback, "24a")]), 2 * len(subcarriers))
    grid = np.zeros((2, FFT_SIZE), np.complex64)
    grid[0, subcarriers] = _sounding(profile, identity)
    grid[1, subcarriers] = qam.modulate(coded ^ _scrambler(profile, identity), 2)
    return ofdm.modulate(_AMPLITUDE * grid).ravel()


class Uplink:
    """One half-frame's uplink as a base station hears it, with its FFT windows `early_samples` early."""

    def __init__(self, samples: ComplexArray, profile: Profile, early_samples: int) -> None:
        self._profile = profile
        subcarriers = active_subcarriers(profile)
        start = UPLINK_START_SAMPLE - early_samples
        blocks = samples[start : start + UPLINK_SLOTS * UPLINK_SLOT_SAMPLES].reshape(-1, 2, BLOCK_SAMPLES)
        self._slots = ofdm.demodulate(blocks)[..., subcarriers]
        self._guard = samples[GUARD_START_SAMPLE - early_samples :][:BLOCK_SAMPLES]

    def noise_power(self) -> float:
        """Per subcarrier, from the guard period."""
        return float(power(ofdm.demodulate(self._guard)[active_subcarriers(self._profile)]).mean())

    def response(self, slot: int, identity: int) -> ComplexArray:
        """The channel from that user. Its noise is BOOST_DB below the receiver's."""
        return np.asarray(self._slots[slot, 0] * _sounding(self._profile, identity).conj() / _AMPLITUDE)

    def is_heard(self, response: ComplexArray, noise_power: float) -> bool:
        """Whether its energy gathers within the prefix, as a channel's does and a neighbour's spill doesn't."""
        smoothing = _smoother(self._profile)
        dimensions = smoothing.trace().real
        inside = power(response @ smoothing).sum()
        outside = (power(response).sum() - inside) / (len(response) - dimensions)
        return bool(inside / dimensions > _DETECTION_RATIO * max(outside, noise_power / from_db(BOOST_DB)))

    def feedback(self, slot: int, identity: int, bit_count: int) -> Bits | None:
        """None unless the CRC passes."""
        matched = self._slots[slot, 1] * (self.response(slot, identity) @ _smoother(self._profile)).conj()
        level = np.abs(matched).mean()
        if not level > 0:
            return None
        llrs = np.ascontiguousarray(matched / level, np.complex64).view(np.float32)
        bits = convolutional.decode(
            np.where(_scrambler(self._profile, identity), -llrs, llrs), bit_count + _CRC_BITS
        )
        return (
            bits[:bit_count] if np.array_equal(checksum(bits[:bit_count], "24a"), bits[bit_count:]) else None
        )


@cache
def _smoother(profile: Profile) -> ComplexArray:
    return smoother(active_subcarriers(profile))


@cache
def _sounding(profile: Profile, identity: int) -> ComplexArray:
    """A Zadoff-Chu sequence: flat in frequency, with low peaks in time."""
    subcarriers = active_subcarriers(profile)
    prime = 73 if profile == "lte" else 131
    return np.asarray(
        np.exp(-1j * np.pi * (identity + 1) * subcarriers * (subcarriers + 1) / prime), np.complex64
    )


@cache
def _scrambler(profile: Profile, identity: int) -> Bits:
    return gold_sequence(0x5000 + identity, 2 * len(active_subcarriers(profile)))
