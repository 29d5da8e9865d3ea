"""The macro user (MUE): a standard OFDMA receiver that also measures what the small cells cost it."""

from collections import deque
from typing import Any

import numpy as np

from phy.arrays import RealArray
from phy.receivers.macro import NOISE_DEGREES_OF_FREEDOM, MacroReceiver
from phy.receivers.meters import MeanPower, sinr_db
from phy.sync.tracking import Tracker
from phy.waveform.frame import UplinkSchedule, is_quiet
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import HalfFrame
from radios.stations.user import RECENT_HALF_FRAMES, Goodput, User, as_json_list, finite_or_none
from radios.transport import Sink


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
        self._schedule = UplinkSchedule(self._macro.users)
        count = len(self._receiver.subcarriers)
        self._signal = {quiet: MeanPower(count) for quiet in (False, True)}
        self._noise = {quiet: MeanPower(count) for quiet in (False, True)}
        self._goodput_by_kind = {quiet: Goodput() for quiet in (False, True)}
        self._recent_powers: deque[tuple[RealArray, RealArray]] = deque(maxlen=RECENT_HALF_FRAMES // 4)

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        half_frame = heard.number
        quiet = is_quiet(half_frame, self._small.quiet_every)
        signal, noise = self._receiver.measure(heard.responses)
        self._recent_powers.append((signal, noise))
        if self._counting:
            self._signal[quiet].add(signal)
            self._noise[quiet].add(noise)

        self._constellation, sinr = self._receiver.equalise(heard.grid, half_frame)
        reception = self._link.receive(half_frame, self._constellation[:, None], sinr[:, None])
        if self._tally(tracker, reception):
            self._goodput_by_kind[quiet].half_frames += 1
            self._goodput_by_kind[quiet].payload_bits += reception.payload_bits

        sending = tracker.clock.sending_half_frame
        slot = self._schedule.macro_slots(sending).get(self._identity)
        if slot is not None:
            self._answer(tracker, slot, self._link.feedback(sending))

    def _detail(self, status: Status) -> Status:
        if not self._recent_powers:
            return status
        signal, noise = np.mean(self._recent_powers, axis=0)
        recent_db = sinr_db(signal, noise, NOISE_DEGREES_OF_FREEDOM * len(self._recent_powers))
        return self._with_readings(status, self._receiver.subcarriers, recent_db)

    def _signal_power(self) -> RealArray:
        """Small cells do not change it, so pool both kinds of frame, weighted by count over noise."""
        kinds = [quiet for quiet in (False, True) if self._signal[quiet].count] or [False]
        weights = np.array([self._noise[quiet].count / self._noise[quiet].mean.mean() for quiet in kinds])
        return np.asarray(weights @ [self._signal[quiet].mean for quiet in kinds] / weights.sum())

    def _measurements(self) -> dict[str, Any]:
        normal, quiet = self._noise[False], self._noise[True]

        def over_noise_db(signal: RealArray, noise: MeanPower) -> RealArray:
            return sinr_db(signal, noise.mean, NOISE_DEGREES_OF_FREEDOM * noise.count)

        signal = self._signal_power()
        # The signal cancels in the loss, so a subcarrier that is too weak to show a SINR still counts.
        ones = np.ones(len(self._receiver.subcarriers))
        loss_db = np.mean(over_noise_db(ones, quiet) - over_noise_db(ones, normal))
        ratio = normal.mean.mean() / quiet.mean.mean()
        ratio_error = ratio * np.sqrt(_relative_variance(normal) + _relative_variance(quiet))
        return {
            "id": self._identity,
            "subcarriers": self._receiver.subcarriers.tolist(),
            "sinr_db": as_json_list(over_noise_db(signal, normal)),
            "quiet_sinr_db": as_json_list(over_noise_db(signal, quiet)),
            "loss_db": finite_or_none(float(loss_db)),
            "interference_over_noise": finite_or_none(ratio - 1),
            "interference_over_noise_error": finite_or_none(ratio_error),
            "quiet_goodput_bps": self._goodput_by_kind[True].bps,
            "normal_goodput_bps": self._goodput_by_kind[False].bps,
            **self._link_measurements(),
        }


def _relative_variance(noise: MeanPower) -> float:
    """Of the mean over subcarriers, taking them as independent."""
    degrees_of_freedom = NOISE_DEGREES_OF_FREEDOM * max(noise.count, 1)
    return float(np.sum(noise.mean**2) / np.sum(noise.mean) ** 2 / degrees_of_freedom)
