"""The macro user (MUE): a standard OFDMA receiver that also measures what the small cells cost it."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from phy.arrays import RealArray
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.numerology import HALF_FRAME_NUMBERS
from phy.receivers.activity import Reading
from phy.receivers.macro import MacroReceiver
from phy.receivers.meters import mean_sinr_db, sinr_db
from phy.receivers.windows import WindowMeter
from phy.sync.tracking import Lock, Tracker
from phy.waveform.frame import MACRO_SLOT_PERIOD, UplinkSchedule, is_quiet
from phy.waveform.macro import pilots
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
        self._receiver = MacroReceiver(self._air.profile, self._macro.cell_id, self._macro.users, id)
        schedule = UplinkSchedule(self._macro.users)
        self._slots = [schedule.macro_slots(turn).get(id) for turn in range(MACRO_SLOT_PERIOD)]
        self._windows = WindowMeter(self._air.profile, self._receiver.subcarriers)
        self._account = LossAccount(len(self._receiver.subcarriers), self._small.protected_windows)
        self._band_power = BandPower(self._air.profile, self._receiver)
        self._own_window = SHORT_CHANNEL_DELAY  # in samples early, as it last was
        self._usual_kind = FrameKind.UNHEARD  # of the latest half-frame that was not quiet
        self._recent_powers: deque[tuple[RealArray, RealArray]] = deque(maxlen=RECENT_HALF_FRAMES // 4)

    def status(self) -> Status:
        return MacroUserStatus(
            **vars(super().status()),
            protected_windows=self._small.protected_windows,
            worst_window_loss_db=self._account.worst_loss_db(),
        )

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        half_frame, reception = heard.number, None
        trusted = tracker.lock is not Lock.BURST
        noise = self._measure(tracker, heard, trusted)
        if trusted:
            self._receiver.follow_noise(noise)
            self._constellation, sinr = self._receiver.equalise(heard.samples, half_frame)
            reception = self._link.receive(half_frame, self._constellation[:, None], sinr[:, None])
        for age in range(self._tally(reception)):
            quiet = is_quiet((half_frame - age) % HALF_FRAME_NUMBERS, self._small.quiet_every)
            bits = reception.payload_bits if reception and not age else 0
            self._account.goodput[FrameKind.QUIET if quiet else self._usual_kind].count(bits, 1)

        sending = tracker.clock.sending_half_frame
        slot = self._slots[sending % MACRO_SLOT_PERIOD]
        if slot is not None:
            self._answer(tracker, slot, self._link.feedback(sending))

    def _on_missed(self, tracker: Tracker, heard: HalfFrame) -> None:
        """Interference can make the macro seem gone, and those are the half-frames that cost the most."""
        if not tracker.shows_a_break(heard.responses):
            self._measure(tracker, heard, trusted=False)

    def _measure(self, tracker: Tracker, heard: HalfFrame, trusted: bool) -> RealArray:
        """Returns the power of noise plus interference on each of its subcarriers."""
        signal, noise = self._receiver.measure(heard.responses)
        quiet = is_quiet(heard.number, self._small.quiet_every)
        reading = Reading.take(heard.samples, self._receiver.responses, noise)
        kind = self._account.classify(reading, quiet, trusted)
        if kind and not quiet:
            self._usual_kind = kind
            self._recent_powers.append((signal, noise))
            if self._time.age >= self._history.sinr_due:
                degrees = len(self._receiver.residual_basis)
                self._history.note_sinr(self._time.age, mean_sinr_db(signal, noise, degrees))
        if kind and self._counting:
            known = pilots(self._air.profile, self._macro.cell_id, heard.number)[:, self._receiver.own]
            self._own_window = tracker.usual_delay
            basis = self._receiver.residual_basis
            windows = self._windows.measure(heard.samples, known, heard.responses, self._own_window, basis)
            self._account.powers[kind].add(signal, noise, windows)
            self._band_power.responses[kind].offer(heard.responses)
        return noise

    def _detail(self, status: Status) -> Status:
        if not self._recent_powers:
            return status
        signal, noise = np.mean(self._recent_powers, axis=0, dtype=float)
        degrees = len(self._receiver.residual_basis) * len(self._recent_powers)
        return self._with_readings(status, self._receiver.subcarriers, sinr_db(signal, noise, degrees))

    def _measurements(self) -> dict[str, Any]:
        own: dict[str, Any] = {"id": self._identity, "subcarriers": self._receiver.subcarriers.tolist()}
        protected = self._small.protected_windows
        own["protected_windows"] = protected and list(protected)
        own |= self._account.figures(self._own_window)
        own["band_power"] = self._band_power.as_json(self._account.normal_kind)
        return own | self._link_measurements()
