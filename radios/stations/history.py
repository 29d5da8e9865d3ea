"""What a station did over time, in a bounded number of steps: the report's `timeline`."""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from itertools import groupby
from operator import add
from typing import Any

from phy.numerology import HALF_FRAME_S

MAX_STEPS = 128
_FIRST_STEP_HALF_FRAMES = 8


class Activity(IntEnum):
    """From well to ill. A step keeps its worst, so that no outage is too short to show."""

    SENDING = auto()
    MEASURING = auto()
    SETTLING = auto()
    TRAINING = auto()  # a small cell, its user
    WAITING = auto()  # a small-cell user, for its cell
    SILENT = auto()  # a small cell that is unable to send
    MACRO_LOST = auto()
    SEARCHING = auto()

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class History:
    """Times are half-frames since the station's first sample. Once it is full, its steps merge in pairs.

    Attributes:
        activity: The present one. Only a change need be told.
        sinr_due: The time from which it wants another reading.
    """

    def __init__(self, activity: Activity) -> None:
        self.activity, self.sinr_due = activity, 0
        self._known_until = 0  # the time up to which the steps hold their activities
        self._step_half_frames = _FIRST_STEP_HALF_FRAMES
        self._worst = [0] * MAX_STEPS
        self._payload_bits = [0] * MAX_STEPS
        self._summed_sinr_db, self._readings = [0.0] * MAX_STEPS, [0] * MAX_STEPS

    def enter(self, time: int, activity: Activity) -> None:
        if time > self._known_until:
            last = self._step_at(time - 1)
            for step in range(self._step_at(self._known_until), last + 1):
                self._worst[step] = max(self._worst[step], self.activity)
            self._known_until = time
        self.activity = activity

    def note_payload(self, time: int, bits: int) -> None:
        step = self._step_at(time)
        self._payload_bits[step] += bits

    def note_sinr(self, time: int, sinr_db: float) -> None:
        if math.isfinite(sinr_db):
            step = self._step_at(time)
            self._summed_sinr_db[step] += sinr_db
            self._readings[step] += 1
            self.sinr_due = time + _FIRST_STEP_HALF_FRAMES - time % _FIRST_STEP_HALF_FRAMES

    def as_json(self, end: int, start_half_frame: int | None, is_user: bool) -> dict[str, Any] | None:
        """`start_half_frame` is the macro's number for time 0, if the station has found that out."""
        self.enter(end, self.activity)
        if not self._known_until:
            return None
        starts = range(0, self._known_until, self._step_half_frames)
        runs = [(Activity(worst), len([*steps])) for worst, steps in groupby(self._worst[: len(starts)])]
        timeline = {
            "start_s": None if start_half_frame is None else _seconds(start_half_frame),
            "duration_s": _seconds(self._known_until),
            "step_s": _seconds(self._step_half_frames),
            "states": [activity.label for activity, _ in runs],
            "state_steps": [count for _, count in runs],
        }
        return timeline | self._curves(starts) if is_user else timeline

    def _curves(self, starts: range) -> dict[str, Any]:
        sinr_db, goodput_bps = [], []
        for step, start in enumerate(starts):
            readings, half_frames = self._readings[step], min(starts.step, starts.stop - start)
            sinr_db.append(round(self._summed_sinr_db[step] / readings, 1) if readings else None)
            goodput_bps.append(round(self._payload_bits[step] / (half_frames * HALF_FRAME_S)))
        return {"sinr_db": sinr_db, "goodput_bps": goodput_bps}

    def _step_at(self, time: int) -> int:
        """It makes room for that time."""
        while time >= MAX_STEPS * self._step_half_frames:
            _merge_pairs(self._worst, max)
            for sums in (self._payload_bits, self._summed_sinr_db, self._readings):
                _merge_pairs(sums, add)
            self._step_half_frames *= 2
        return time // self._step_half_frames


def _merge_pairs(values: list[Any], merge: Callable[[Any, Any], Any]) -> None:
    values[:] = [*map(merge, values[::2], values[1::2]), *[0] * (MAX_STEPS // 2)]


def _seconds(half_frames: int) -> float:
    return round(half_frames * HALF_FRAME_S, 3)
