"""A station's record of time, which runs on while the macro is lost."""

from typing import Any

from phy.numerology import HALF_FRAME_NUMBERS, HALF_FRAME_SAMPLES
from phy.sync.tracking import Tracker

_TRACE_POINTS = 64
_BEFORE_FRAME_0 = 70  # half-frames by which a station on the macro's own radio may precede its first frame


class Timeline:
    """Call `follow` for each half-frame that the station works on.

    Attributes:
        now: The macro's number for that half-frame, unwrapped.
        skipped: Half-frames between it and the one that was followed before.
        missed_half_frames: All those skipped since the station began to count.
        age: The same half-frame, counted from the station's first sample.
        start_half_frame: The macro's number for the station's first half-frame, once it has followed one.
            It is too low by a multiple of 2048 if the macro's numbers had wrapped by then.
    """

    def __init__(self) -> None:
        self.now = self.age = self.skipped = self.missed_half_frames = 0
        self.start_half_frame: int | None = None
        self._latest: tuple[int, float, int] | None = None  # its number, start and first path
        self._lost_samples = False
        self._counted = 0
        self._trace: list[list[float]] = []  # evenly spaced [time, start], from the first counted half-frame
        self._stride = 1

    def note_lost_samples(self) -> None:
        self._lost_samples = True

    def age_at(self, sample: float) -> int:
        """Half-frames from the station's first sample to this one, with those that its radio has lost."""
        since = sample - self._latest[1] if self._latest else sample
        return self.age + round(since / HALF_FRAME_SAMPLES)

    def follow(self, tracker: Tracker, counted: bool) -> None:
        clock = tracker.clock
        number, start_sample, _ = self._latest or (0, 0.0, 0)
        passed = round((clock.start_sample - start_sample) / HALF_FRAME_SAMPLES)
        if self._lost_samples or not self._latest:  # then only the macro's numbers tell the time
            slack = 2 if self._latest else HALF_FRAME_NUMBERS // 2  # it may have started before the macro
            passed += (clock.half_frame - number - passed + slack) % HALF_FRAME_NUMBERS - slack
        self.now += passed
        if self._latest:
            self.age = max(self.age + passed, 0)
        else:
            self.age = self.age_at(clock.start_sample)
            unwrapped = (clock.half_frame + _BEFORE_FRAME_0) % HALF_FRAME_NUMBERS - _BEFORE_FRAME_0
            self.start_half_frame = unwrapped - self.age
        self.skipped = max(passed - 1, 0) if self._latest else 0
        self._latest, self._lost_samples = (clock.half_frame, clock.start_sample, tracker.usual_delay), False
        if not counted:
            return
        self.missed_half_frames += self.skipped if self._counted else 0
        if self._counted % self._stride == 0:
            self._trace.append([self.now, clock.start_sample])
        self._counted += 1
        if len(self._trace) > _TRACE_POINTS:
            self._trace, self._stride = self._trace[::2], 2 * self._stride

    def as_json(self) -> dict[str, Any] | None:
        if self._latest is None:
            return None
        timing: dict[str, Any] = {
            "half_frame_start_sample": self._latest[1],
            "first_path_samples": self._latest[2],
        }
        if self._trace:
            timing |= {"counted": [self._trace[0][0], self.now + 1], "trace": list(self._trace)}
        return timing
