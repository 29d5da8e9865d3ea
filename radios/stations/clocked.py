"""From a stream of samples in chunks of any size to whole half-frames on the macro's clock, and back."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple

from phy.arrays import ComplexArray
from phy.lte import Cell
from phy.lte.search import decode_cell
from phy.numerology import FRAME_SAMPLES, HALF_FRAME_NUMBERS, HALF_FRAME_SAMPLES
from phy.precoding.knowledge import Steps
from phy.receivers.tones import ToneCanceller
from phy.sync.clock import MacroClock
from phy.sync.streams import Outbox, Window
from phy.sync.tracking import Lock, Tracker, first_timing
from radios.scenario import Scenario
from radios.scenario.knowledge import downlink_of
from radios.stations.base import FrameMark, Status
from radios.stations.history import Activity, History
from radios.stations.slow_work import InLine, Worker, in_one_step
from radios.stations.timeline import Timeline

_SEARCH_SAMPLES = 3 * FRAME_SAMPLES
_SEARCH_PPM = 55  # two crystals of ±25 ppm, and some margin
_MIN_SEARCH_HZ = 125e3
_COAST_HALF_FRAMES = 16  # without the macro, before its timing is given up
_NUMBER_CHECK_FRAMES = 64  # between looks at the frame number, unless the macro was out of sight
_KEPT_SAMPLES = 256  # before a half-frame, for timing corrections


class HalfFrame(NamedTuple):
    number: int
    samples: ComplexArray
    responses: ComplexArray  # of the macro's channel, [pilot, subcarrier]


class ClockedStation(ABC):
    """Work is triggered at fixed places in the received stream, so chunk sizes cannot change the outcome."""

    def __init__(self, name: str, scenario: Scenario, lead_samples: int, frames: int | None) -> None:
        self.name = name
        self.latest_frame: FrameMark | None = None
        self._air, self._macro, self._small = scenario.air, scenario.macro, scenario.small
        self._downlink = downlink_of(self._air, self._macro)
        self._lead_samples = lead_samples
        self._wanted_frames = frames
        self._received, self._outgoing = Window(), Outbox()
        self._now = 0  # the received sample that triggered the work in hand
        self._counted_half_frames = 0
        self._final_result: dict[str, Any] | None = None

    @property
    def done(self) -> bool:
        return self._final_result is not None

    def process(self, received: ComplexArray) -> ComplexArray:
        start = self._received.count
        self._received.append(received)
        while (needed := self._samples_needed()) <= self._received.count:
            self._now = max(self._now, needed)
            self._work()
            if self._final_result is None and self._has_reached_goal():
                self._final_result = self._result_so_far()
        return self._outgoing.take(start, self._received.count)

    def result(self) -> dict[str, Any]:
        return self._final_result or self._result_so_far()

    def _result_so_far(self) -> dict[str, Any]:
        return {**self._measurements(), "frames": self._frames}

    @property
    def _reported_frames(self) -> int:
        """They stand still with its result."""
        return int(self._final_result["frames"]) if self._final_result else self._frames

    @property
    def _frames(self) -> int:
        return self._counted_half_frames // 2

    def _has_reached_goal(self) -> bool:
        return self._wanted_frames is not None and self._frames >= self._wanted_frames

    def _begin_half_frame(self, clock: MacroClock) -> None:
        if clock.half_frame % 2 == 0:
            self.latest_frame = FrameMark(clock.half_frame // 2, clock.start_sample)
        self._received.release(int(clock.start_sample) - _KEPT_SAMPLES)

    def _send(self, clock: MacroClock, samples: ComplexArray, at_sample: int = 0) -> None:
        clock.write(self._outgoing, samples, at_sample, not_before=self._now)

    @abstractmethod
    def _samples_needed(self) -> int:
        """How many samples must have arrived for the next piece of work."""

    @abstractmethod
    def _work(self) -> None: ...

    @abstractmethod
    def _measurements(self) -> dict[str, Any]: ...


class Follower(ClockedStation):
    """A station that finds the macro's frame and keeps to it: every one but the MBS.

    It searches, locks and settles, and only then counts frames. By that time the small cells are on the air.
    """

    _cancels_tones = True
    _cell: Cell | None = None  # as its last search found it

    def __init__(self, name: str, scenario: Scenario, lead_samples: int, frames: int | None) -> None:
        super().__init__(name, scenario, lead_samples, frames)
        self._tracker: Tracker | None = None
        self._worker: Worker = InLine()
        self._search_from, self._search_until = 0, _SEARCH_SAMPLES
        self._searching: Steps[None] | None = None
        self._half_frames_to_settle = 2 * self._macro.settle_frames
        self._counting = False  # it has settled. Losing the cell does not set that back
        self._time = Timeline()
        self._history = History(Activity.SEARCHING)
        self._pilots = self._downlink.pilots
        self._number_in_doubt = False
        follows_tones = self._cancels_tones or self._pilots.repeats_each_frame
        self._tones = ToneCanceller(self._pilots) if follows_tones else None

    def hand_slow_work_to(self, worker: Worker) -> None:
        """Call before the first sample."""
        self._worker = worker

    def keep_settling(self) -> None:
        """Its radio cannot send yet, so no small cell has begun to learn of it."""
        self._half_frames_to_settle = max(self._half_frames_to_settle, 2 * self._macro.settle_frames)

    def restart(self) -> None:
        self._outgoing.clear()
        self._time.note_lost_samples()
        self._search_again(self._received.count)

    def status(self) -> Status:
        frames = self._reported_frames
        if self._tracker is None:
            return Status("searching", False, frames)
        clock = self._tracker.clock
        offsets = clock.offset_hz, (1 / clock.samples_per_macro_sample - 1) * 1e6
        if self._tracker.missed:
            return Status("macro lost", False, frames, *offsets)
        return self._detail(Status("measuring" if self._counting else "settling", True, frames, *offsets))

    def _samples_needed(self) -> int:
        return self._tracker.clock.end_sample if self._tracker else self._search_until

    def _work(self) -> None:
        if self._tracker is None:
            self._searching = self._searching or self._search()
            self._search_until += HALF_FRAME_SAMPLES
            next(self._searching, None)
            return
        tracker, clock = self._tracker, self._tracker.clock
        self._begin_half_frame(clock)
        heard = self._track(tracker)
        if self._has_wrong_number(tracker, heard):
            self._search_again(self._now)
            return
        if tracker.steady:
            self._count(tracker)
            self._on_half_frame(tracker, heard)
            if (activity := self._activity()) is not self._history.activity:
                self._history.enter(self._time.age, activity)
        elif tracker.pulled_in:
            self._on_missed(tracker, heard)
            self._history.enter(self._time.age_at(clock.start_sample), Activity.MACRO_LOST)
        tracker.advance()
        if tracker.missed >= _COAST_HALF_FRAMES:
            self._search_again(self._now)

    def _track(self, tracker: Tracker) -> HalfFrame:
        """A station that leaves the tones in may still have to track without them."""
        number, samples = tracker.clock.half_frame, tracker.clock.read(self._received)
        cleaned = self._tones.cancel(samples, number, tracker.clock.offset_hz) if self._tones else samples
        responses = self._pilots.responses(cleaned, number)
        tracker.observe(responses)
        if self._cancels_tones or cleaned is samples:
            return HalfFrame(number, cleaned, responses)
        return HalfFrame(number, samples, self._pilots.responses(samples, number))

    def _has_wrong_number(self, tracker: Tracker, heard: HalfFrame) -> bool:
        """The macro may have started afresh, or whole frames been lost, with no change in the timing."""
        frame, half = divmod(heard.number, 2)
        self._number_in_doubt |= tracker.lock is Lock.MISSING
        if half or self._cell is None or not (self._number_in_doubt or frame % _NUMBER_CHECK_FRAMES == 0):
            return False
        told = self._downlink.frame_number(heard.samples, self._cell, tracker.usual_delay)
        self._number_in_doubt &= told is None
        return told not in (None, frame)

    def _count(self, tracker: Tracker) -> None:
        self._half_frames_to_settle -= 1
        if self._half_frames_to_settle < 0 and tracker.clock.half_frame % 2 == 0:
            self._counting = True
        self._counted_half_frames += self._counting
        self._time.follow(tracker, self._counting)

    def _search(self) -> Steps[None]:
        samples, cell_id = self._received.span(self._search_from, self._now).copy(), self._macro.cell_id
        reach_hz = max(_MIN_SEARCH_HZ, self._air.carrier_hz * _SEARCH_PPM * 1e-6)
        find = partial(decode_cell, samples, reach_hz, cell_id, "tdd", "extended")
        if (found := (yield from self._worker.run(in_one_step(find)))) is None:
            self._search_again(self._now)
            return
        cell = found.cell
        # Begin with the last whole half-frame: the earlier ones may be from before the macro started.
        start = self._search_from + first_timing(found, self._pilots)
        later = (self._now - start) // HALF_FRAME_SAMPLES - 1
        number, start = (2 * cell.sfn + later) % HALF_FRAME_NUMBERS, start + later * HALF_FRAME_SAMPLES
        free_running, lead = self._air.profile == "lte", self._lead_samples
        clock = MacroClock(number, start, lead, free_running=free_running, offset_hz=cell.cfo_hz)
        if clock.free_running:  # one crystal drives both, so this is a good first guess
            clock.samples_per_macro_sample = 1 - cell.cfo_hz / self._air.carrier_hz
        self._tracker = Tracker(clock, self._air.profile, self._pilots)
        self._on_found(cell)

    def _on_found(self, cell: Cell) -> None:
        self._cell = cell

    def _search_again(self, from_sample: int) -> None:
        self._history.enter(self._time.age_at(self._now), Activity.SEARCHING)
        self._tracker = self._searching = None
        self._search_from, self._search_until = from_sample, from_sample + _SEARCH_SAMPLES
        self._received.release(from_sample)

    @abstractmethod
    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        """Work on a half-frame in which the macro was heard, or was hidden by interference."""

    def _on_missed(self, tracker: Tracker, heard: HalfFrame) -> None:
        """A half-frame in which the macro seemed to be gone, or the first one after."""

    def _activity(self) -> Activity:
        """In the half-frame that it has just worked on."""
        return Activity.MEASURING if self._counting else Activity.SETTLING

    def _stored_timeline(self, is_user: bool) -> dict[str, Any] | None:
        return self._history.as_json(self._time.age_at(self._now), self._time.start_half_frame, is_user)

    @abstractmethod
    def _detail(self, status: Status) -> Status: ...
