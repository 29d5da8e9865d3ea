"""The macro user (MUE): a standard OFDMA receiver that also measures what the small cells cost it."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phy.arrays import RealArray
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.lte import Cell
from phy.numerology import HALF_FRAME_NUMBERS
from phy.receivers.activity import Reading
from phy.receivers.meters import mean_sinr_db, sinr_db
from phy.receivers.windows import WindowMeter
from phy.sync.tracking import Lock, Tracker
from phy.waveform.frame import MACRO_SLOT_PERIOD, UplinkSchedule, is_quiet
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import HalfFrame
from radios.stations.loss_account import FrameKind, LossAccount
from radios.stations.power_profiles import BandPower
from radios.stations.user import RECENT_HALF_FRAMES, User
from radios.stations.window_losses import WindowRange
from radios.transport import Sink


@dataclass(frozen=True)
class MacroUserStatus(Status):
    """With the loss so far at the worst of the protected windows, or at its own if there are none."""

    protected_windows: WindowRange | None = None
    worst_window_loss_db: float | None = None


class MacroUser(User):
    """Receives its subcarriers. Only its statistics know of quiet frames: the receiver treats all alike.

    Parameters:
        scenario: Its settings.
        id: Which macro user it is, from 0.
        lead_samples: Its radio's.
        frames: It is done after counting so many. With None it never is.
        sink: Where its payload goes.

    Examples:
        >>> from radios.stations import MacroBase
        >>> user = MacroUser(Scenario(), 0, 28_160)
        >>> _ = user.process(MacroBase(Scenario(), 28_160).process(np.zeros(192_000, np.complex64)))
        >>> user.status().state
        'settling'
    """

    _cancels_tones = False  # it must measure what a standard receiver would see

    def __init__(
        self,
        scenario: Scenario,
        id: int,
        lead_samples: int,
        *,
        frames: int | None = None,
        sink: Sink | None = None,
    ) -> None:
        super().__init__(f"mue{id}", id, scenario, lead_samples, frames, sink)
        self._receiver = self._downlink.make_receiver(id, sink, self._macro.rntis)
        self._meter = self._receiver.meter
        schedule = UplinkSchedule(self._macro.users)
        self._slots = [schedule.macro_slots(turn).get(id) for turn in range(MACRO_SLOT_PERIOD)]
        self._windows = WindowMeter(self._pilots, self._meter.own)
        self._account = LossAccount(len(self._meter.subcarriers), self._small.protected_windows)
        self._band_power = BandPower(self._pilots.subcarriers, self._meter)
        self._own_window = SHORT_CHANNEL_DELAY  # in samples early, as it last was
        self._usual_kind = FrameKind.UNHEARD  # of the latest half-frame that was not quiet
        self._recent_powers: deque[tuple[RealArray, RealArray]] = deque(maxlen=RECENT_HALF_FRAMES // 4)

    def status(self) -> Status:
        return MacroUserStatus(
            **vars(super().status()),
            protected_windows=self._small.protected_windows,
            worst_window_loss_db=self._account.worst_loss_db(),
        )

    @property
    def _transfer_is_over(self) -> bool:
        return self._receiver.finished

    def _listen_to_a_recording(self, follows_fading: bool) -> None:
        self._receiver.expect_a_recording(follows_fading)

    def _on_found(self, cell: Cell) -> None:
        super()._on_found(cell)
        self._receiver.tune(cell)

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        half_frame, trusted = heard.number, tracker.lock is not Lock.BURST
        self._measure(tracker, heard, trusted)
        receptions = self._receiver.receive(heard.samples, half_frame, tracker.usual_delay) if trusted else []
        for age in range(self._tally(receptions)):
            quiet = is_quiet((half_frame - age) % HALF_FRAME_NUMBERS, self._small.quiet_every)
            self._account.goodput[FrameKind.QUIET if quiet else self._usual_kind].count(
                [] if age else receptions, 1
            )

        sending = tracker.clock.sending_half_frame
        slot = self._slots[sending % MACRO_SLOT_PERIOD]
        if slot is not None:
            self._answer(tracker, slot, self._receiver.feedback(sending))

    def _on_missed(self, tracker: Tracker, heard: HalfFrame) -> None:
        """Interference can make the macro seem gone, and those are the half-frames that cost the most."""
        if not tracker.shows_a_break(heard.responses):
            self._measure(tracker, heard, trusted=False)

    def _measure(self, tracker: Tracker, heard: HalfFrame, trusted: bool) -> None:
        signal, noise = self._meter.measure(heard.responses)
        quiet = is_quiet(heard.number, self._small.quiet_every)
        reading = Reading.take(heard.samples, self._meter.pilots, self._meter.responses, noise)
        kind = self._account.classify(reading, quiet, trusted)
        if kind and not quiet:
            self._usual_kind = kind
            self._recent_powers.append((signal, noise))
            if self._time.age >= self._history.sinr_due:
                degrees = self._meter.degrees_of_freedom
                self._history.note_sinr(self._time.age, mean_sinr_db(signal, noise, degrees))
        if kind and self._counting:
            known = self._meter.pilots.symbols(heard.number)
            self._own_window = tracker.usual_delay
            bases = self._meter.residual_bases
            windows = self._windows.measure(heard.samples, known, heard.responses, self._own_window, bases)
            self._account.powers[kind].add(signal, noise, windows)
            self._band_power.responses[kind].offer(heard.responses)

    def _detail(self, status: Status) -> Status:
        if not self._recent_powers:
            return status
        signal, noise = np.mean(self._recent_powers, axis=0, dtype=float)
        degrees = self._meter.degrees_of_freedom * len(self._recent_powers)
        status = replace(status, constellation=self._receiver.constellation)
        return self._with_readings(status, self._meter.subcarriers, sinr_db(signal, noise, degrees))

    def _measurements(self) -> dict[str, Any]:
        own: dict[str, Any] = {"id": self._identity, "subcarriers": self._meter.subcarriers.tolist()}
        own["rntis"] = list(self._receiver.rntis) or None
        protected = self._small.protected_windows
        own["protected_windows"] = protected and list(protected)
        own |= self._account.figures(self._own_window)
        own["band_power"] = self._band_power.as_json(self._account.normal_kind)
        return own | self._link_measurements()
