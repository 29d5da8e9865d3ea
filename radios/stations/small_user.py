"""The small-cell user (SUE). It takes its timing from the macro, and its channel from pilots."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phy.arrays import ComplexArray, RealArray, to_db
from phy.numerology import BLOCK_SAMPLES, active_subcarriers
from phy.receivers.meters import SubcarrierMeter
from phy.sync.clock import half_frames_ahead
from phy.sync.tracking import Lock, Tracker
from phy.waveform.frame import UplinkSchedule, is_quiet
from phy.waveform.small import epoch_to_bits, layout
from phy.waveform.uplink import small_identity
from radios.scenario import Scenario
from radios.scenario.knowledge import fixed_precoder
from radios.scenario.receivers import resolve_receiver
from radios.stations.base import Status
from radios.stations.clocked import HalfFrame
from radios.stations.constellation import KEPT_HALF_FRAMES
from radios.stations.history import Activity
from radios.stations.listeners import KnowingListener, LearningListener, Listened, Listener, UserState
from radios.stations.user import RECENT_HALF_FRAMES, User, as_json_list
from radios.transport import Coding, PlaybackReceiver, Receiver, Reception, Sink

_FRAMES_TO_GIVE_UP = 8  # counted without one pilot of its cell, before its rate is given as 0
LAUNCHED_PATIENCE_FRAMES = 80  # when all start together, a cell that has not been found by then will not be
_RAMP_FRAMES = 12  # from its cell's first announcement until data flows
# That takes three round trips, so each half-frame of a lead beyond the usual ones makes it longer.
_USUAL_HALF_FRAMES_AHEAD, _RAMP_FRAMES_A_HALF_FRAME = 8, 10
_TURN_FRAMES = 24  # more for each cell that may take turns with it: a user needs so many to learn its streams
_UNSERVED_HALF_FRAMES = 50  # after which its readings are stale, unless the cells' turns may take longer
_MIN_STORED_HALF_FRAMES = 5  # of its constellation. Many users share the room in a report


@dataclass(frozen=True)
class SmallUserStatus(Status):
    """Its `constellation` holds a strong stream's data symbols of the last 40 half-frames."""

    uses_prefix: bool = False  # then its streams tell how it does, and its subcarriers don't
    stream_sinr_db: RealArray | None = None
    shown_stream: int | None = None  # the constellation's, from 0
    pilots: ComplexArray | None = None  # that stream's, equalised


class SmallUser(User):
    """Learns its cell's streams and receives them. It counts frames only once that cell is there too.

    Parameters:
        scenario: Its settings.
        id: Which small cell it belongs to, from 0.
        lead_samples: Its radio's.
        frames: It is done after counting so many. With None it never is.
        sink: Where its payload goes.
        patience_frames: It waits no longer than this for its cell, and then counts frames of getting nothing.

    Examples:
        >>> from radios.stations import MacroBase
        >>> user = SmallUser(Scenario(), 0, 28_160)
        >>> _ = user.process(MacroBase(Scenario(), 28_160).process(np.zeros(192_000, np.complex64)))
        >>> user.status().state
        'waiting for sbs0'
    """

    def __init__(
        self,
        scenario: Scenario,
        id: int,
        lead_samples: int,
        *,
        frames: int | None = None,
        sink: Sink | None = None,
        patience_frames: int | None = None,
    ) -> None:
        small, identity = scenario.small, small_identity(id)
        self._layout = layout(scenario.air.profile, small.protect_cell_search, small.has_fixed_precoder)
        super().__init__(f"sue{id}", identity, scenario, lead_samples, frames, sink)
        self._coding = Coding(self._layout.shuffled, small.max_qam)
        self._link = Receiver(identity, sink, coding=self._coding)
        self._id = id
        self._half_frames_to_settle = max(self._half_frames_to_settle, 1)
        self._half_frames_to_wait = math.inf if patience_frames is None else 2 * patience_frames
        rivals, settle_frames = max(small.cells - 1, 0) * small.shares_by_reach, self._macro.settle_frames
        self._ramp_frames = min(_RAMP_FRAMES, settle_frames) + rivals * min(_TURN_FRAMES, settle_frames)
        further_ahead = max(half_frames_ahead(lead_samples) - _USUAL_HALF_FRAMES_AHEAD, 0)
        self._ramp_frames += min(_RAMP_FRAMES_A_HALF_FRAME * further_ahead, settle_frames)
        self._subcarriers = active_subcarriers(self._air.profile)
        schedule = UplinkSchedule(self._macro.users)
        self._slots = [schedule.small_slots(turn).get(id) for turn in range(schedule.small_period)]
        self._listener = self._make_listener()
        self._subcarrier_meter = self._new_subcarrier_meter()
        self._recent_readings: deque[tuple[int, RealArray]] = deque(maxlen=RECENT_HALF_FRAMES)  # with times
        self._served_half_frames = 0
        self._served_at, self._stale_half_frames = -math.inf, max(_UNSERVED_HALF_FRAMES, 4 * small.cells)

    def status(self) -> Status:
        shown: dict[str, Any] = vars(super().status()) | {"uses_prefix": self._listener.uses_prefix}
        if shown["locked"] and self._is_served and (recent := self._listener.recent):
            shown["shown_stream"], shown["constellation"], shown["pilots"] = recent.constellation()
            shown["stream_sinr_db"] = recent.stream_sinr_db()
        return SmallUserStatus(**shown)

    @property
    def _is_served(self) -> bool:
        return self._time.now - self._served_at < self._stale_half_frames

    @property
    def _transfer_is_over(self) -> bool:
        return self._link.finished

    def _listen_to_a_recording(self, follows_fading: bool) -> None:
        self._link = PlaybackReceiver(
            self._identity, self._sink, coding=self._coding, follows_fading=follows_fading
        )

    def _make_listener(self) -> Listener:
        precoder = fixed_precoder(self._air, self._macro, self._small)
        if precoder is not None:
            return KnowingListener(self._id, self._layout, self._receive, precoder, self._air.profile)
        receiver = resolve_receiver(self._small.receiver, self._air.profile)
        return LearningListener(self._id, self._layout, self._receive, receiver, self._air.profile)

    def _receive(self, half_frame: int, symbols: ComplexArray, sinr: RealArray) -> Reception:
        return self._link.receive(half_frame, symbols, sinr)

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        self._listener.tick()
        if self._listener.state is UserState.WAITING and self._half_frames_to_wait > 0:
            self._half_frames_to_wait -= 1
            self._half_frames_to_settle = max(self._half_frames_to_settle, 2 * self._ramp_frames + 1)
        deaf = is_quiet(heard.number, self._small.quiet_every) or tracker.lock is Lock.BURST
        self._note(Listened() if deaf else self._listener.listen(heard, self._counting))

        sending = tracker.clock.sending_half_frame
        slot = self._slots[sending % len(self._slots)]
        if slot is not None:
            epoch_bits = epoch_to_bits(self._listener.epoch)
            self._answer(tracker, slot, np.concatenate([epoch_bits, self._link.feedback(sending)]))

    def _note(self, heard: Listened) -> None:
        self._tally([heard.reception] if heard.reception else [])
        if heard.reception and self._time.age >= self._history.sinr_due:
            self._history.note_sinr(self._time.age, self._listener.recent.mean_sinr_db())
        if heard.served:
            self._served_half_frames += self._counting
            self._served_at = self._time.now
        if heard.reading is not None:
            self._recent_readings.append((self._time.now, heard.reading))
            if self._counting:
                self._subcarrier_meter.add(heard.reading)

    def _activity(self) -> Activity:
        return super()._activity() if self._is_served else Activity.WAITING

    def _detail(self, status: Status) -> Status:
        if not self._listener.in_touch:
            return replace(status, state=f"waiting for sbs{self._id}")
        recent = self._new_subcarrier_meter()
        for elapsed, reading in self._recent_readings:
            if self._time.now - elapsed < RECENT_HALF_FRAMES:
                recent.add(reading)
        return self._with_readings(status, self._subcarriers, recent.sinr_db())

    def _new_subcarrier_meter(self) -> SubcarrierMeter:
        return SubcarrierMeter(len(self._subcarriers), int(self._layout.is_pilot.sum()))

    def _measurements(self) -> dict[str, Any]:
        totals = [meter.totals() for meter in self._listener.rate_meters.values()]
        pilot_blocks = sum(blocks for _, blocks in totals)
        streams = None if self._listener.state is UserState.WAITING else self._listener.streams
        stream_sinr_db, elapsed = None, self._counted_half_frames + self._time.missed_half_frames
        unserved = self._frames >= _FRAMES_TO_GIVE_UP and not self._served_half_frames
        rate = 0.0 if unserved else None  # a user that cannot even find its cell's pilots gets nothing
        if pilot_blocks:
            rate = max(0.0, float(sum(bits[0] for bits, _ in totals)) / pilot_blocks / BLOCK_SAMPLES)
            bits, blocks = max(totals, key=lambda total: total[1])  # θ may have changed: take the usual one
            streams, stream_sinr_db = len(bits) - 1, as_json_list(_sinr_db_for(bits[1:] / blocks))
        return {
            "id": self._id,
            "subcarriers": self._subcarriers.tolist(),
            "sinr_db": as_json_list(self._subcarrier_meter.sinr_db()),
            "streams": streams,
            "stream_sinr_db": stream_sinr_db,
            "rate_per_subcarrier": self._subcarrier_meter.rate(),
            "rate_logdet": rate,
            "served_share": self._served_half_frames / elapsed if self._frames else None,
            "constellation": self._stored_constellation(),
            **self._link_measurements(),
        }

    def _stored_constellation(self) -> dict[str, Any] | None:
        if not (self._listener.uses_prefix and self._listener.recent):
            return None
        half_frames = max(KEPT_HALF_FRAMES // max(self._small.cells, 1), _MIN_STORED_HALF_FRAMES)
        return self._listener.recent.constellation(half_frames).as_json()


def _sinr_db_for(bits: RealArray) -> RealArray:
    """The steady SINR that carries as many bits a symbol. NaN for none."""
    return to_db(np.where(bits > 0, 2**bits - 1, np.nan))
