"""The small-cell base station (SBS): it finds the macro, overhears the sounding and builds its precoder.

Silence is its safe state. It sends a half-frame only if the one just heard had every sounding that it
needs, and had the macro or its own transmission, which can hide the macro.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Final

import numpy as np

from phy.arrays import ComplexArray, power
from phy.numerology import macro_block_energy
from phy.precoding import PowerControl
from phy.receivers.uplink import Uplink
from phy.sync.clock import half_frames_ahead
from phy.sync.tracking import Lock, Tracker
from phy.waveform import small as downlink
from phy.waveform.frame import is_quiet
from phy.waveform.uplink import small_identity
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import Follower, HalfFrame
from radios.stations.history import Activity
from radios.stations.neighbourhood import Neighbourhood
from radios.stations.planner import NO_TRAINING, make_planner
from radios.stations.power_profiles import BlockPower
from radios.stations.sending_log import SendingLog
from radios.stations.slow_work import Worker
from radios.transport import FEEDBACK_BITS, Coding, Sender, Source

_MIN_TRAINING_FRAMES = 2  # epochs wrap, so an acknowledgement may refer to an earlier precoder

_Payload = tuple[ComplexArray, ComplexArray]  # a precoder, and its symbols in each block that is sent


class CellState(Enum):
    """What the cell does in a half-frame. Each new precoder goes from ANNOUNCING and TRAINING to SERVING."""

    LISTENING = auto()  # it has yet to follow the macro
    UNSOUNDED = auto()  # a sounding is missing
    MASKED = auto()  # interference hides the macro
    DESIGNING = auto()  # it has no precoder yet
    YIELDING = auto()  # a quiet frame, or another cell's turn
    PAUSING = auto()  # until the next frame: a precoder sent before its announcement would mislead the user
    ANNOUNCING = auto()
    TRAINING = auto()
    SERVING = auto()
    TESTING = auto()  # it has no user, and sends known symbols


_SILENT = {  # the states in which it cannot send, and how each is shown
    CellState.LISTENING: "listening",
    CellState.UNSOUNDED: "silent: no sounding from {missing}",
    CellState.MASKED: "silent: interference masks the macro",
    CellState.DESIGNING: "silent: building its precoder",
}
_ACTIVITIES = dict.fromkeys(_SILENT, Activity.SILENT)
_ACTIVITIES |= dict.fromkeys([CellState.PAUSING, CellState.ANNOUNCING, CellState.TRAINING], Activity.TRAINING)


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

    _neighbourhood_type = Neighbourhood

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
        self._planner = make_planner(self._air, self._macro, self._small, id)
        self._neighbours: Neighbourhood | None = None
        self._has_source = source is not None
        self._layout = downlink.layout(
            self._air.profile, self._small.protect_cell_search, self._small.has_fixed_precoder
        )
        coding = Coding(self._layout.shuffled, self._small.max_qam)
        self._sender = Sender(
            small_identity(id), source, coding=coding, ahead=half_frames_ahead(lead_samples)
        )
        self._state = CellState.LISTENING
        self._missing: str | None = None  # the user whose sounding is missing
        self._training = _Training(epoch=0)
        self._acknowledged_epoch = 0
        self._log = SendingLog(macro_block_energy(self._air.profile), len(self._layout.rows))
        self._block_power = BlockPower(self._air.profile, self._layout.blocks)

    def hand_slow_work_to(self, worker: Worker) -> None:
        super().hand_slow_work_to(worker)
        self._planner.worker = worker

    def result(self) -> dict[str, Any]:
        """Its history runs on once it is done, since its users may count for longer."""
        return super().result() | self._log.history()

    def _search_again(self, from_sample: int) -> None:
        super()._search_again(from_sample)
        self._neighbours = None

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        if self._neighbours is None or self._neighbours.early_samples != tracker.usual_delay:
            self._neighbours = self._neighbourhood_type(
                self._air.profile,
                self._macro.users,
                self._id,
                tracker.usual_delay,
                self._planner.scheme.needs_macro_csi,
                waits_for_macro_users=self._small.unheard_users == "silence"
                or not self._bounds_unheard_users,
                waits_for_own_user=not self._small.test_signal,
                reciprocity=self._small.assumed_reciprocity,
            )
            self._planner.forget()
        if tracker.lock is not Lock.BURST or self._hears_itself:
            self._listen(self._neighbours, heard.samples, heard.number)
        self._state = self._next_state(self._neighbours, tracker)
        due, plan = self._time.now + tracker.clock.half_frames_ahead, self._planner.plan
        if plan is None or self._state in _SILENT or self._state is CellState.PAUSING:
            self._log.silent_half_frames += self._counting
            return
        if is_quiet(tracker.clock.sending_half_frame, self._small.quiet_every):
            self._log.note_quiet(due)
        elif self._state is not CellState.YIELDING:
            scaled = plan.scaled_precoder()
            precoder, symbols = self._SENDS[self._state](self, scaled, tracker.clock.sending_half_frame)
            samples = downlink.precode(precoder, symbols, self._layout.blocks)
            self._send(tracker.clock, samples, plan.sending_delay)
            self._log.note_sent(due, plan, precoder, samples, self._counting)
            if self._counting and self._state is not CellState.ANNOUNCING:  # that is on one stream alone
                self._block_power.offer(samples)

    @property
    def _bounds_unheard_users(self) -> bool:
        """A null towards a stand-in would protect nobody."""
        scheme = self._planner.scheme
        return scheme.bounds_leakage or issubclass(scheme.upkeep, PowerControl)

    @property
    def _hears_itself(self) -> bool:
        """A radio's own transmitter leaks into its receiver, and may be far stronger there than the macro."""
        return self._log.has_sent_in(self._time.now)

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
        if self._missing or not (tracker.lock is Lock.TRACKING or self._hears_itself):
            self._planner.interrupt(neighbours)
            return CellState.UNSOUNDED if self._missing else CellState.MASKED
        plan, half_frame = self._planner.update(neighbours, tracker), tracker.clock.sending_half_frame
        if plan is None:
            return CellState.DESIGNING
        if is_quiet(half_frame, self._small.quiet_every) or not self._planner.sharing.has_turn(half_frame):
            return CellState.YIELDING
        if not neighbours.needs(neighbours.own_user):
            return CellState.TESTING
        if plan.epoch == NO_TRAINING:
            return CellState.SERVING
        if plan.epoch != self._training.epoch:
            self._training = _Training(plan.epoch)
        if half_frame == self._training.due_half_frame:
            return CellState.TRAINING
        if self._acknowledged_epoch == plan.epoch and self._training.frames >= _MIN_TRAINING_FRAMES:
            return CellState.SERVING
        return CellState.PAUSING if half_frame % 2 else CellState.ANNOUNCING

    def _announce(self, precoder: ComplexArray, half_frame: int) -> _Payload:
        """On the first stream alone, with the energy of all."""
        self._training.due_half_frame = half_frame + 1
        energies = power(precoder).sum(axis=0)
        announcement = downlink.Announcement(self._training.epoch, len(energies))
        symbols = downlink.announcement_symbols(self._id, half_frame, announcement)[self._layout.rows, None]
        return precoder[:, :1] * np.sqrt(energies.sum() / max(energies[0], 1e-30)), symbols

    def _train(self, precoder: ComplexArray, half_frame: int) -> _Payload:
        self._training = _Training(self._training.epoch, self._training.frames + 1)
        return self._test(precoder, half_frame)

    def _test(self, precoder: ComplexArray, half_frame: int) -> _Payload:
        return precoder, self._layout.known_symbols(self._id, half_frame, precoder.shape[1])

    def _serve(self, precoder: ComplexArray, half_frame: int) -> _Payload:
        streams, places = precoder.shape[1], self._layout.data_places
        symbols = self._layout.known_symbols(self._id, half_frame, streams).copy()
        symbols[places] = self._sender.send(half_frame, len(places), streams)
        return precoder, symbols

    _SENDS: Final = {
        CellState.ANNOUNCING: _announce,
        CellState.TRAINING: _train,
        CellState.SERVING: _serve,
        CellState.TESTING: _test,
    }

    def _has_reached_goal(self) -> bool:
        return (self._has_source and self._sender.delivered) or super()._has_reached_goal()

    def _activity(self) -> Activity:
        return _ACTIVITIES.get(self._state, Activity.SENDING)

    def _detail(self, status: Status) -> Status:
        if self._state in _SILENT:
            return replace(status, state=_SILENT[self._state].format(missing=self._missing))
        if self._neighbours and not self._neighbours.needs(self._neighbours.own_user):
            return replace(status, state="sending a test signal")
        training = self._planner.plan and self._planner.plan.epoch != self._acknowledged_epoch
        return replace(status, state=f"training sue{self._id}" if training else "sending")

    def _measurements(self) -> dict[str, Any]:
        heard = len(self._neighbours.small_users) if self._neighbours else None
        figures = self._log.figures()
        figures["silent_half_frames"] += self._time.missed_half_frames
        figures["block_power"] = self._block_power.as_json()
        figures["timeline"] = self._stored_timeline(is_user=False)
        return {"id": self._id, "cells_heard": heard, **figures, "timing": self._time.as_json()}
