"""The macro base station (MBS). It knows nothing of small cells."""

from collections.abc import Mapping
from typing import Any

from phy.arrays import ComplexArray
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.lte.following.renumber import RecordedCell
from phy.numerology import HALF_FRAME_NUMBERS, HALF_FRAME_SAMPLES
from phy.receivers.uplink import Uplink
from phy.sync.clock import MacroClock
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_SLOT_PERIOD, UplinkSchedule
from radios.downlinks.base import DownlinkSender
from radios.downlinks.played import LoopSender
from radios.scenario import Scenario
from radios.stations.base import Status
from radios.stations.clocked import ClockedStation
from radios.stations.history import Activity, History
from radios.stations.power_profiles import BlockPower
from radios.transport import FEEDBACK_BITS, Source

# There is no timing advance, so a user's uplink is late by the round trip: 64 samples at 5 km.
_ROUND_TRIPS_SAMPLES = range(0, 200, 16)
_ACQUISITION_FRAMES = 12  # the longest that a user takes to lock; the MBS starts counting that much later


class MacroBase(ClockedStation):
    """Sends the frame, with each macro user's data, and takes their feedback.

    Parameters:
        scenario: Its settings.
        lead_samples: Its radio's.
        frames: It is done once its users have had time to count so many. With None it never is.
        sources: Each user's payload, by id. The others get the test pattern.
        played: A recorded cell to send in a loop, in place of its own downlink.

    Examples:
        >>> import numpy as np
        >>> sent = MacroBase(Scenario(), 28_160).process(np.zeros(96_000, np.complex64))
        >>> bool(sent.any())
        True
    """

    def __init__(
        self,
        scenario: Scenario,
        lead_samples: int,
        *,
        frames: int | None = None,
        sources: Mapping[int, Source] | None = None,
        played: RecordedCell | None = None,
    ) -> None:
        super().__init__("mbs", scenario, lead_samples, frames)
        sources = sources or {}
        self._clock = MacroClock(0, 0, lead_samples, free_running=False)
        self._clock.half_frame = -self._clock.half_frames_ahead % HALF_FRAME_NUMBERS  # it sends frame 0 first
        self._slots = [
            UplinkSchedule(self._macro.users).macro_slots(turn) for turn in range(MACRO_SLOT_PERIOD)
        ]
        ahead = self._clock.half_frames_ahead
        self._sending_delay_samples = ahead * HALF_FRAME_SAMPLES - lead_samples
        self._sender: DownlinkSender = (
            LoopSender(played, self._small.quiet_every)
            if played
            else self._downlink.make_sender(sources, ahead)
        )
        self._round_trips = [0] * self._macro.users  # at which each was last understood
        self._transfers = list(sources)
        self._half_frames_to_settle = 2 * (_ACQUISITION_FRAMES + self._macro.settle_frames)
        self._block_power = BlockPower(self._air.profile, DOWNLINK_BLOCKS)

    def restart(self) -> None:
        """Its own clock is the macro's, so there is nothing to acquire."""

    def status(self) -> Status:
        return Status("sending", True, self._reported_frames)

    def _samples_needed(self) -> int:
        return self._clock.end_sample

    def _work(self) -> None:
        clock = self._clock
        self._begin_half_frame(clock)
        start = round(clock.start_sample)  # its clock is its radio's, so the samples need no correction
        samples = self._received.span(start, start + HALF_FRAME_SAMPLES)
        for user, slot in self._slots[clock.half_frame % MACRO_SLOT_PERIOD].items():
            self._listen(samples, clock.half_frame, user, slot)

        sent = self._sender.half_frame(clock.sending_half_frame)
        self._block_power.offer(sent)
        self._outgoing.add(start + self._sending_delay_samples, sent)
        self._half_frames_to_settle -= 1
        self._counted_half_frames += self._half_frames_to_settle < 0
        clock.advance()

    def _listen(self, samples: ComplexArray, half_frame: int, user: int, slot: int) -> None:
        # One more try a slot finds any user within 13 frames, and an absent one costs little.
        usual = self._round_trips[user]
        trial = _ROUND_TRIPS_SAMPLES[half_frame // MACRO_SLOT_PERIOD % len(_ROUND_TRIPS_SAMPLES)]
        for late in (usual,) if trial == usual else (usual, trial):
            uplink = Uplink(samples, self._air.profile, SHORT_CHANNEL_DELAY - late)
            feedback = uplink.feedback(slot, user, FEEDBACK_BITS)
            if feedback is not None:
                self._round_trips[user] = late
                break
        self._sender.hear(user, half_frame, feedback)

    def _has_reached_goal(self) -> bool:
        delivered = bool(self._transfers) and all(map(self._sender.has_delivered, self._transfers))
        return delivered or super()._has_reached_goal()

    def _measurements(self) -> dict[str, Any]:
        end, first = self._now // HALF_FRAME_SAMPLES, -self._clock.half_frames_ahead
        return {
            "block_power": self._block_power.as_json(),
            "timeline": History(Activity.SENDING).as_json(end, first, is_user=False),
            "timing": {"half_frame_start_sample": self._clock.start_sample},
        }
