"""The small-cell base station (SBS): it finds the macro, overhears the sounding and builds its precoder.

Silence is its safe state. It sends a half-frame only if the one just heard had the macro and every sounding.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Final

import numpy as np

from phy.arrays import ComplexArray, power
from phy.numerology import HALF_FRAME_SAMPLES
from phy.receivers.uplink import Uplink
from phy.sync.tracking import Lock, Tracker
from phy.waveform import small as downlink
from phy.waveform.frame import is_quiet, tdma_turn
from phy.waveform.uplink import small_identity
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import Follower, HalfFrame
from radios.stations.neighbourhood import Neighbourhood
from radios.stations.planner import Plan, Planner
from radios.transport import FEEDBACK_BITS, Sender, Source

_MIN_TRAINING_FRAMES = 2  # epochs wrap, so an acknowledgement may refer to an earlier precoder


class CellState(Enum):
    """What the cell does in a half-frame. Each new precoder goes from ANNOUNCING and TRAINING to SERVING."""

    LISTENING = auto()  # it has yet to follow the macro
    UNSOUNDED = auto()  # a sounding is missing
    MASKED = auto()  # interference hides the macro
    DESIGNING = auto()  # it has no precoder yet
    YIELDING = auto()  # a quiet frame, or another cell's TDMA turn
    PAUSING = auto()  # until the next frame: a precoder sent before its announcement would mislead the user
    ANNOUNCING = auto()
    TRAINING = auto()
    SERVING = auto()


_SILENT = {  # the states in which it cannot send, and how each is shown
    CellState.LISTENING: "listening",
    CellState.UNSOUNDED: "silent: no sounding from {missing}",
    CellState.MASKED: "silent: interference masks the macro",
    CellState.DESIGNING: "silent: building its precoder",
}


@dataclass
class _Training:
    epoch: int
    frames: int = 0
    due_half_frame: int | None = None  # the one after the latest announcement


class SmallBase(Follower):
    """Overhears the users' soundings, designs its precoder, and serves its one user through it.

    Parameters:
        scenario: Its settings.
        id: Which small cell it is, from 0.
        lead_samples: Its radio's.
        frames: It is done after counting so many. With None it never is.
        source: Its payload, in place of the test pattern.

    Examples:
        Without the macro it sends nothing.

        >>> bool(SmallBase(Scenario(), 0, 28_160).process(np.zeros(96_000, np.complex64)).any())
        False
    """

    def __init__(
        self,
        scenario: Scenario,
        id: int,
        lead_samples: int,
        *,
        frames: int | None = None,
        source: Source | None = None,
    ) -> None:
        super().__init__(f"sbs{id}", scenario, lead_samples, frames)
        self._id = id
        self._planner = Planner(self._air, self._macro, self._small, id)
        self._neighbours: Neighbourhood | None = None
        self._sender = Sender(small_identity(id), source)
        self._has_source = source is not None
        self._data_blocks = np.flatnonzero(~downlink.is_pilot(self._air.profile))
        self._state = CellState.LISTENING
        self._missing: str | None = None  # the user whose sounding is missing
        self._training = _Training(epoch=0)
        self._acknowledged_epoch = 0
        self._last_plan: Plan | None = None
        self._sending_half_frames = self._silent_half_frames = 0
        self._power_scales = 0.0

    def _search_again(self, from_sample: int) -> None:
        super()._search_again(from_sample)
        self._neighbours = None

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        if self._neighbours is None or self._neighbours.early_samples != tracker.usual_delay:
            profile, csi = self._air.profile, self._planner.scheme.needs_macro_csi
            self._neighbours = Neighbourhood(profile, self._macro.users, self._id, tracker.usual_delay, csi)
            self._planner.forget()
        self._listen(self._neighbours, heard.samples, heard.number)
        self._state = self._next_state(self._neighbours, tracker)
        if self._state in _SILENT:
            self._silent_half_frames += self._counting
        elif self._state is not CellState.YIELDING and (plan := self._planner.plan):
            precoder = np.multiply(plan.precoder, plan.upkeep.power_scale**0.5, dtype=np.complex64)
            samples = self._SENDS[self._state](self, precoder, tracker.clock.sending_half_frame)
            self._send(tracker.clock, samples, plan.sending_delay)
            self._last_plan = plan
            self._sending_half_frames += self._counting
            self._power_scales += self._counting * plan.upkeep.power_scale

    def _listen(self, neighbours: Neighbourhood, samples: ComplexArray, half_frame: int) -> None:
        uplink = Uplink(samples, self._air.profile, neighbours.early_samples)
        slot = neighbours.listen(uplink, half_frame)
        if slot is None:
            return
        feedback = uplink.feedback(slot, neighbours.own_user, downlink.EPOCH_BITS + FEEDBACK_BITS)
        if feedback is not None:
            self._acknowledged_epoch = downlink.epoch_from_bits(feedback[: downlink.EPOCH_BITS])
            self._sender.hear(half_frame, feedback[downlink.EPOCH_BITS :])

    def _next_state(self, neighbours: Neighbourhood, tracker: Tracker) -> CellState:
        self._missing = neighbours.missing()
        if self._missing or tracker.lock is Lock.MASKED:
            self._planner.interrupt(neighbours)
            return CellState.UNSOUNDED if self._missing else CellState.MASKED
        plan, half_frame = self._planner.update(neighbours, tracker), tracker.clock.sending_half_frame
        if plan is None:
            return CellState.DESIGNING
        if not self._has_turn(neighbours, half_frame):
            return CellState.YIELDING
        if plan.epoch != self._training.epoch:
            self._training = _Training(plan.epoch)
        if half_frame == self._training.due_half_frame:
            return CellState.TRAINING
        if self._acknowledged_epoch == plan.epoch and self._training.frames >= _MIN_TRAINING_FRAMES:
            return CellState.SERVING
        return CellState.PAUSING if half_frame % 2 else CellState.ANNOUNCING

    def _has_turn(self, neighbours: Neighbourhood, half_frame: int) -> bool:
        if is_quiet(half_frame, self._small.quiet_every):
            return False
        cells = neighbours.small_users
        turn = tdma_turn(half_frame, self._small.quiet_every, len(cells))
        return self._small.strategy != "tdma" or cells[turn] == neighbours.own_user

    def _pause(self, precoder: ComplexArray, half_frame: int) -> ComplexArray:
        return np.zeros(HALF_FRAME_SAMPLES, np.complex64)

    def _announce(self, precoder: ComplexArray, half_frame: int) -> ComplexArray:
        """On the first stream alone, with the energy of all."""
        self._training.due_half_frame = half_frame + 1
        energies = power(precoder).sum(axis=0)
        announcement = downlink.Announcement(self._training.epoch, len(energies))
        symbols = downlink.announcement_symbols(self._id, half_frame, announcement)[:, None]
        return downlink.precode(precoder[:, :1] * np.sqrt(energies.sum() / max(energies[0], 1e-30)), symbols)

    def _train(self, precoder: ComplexArray, half_frame: int) -> ComplexArray:
        self._training = _Training(self._training.epoch, self._training.frames + 1)
        return downlink.precode(precoder, downlink.known_symbols(self._id, half_frame, precoder.shape[1]))

    def _serve(self, precoder: ComplexArray, half_frame: int) -> ComplexArray:
        symbols = downlink.known_symbols(self._id, half_frame, precoder.shape[1]).copy()
        symbols[self._data_blocks] = self._sender.send(half_frame, len(self._data_blocks), precoder.shape[1])
        return downlink.precode(precoder, symbols)

    _SENDS: Final = {
        CellState.PAUSING: _pause,
        CellState.ANNOUNCING: _announce,
        CellState.TRAINING: _train,
        CellState.SERVING: _serve,
    }

    def _has_reached_goal(self) -> bool:
        return (self._has_source and self._sender.delivered) or super()._has_reached_goal()

    def _detail(self, status: Status) -> Status:
        if self._state in _SILENT:
            return replace(status, state=_SILENT[self._state].format(missing=self._missing))
        training = self._planner.plan and self._planner.plan.epoch != self._acknowledged_epoch
        return replace(status, state=f"training sue{self._id}" if training else "sending")

    def _measurements(self) -> dict[str, Any]:
        plan, precoder = self._last_plan, None
        if plan and self._sending_half_frames:
            at_mean_power = plan.precoder * np.sqrt(self._power_scales / self._sending_half_frames)
            parts = {"real": at_mean_power.real.tolist(), "imag": at_mean_power.imag.tolist()}
            precoder = {"sending_delay_samples": plan.sending_delay, **parts}
        return {
            "id": self._id,
            "cells_heard": len(self._neighbours.small_users) if self._neighbours else None,
            "streams": plan.precoder.shape[1] if plan else None,
            "sending_half_frames": self._sending_half_frames,
            "silent_half_frames": self._silent_half_frames,
            "timing": self._timing,
            "precoder": precoder,
        }
