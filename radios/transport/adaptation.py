"""Link adaptation, at the user: which MCS to ask for, and which ones the sender may be using."""

from collections import deque
from collections.abc import Callable

from phy.arrays import RealArray
from radios.transport.capacity import Capacity, SinrCounts
from radios.transport.feedback import age
from radios.transport.forecast import FadeDetector
from radios.transport.mcs import FILLER, Mcs, Modulations
from radios.transport.policies import FadingPolicy, McsRequest, Policy, SteadyPolicy

_HYSTERESIS = 0.005  # of the transport block's size
_MOST_REQUESTS = 8
_TAKES_EFFECT_HALF_FRAMES = 12  # when a request is presumed to be in use, if no transport block has shown it
_LEAST_DELAY_HALF_FRAMES = 4  # the usual lead of a base station
_REMEMBERED_DELAYS = 8


class Adaptation:
    """Asks for the MCS that fills what its policy expects, and keeps the requests that may be in use.

    `choose` can keep it to the MCSs that its sender has.
    """

    def __init__(
        self,
        modulations: Modulations,
        follows_fading: bool = True,
        choose: Callable[[Capacity], Mcs] = Capacity.best,
    ) -> None:
        self._follows_fading, self._choose = follows_fading, choose
        self._steady, self._fading = SteadyPolicy(modulations), FadingPolicy(modulations)
        self._detector = FadeDetector()
        self._requests: list[McsRequest] = []  # oldest first, from the last one that the sender used
        self.forgotten: set[Mcs] = set()  # those left out of a full list, after its first
        self._measured_at: int | None = None
        self._time = 0  # of the last measurement, in half-frames that do not wrap
        self._delays: deque[int] = deque(maxlen=_REMEMBERED_DELAYS)  # from a request to its first pass
        self._weighed_at: int | None = None
        self._content = False  # the last decision changed nothing, so the next can wait longer

    @property
    def _policy(self) -> Policy:
        return self._fading if self._detector.fading else self._steady

    def candidates(self) -> list[Mcs]:
        """The MCSs that a transport block may have, likeliest first."""
        if len(self._requests) == 1:
            return [self._requests[0].mcs]
        return list({request.mcs: None for request in self._requests})

    def measure(self, half_frame: int, sinr: RealArray) -> None:
        """Take in one transport block's SINR, [uses, layers]."""
        self._time += 1 if self._measured_at is None else max(age(self._measured_at, half_frame), 1)
        self._measured_at, counts = half_frame, SinrCounts.of(sinr)
        if self._follows_fading:
            self._detector.add(counts.level_db)
        self._steady.measure(self._time, counts)
        self._fading.measure(self._time, counts)

    def passed(self, half_frame: int, mcs: Mcs, pdu_bytes: int, iterations: float) -> None:
        """The transport block just measured passed, in one of the `candidates`."""
        if mcs != self._requests[0].mcs:
            del self._requests[: [request.mcs for request in self._requests].index(mcs)]
            self.forgotten.clear()
            self._delays.append(max(age(self._requests[0].half_frame, half_frame), 0))
        self._policy.passed(self._requests[0], self._requests[-1].mcs, pdu_bytes, iterations)

    def adopt(self, mcs: Mcs, half_frame: int) -> None:
        """The sender uses an MCS that was not asked for. It takes the place of the nearest request."""
        if not self._requests:
            self._requests.append(McsRequest(mcs, half_frame, self._policy.margin_db))
            return
        heard = self._heard(half_frame, _LEAST_DELAY_HALF_FRAMES)
        place = min(range(len(heard)), key=lambda place: abs(heard[place].mcs.load - mcs.load))
        self._requests[place] = self._requests[place]._replace(mcs=mcs)

    def failed(self, half_frame: int) -> None:
        """The transport block just measured passed in no MCS."""
        if not self._requests:
            return
        delay = self._delay() if self._detector.fading else _TAKES_EFFECT_HALF_FRAMES
        self._content = False
        self._policy.failed(self._heard(half_frame, delay))

    def _heard(self, half_frame: int, delay: int) -> list[McsRequest]:
        """The requests that have had time to act, or else the first."""
        heard = [r for r in self._requests if abs(age(r.half_frame, half_frame)) >= delay]
        return heard or self._requests[:1]

    def _delay(self) -> int:
        """How soon a request acts. A fade can hide its first transport blocks, so low readings count most."""
        return sorted(self._delays)[len(self._delays) // 4] if self._delays else _LEAST_DELAY_HALF_FRAMES

    def request(self, half_frame: int) -> Mcs:
        """The MCS to ask for now."""
        if self._measured_at is None:
            return FILLER
        policy = self._policy
        hold = policy.hold_half_frames(len(self._requests), self._content)
        if self._weighed_at is None or abs(age(self._weighed_at, half_frame)) >= hold:
            self._weighed_at = half_frame
            capacity = policy.expected(max(age(self._measured_at, half_frame), 0) + self._delay())
            best = self._choose(capacity)
            self._content = bool(self._requests) and not _worth_changing(
                self._requests[-1].mcs, best, capacity
            )
            if not self._content:
                self._requests.append(McsRequest(best, half_frame, policy.margin_db))
                if len(self._requests) > _MOST_REQUESTS:
                    # The first stays: it worked, and the sender may have heard no other.
                    self.forgotten.add(self._requests.pop(1).mcs)
            else:
                self._requests[-1] = self._requests[-1]._replace(margin_db=policy.margin_db)
        return self._requests[-1].mcs


def _worth_changing(current: Mcs, best: Mcs, capacity: Capacity) -> bool:
    if best == current:
        return False
    larger = capacity.pdu_bytes(best) > (1 + 2 * _HYSTERESIS) * capacity.pdu_bytes(current)
    return larger or capacity.shortfall(current) > _HYSTERESIS
