"""What both kinds of user do alike: receive transport blocks, count them, and answer on the uplink."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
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
from radios.transport import Reception, Sink

_MIN_FRAMES_WITH_A_TRANSFER = 16  # a short file must not end the run before anything is measured
RECENT_HALF_FRAMES = 64


@dataclass
class Goodput:
    payload_bits: int = 0
    half_frames: int = 0
    first_tries: int = 0
    failures: int = 0

    def count(self, receptions: Sequence[Reception], half_frames: int) -> None:
        self.half_frames += half_frames
        for each in receptions:
            self.payload_bits += each.payload_bits
            self.first_tries += each.first_try
            self.failures += each.first_try and not each.passed

    def __add__(self, other: "Goodput") -> "Goodput":
        return Goodput(*(one + two for one, two in zip(astuple(self), astuple(other), strict=True)))

    @property
    def block_error_rate(self) -> float | None:
        return self.failures / self.first_tries if self.first_tries else None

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
    ) -> None:
        super().__init__(name, scenario, lead_samples, frames)
        self._identity, self._sink = identity, sink
        self._goodput = Goodput()
        self._recent_bits: deque[int] = deque(maxlen=RECENT_HALF_FRAMES)

    def expect_a_recording(self, follows_fading: bool = True) -> None:
        """Call before the first sample if no base station will hear it. It then searches for the MCS."""
        self._listen_to_a_recording(follows_fading)

    @abstractmethod
    def _listen_to_a_recording(self, follows_fading: bool) -> None: ...

    @property
    @abstractmethod
    def _transfer_is_over(self) -> bool: ...

    def _tally(self, receptions: Sequence[Reception]) -> int:
        """Call once a half-frame. Returns how many half-frames that adds to the goodput's time.

        The test pattern's is taken over the counted frames, and a transfer's from its first byte to its last.
        Time in which the macro was lost counts too.
        """
        bits, started = sum(each.payload_bits for each in receptions), bool(self._goodput.half_frames)
        if self._time.skipped:
            self._recent_bits.extend([0] * min(self._time.skipped, RECENT_HALF_FRAMES))
        self._recent_bits.append(bits)
        self._history.note_payload(self._time.age, bits)
        counts = self._counting if self._sink is None else bits > 0 or (started and not self._sink.complete)
        if not counts:
            return 0
        half_frames = 1 + self._time.skipped * started
        self._goodput.count(receptions, half_frames)
        return half_frames

    def _answer(self, tracker: Tracker, slot: int, feedback: Bits) -> None:
        samples = _slot_samples(self._air.profile, self._identity, feedback.tobytes())
        self._send(tracker.clock, samples, uplink.slot_start_sample(slot))

    def _with_readings(self, status: Status, subcarriers: IntArray, sinr_db: RealArray) -> Status:
        recent = Goodput(sum(self._recent_bits), len(self._recent_bits))
        return replace(status, goodput_bps=recent.bps, subcarriers=subcarriers, sinr_db=sinr_db)

    def _has_reached_goal(self) -> bool:
        received = self._sink is not None and self._transfer_is_over
        return (received and self._frames >= _MIN_FRAMES_WITH_A_TRANSFER) or super()._has_reached_goal()

    def _link_measurements(self) -> dict[str, Any]:
        return {
            "goodput_bps": self._goodput.bps,
            "block_error_rate": self._goodput.block_error_rate,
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
