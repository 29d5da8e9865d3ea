"""The small-cell base station (SBS): it finds the macro, overhears the sounding and builds its precoder.

Silence is its safe state. It sends a half-frame only if the one just heard had the macro and every sounding.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from phy.arrays import ComplexArray, power
from phy.receivers.uplink import Uplink
from phy.sync.tracking import Tracker
from phy.waveform.frame import is_quiet, tdma_turn
from phy.waveform.small import (
    EPOCH_BITS,
    Announcement,
    announcement_symbols,
    epoch_from_bits,
    is_pilot,
    known_symbols,
    precode,
)
from phy.waveform.uplink import small_identity
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import Follower, HalfFrame
from radios.stations.neighbourhood import Neighbourhood
from radios.stations.planner import Plan, Planner
from radios.transport import FEEDBACK_BITS, Sender, Source

_MIN_TRAINING_FRAMES = 2  # a user's word may be of an older precoder with the same epoch


class SmallBase(Follower):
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
        self._data_blocks = np.flatnonzero(~is_pilot(self._air.profile))
        self._state = "listening"
        self._users_epoch = 0
        self._announced_epoch = 0
        self._training_frames = 0
        self._training_half_frame: int | None = None
        self._last_plan: Plan | None = None
        self._sending_half_frames = self._silent_half_frames = 0
        self._power_scales = 0.0

    def _search_again(self, from_sample: int) -> None:
        super()._search_again(from_sample)
        self._neighbours = None

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        if self._neighbours is None or self._neighbours.early_samples != tracker.usual_delay:
            self._neighbours = Neighbourhood(
                self._air.profile, self._macro.users, self._id, tracker.usual_delay
            )
            self._planner.forget()
        self._listen(self._neighbours, heard.samples, heard.number)
        plan = self._plan(self._neighbours, tracker)
        if plan is None:
            self._silent_half_frames += self._counting
            return
        half_frame = tracker.clock.sending_half_frame
        if self._has_turn(self._neighbours, half_frame):
            self._send(tracker.clock, self._half_frame(plan, half_frame), plan.sending_delay)
            self._last_plan = plan
            self._sending_half_frames += self._counting
            self._power_scales += self._counting * plan.power_scale

    def _listen(self, neighbours: Neighbourhood, samples: ComplexArray, half_frame: int) -> None:
        uplink = Uplink(samples, self._air.profile, neighbours.early_samples)
        slot = neighbours.listen(uplink, half_frame)
        if slot is None:
            return
        feedback = uplink.feedback(slot, neighbours.own_user, EPOCH_BITS + FEEDBACK_BITS)
        if feedback is not None:
            self._users_epoch = epoch_from_bits(feedback[:EPOCH_BITS])
            self._sender.hear(half_frame, feedback[EPOCH_BITS:])

    def _plan(self, neighbours: Neighbourhood, tracker: Tracker) -> Plan | None:
        missing = neighbours.missing()
        if missing or tracker.drowned:
            self._planner.interrupt(neighbours)
            self._state = f"silent: no sounding from {missing}" if missing else "silent: the macro is drowned"
            return None
        plan = self._planner.update(neighbours, tracker)
        self._state = "silent: building its precoder" if plan is None else "sending"
        return plan

    def _has_turn(self, neighbours: Neighbourhood, half_frame: int) -> bool:
        if is_quiet(half_frame, self._small.quiet_every):
            return False
        cells = neighbours.small_users
        turn = tdma_turn(half_frame, self._small.quiet_every, len(cells))
        return self._small.strategy != "tdma" or cells[turn] == neighbours.own_user

    def _half_frame(self, plan: Plan, half_frame: int) -> ComplexArray:
        precoder = np.multiply(plan.precoder, plan.power_scale**0.5, dtype=np.complex64)
        streams = precoder.shape[1]
        if plan.epoch != self._announced_epoch:
            self._announced_epoch, self._training_frames, self._training_half_frame = plan.epoch, 0, None
        symbols = known_symbols(self._id, half_frame, streams)
        if half_frame == self._training_half_frame:
            self._training_frames += 1
            self._training_half_frame = None
        elif self._users_epoch == plan.epoch and self._training_frames >= _MIN_TRAINING_FRAMES:
            symbols = symbols.copy()
            symbols[self._data_blocks] = self._sender.send(half_frame, len(self._data_blocks), streams)
        elif half_frame % 2 == 0:
            announcement = Announcement(plan.epoch, streams)
            energies = power(precoder).sum(axis=0)
            precoder = precoder[:, :1] * np.sqrt(energies.sum() / max(energies[0], 1e-30))
            symbols = announcement_symbols(self._id, half_frame, announcement)[:, None]
            self._training_half_frame = half_frame + 1
        else:  # a new precoder before its announcement would only mislead the user
            symbols = np.zeros_like(symbols)
        return precode(precoder, symbols)

    def _has_all_it_came_for(self) -> bool:
        return (self._has_source and self._sender.delivered) or super()._has_all_it_came_for()

    def _detail(self, status: Status) -> Status:
        plan = self._planner.plan
        training = self._state == "sending" and plan is not None and plan.epoch != self._users_epoch
        return replace(status, state=f"training sue{self._id}" if training else self._state)

    def _measurements(self) -> dict[str, Any]:
        plan, precoder = self._last_plan, None
        if plan and self._sending_half_frames:
            at_mean_power = plan.precoder * np.sqrt(self._power_scales / self._sending_half_frames)
            precoder = {
                "sending_delay_samples": plan.sending_delay,
                "real": at_mean_power.real.tolist(),
                "imag": at_mean_power.imag.tolist(),
            }
        return {
            "id": self._id,
            "cells_heard": len(self._neighbours.small_users) if self._neighbours else None,
            "streams": plan.precoder.shape[1] if plan else None,
            "sending_half_frames": self._sending_half_frames,
            "silent_half_frames": self._silent_half_frames,
            "timing": self._timing,
            "precoder": precoder,
        }
