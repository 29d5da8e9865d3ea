"""What both kinds of user do alike: receive transport blocks, count them, and answer on the uplink."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from phy.arrays import Bits, ComplexArray, IntArray, RealArray
from phy.numerology import HALF_FRAME_S, Profile
from phy.sync.tracking import Tracker
from phy.waveform import uplink
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import Follower
from radios.transport import PlaybackReceiver, Receiver, Reception, Sink
from radios.transport.mcs import PLAIN, Coding

_MIN_FRAMES_WITH_A_TRANSFER = 16  # a short file must not end the run before anything is measured
RECENT_HALF_FRAMES = 64


@dataclass
class Goodput:
    payload_bits: int = 0
    half_frames: int = 0

    def count(self, payload_bits: int, half_frames: int) -> None:
        self.payload_bits += payload_bits
        self.half_frames += half_frames

    def __add__(self, other: "Goodput") -> "Goodput":
        return Goodput(self.payload_bits + other.payload_bits, self.half_frames + other.half_frames)

    @property
    def bps(self) -> float | None:
        return self.payload_bits / (self.half_frames * HALF_FRAME_S) if self.half_frames else None


class User(Follower):
    def __init__(
        self,
        name: str,
        identity: int,
        scenario: Scenario,
        lead_samples: int,
        frames: int | None,
        sink: Sink | None,
        coding: Coding = PLAIN,
    ) -> None:
        super().__init__(name, scenario, lead_samples, frames)
        self._identity, self._coding = identity, coding
        self._link = Receiver(identity, sink, coding=coding)
        self._sink = sink
        self._goodput = Goodput()
        self._recent_bits: deque[int] = deque(maxlen=RECENT_HALF_FRAMES)
        self._first_tries = self._failures = 0
        self._constellation: ComplexArray | None = None

    def expect_a_recording(self, follows_fading: bool = True) -> None:
        """Call before the first sample if no base station will hear it. It then searches for the MCS."""
        self._link = PlaybackReceiver(
            self._identity, self._sink, coding=self._coding, follows_fading=follows_fading
        )

    def _tally(self, reception: Reception | None) -> int:
        """Call once a half-frame. Returns how many half-frames that adds to the goodput's time.

        The test pattern's is taken over the counted frames, and a transfer's from its first byte to its last.
        Time in which the macro was lost counts too.
        """
        bits, started = reception.payload_bits if reception else 0, bool(self._goodput.half_frames)
        if self._time.skipped:
            self._recent_bits.extend([0] * min(self._time.skipped, RECENT_HALF_FRAMES))
        self._recent_bits.append(bits)
        self._history.note_payload(self._time.age, bits)
        counts = self._counting if self._sink is None else bits > 0 or (started and not self._sink.complete)
        if not counts:
            return 0
        half_frames = 1 + self._time.skipped * started
        self._goodput.count(bits, half_frames)
        if reception and reception.first_try:
            self._first_tries += 1
            self._failures += not reception.passed
        return half_frames

    def _answer(self, tracker: Tracker, slot: int, feedback: Bits) -> None:
        samples = _slot_samples(self._air.profile, self._identity, feedback.tobytes())
        self._send(tracker.clock, samples, uplink.slot_start_sample(slot))

    def _with_readings(self, status: Status, subcarriers: IntArray, sinr_db: RealArray) -> Status:
        recent = Goodput(sum(self._recent_bits), len(self._recent_bits))
        return replace(
            status,
            constellation=self._constellation,
            goodput_bps=recent.bps,
            subcarriers=subcarriers,
            sinr_db=sinr_db,
        )

    def _has_reached_goal(self) -> bool:
        received = self._sink is not None and self._link.finished
        return (received and self._frames >= _MIN_FRAMES_WITH_A_TRANSFER) or super()._has_reached_goal()

    def _link_measurements(self) -> dict[str, Any]:
        error_rate = self._failures / self._first_tries if self._first_tries else None
        return {
            "goodput_bps": self._goodput.bps,
            "block_error_rate": error_rate,
            "missed_half_frames": self._time.missed_half_frames,
            "timeline": self._stored_timeline(is_user=True),
            "timing": self._time.as_json(),
        }


@lru_cache(maxsize=256)
def _slot_samples(profile: Profile, identity: int, feedback: bytes) -> ComplexArray:
    """A steady link repeats its feedback. Don't write to them."""
    return uplink.build_slot(profile, identity, np.frombuffer(feedback, np.uint8).copy())


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def as_json_list(values: RealArray) -> list[float | None] | None:
    """None for what was not measured: single values, or the whole list."""
    listed = [finite_or_none(value) for value in values]
    return listed if any(value is not None for value in listed) else None
