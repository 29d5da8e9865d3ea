"""A macro user's end of the standard downlink: taking its own data, or counting someone else's."""

import math
import statistics
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phy.arrays import Bits, ComplexArray, RealArray, from_db
from phy.lte import Cell
from phy.lte.carrier import CARRIERS, PRBS, Carrier
from phy.lte.receiver import CellReceiver, ReceivedBlock
from phy.receivers.pilot_meter import PilotMeter
from radios.downlinks.base import DownlinkReceiver
from radios.downlinks.schedule import FIRST_RNTI, Schedule
from radios.transport import Reception, Sink
from radios.transport.adaptation import Adaptation
from radios.transport.feedback import Feedback
from radios.transport.incoming import Incoming, RecordedIncoming
from radios.transport.mcs import FILLER, PLAIN

_LOST = Reception(passed=False, payload_bits=0, first_try=True)
_LULL_DB, _NOISE_GAIN = 3.0, 1 / 16  # under the average of about 16 half-frames
_CLEAR_SINR = from_db(10.0)  # at which no grant is missed
_NEAR_THE_BEST = from_db(-3.0)


def centre_of(cell: Cell) -> Carrier:
    """A wider cell can be tracked by its central PRBs, though not decoded."""
    return Carrier.of(replace(cell, prbs=PRBS))


class _GrantSearcher(DownlinkReceiver):
    """It learns of each transport block from the PDCCH alone."""

    _cell: Carrier | None = None
    _receiver: CellReceiver

    def tune(self, cell: Cell) -> None:
        if (carrier := centre_of(cell)) != self._cell:
            self._cell, self._receiver = carrier, CellReceiver(carrier, self.rntis)

    def receive(self, samples: ComplexArray, half_frame: int, first_path: int) -> list[Reception]:
        blocks = self._receiver.receive(samples, half_frame, first_path)
        if blocks:
            self.constellation = blocks[-1].symbols
        return self._take(half_frame, blocks, self._receiver.carrier_sinr)

    @abstractmethod
    def _take(self, half_frame: int, blocks: list[ReceivedBlock], sinr: RealArray) -> list[Reception]: ...


class ScheduledReceiver(_GrantSearcher):
    """A user of our own cell. It acknowledges a half-frame only if all its subframes brought a block."""

    def __init__(self, meter: PilotMeter, schedule: Schedule, user: int, sink: Sink | None) -> None:
        super().__init__(meter, [FIRST_RNTI + user])
        self._schedule, self._user, self._sink = schedule, user, sink
        self._incoming = Incoming(sink)
        self._adaptation = Adaptation(PLAIN.modulations, choose=schedule.best_request)
        self._request_carriers = np.arange(schedule.request_symbols)[:, None] % CARRIERS
        self._is_served = False  # under someone else's cell it never is, and misses nothing
        self._usual_noise_db: float | None = None

    @property
    def finished(self) -> bool:
        return self._incoming.finished

    def receive(self, samples: ComplexArray, half_frame: int, first_path: int) -> list[Reception]:
        """As in LTE's discontinuous reception, it rests in a half-frame that has nothing for it."""
        if not self._schedule.subframes(self._user, half_frame):
            return []
        return super().receive(samples, half_frame, first_path)

    def feedback(self, half_frame: int) -> Bits:
        return self._incoming.feedback(half_frame, self._adaptation.request(half_frame))

    def expect_a_recording(self, follows_fading: bool) -> None:
        self._incoming = RecordedIncoming(self._sink)

    def _take(self, half_frame: int, blocks: list[ReceivedBlock], sinr: RealArray) -> list[Reception]:
        self._incoming.begin(half_frame)
        self._is_served |= bool(blocks)
        if not self._is_served:
            return []
        passed = [(block, block.payload) for block in blocks if block.payload is not None]
        lost = max(len(self._schedule.subframes(self._user, half_frame)) - len(passed), 0)
        if not self._is_a_lull():
            self._adapt(half_frame, [block for block, _ in passed], lost, sinr)
        new_bytes = [self._incoming.take(half_frame, pdu) for _, pdu in passed]
        if passed and not lost and None not in new_bytes:
            self._incoming.accept(half_frame)
        return [Reception(True, 8 * (each or 0), True) for each in new_bytes] + [_LOST] * lost

    def _is_a_lull(self) -> bool:
        """Whether the interference has only just fallen. A request would act once it was back."""
        noise_db = 10 * statistics.fmean(np.log10(self.meter.noise + 1e-30).tolist())
        if not math.isfinite(noise_db):
            return True
        usual_db = noise_db if self._usual_noise_db is None else self._usual_noise_db
        self._usual_noise_db = usual_db + _NOISE_GAIN * (noise_db - usual_db)
        return noise_db < usual_db - _LULL_DB

    def _adapt(self, half_frame: int, passed: list[ReceivedBlock], lost: int, sinr: RealArray) -> None:
        """A half-frame is sent again as a whole, so it counts once, by its hardest block."""
        adaptation, schedule = self._adaptation, self._schedule
        adaptation.measure(half_frame, sinr.take(self._request_carriers))
        if lost:
            adaptation.failed(half_frame)
        elif block := max(passed, key=lambda each: (each.iterations, each.grant.mcs), default=None):
            for request in adaptation.candidates():
                if (sent := schedule.format_for(request, block.subframe)).mcs == block.grant.mcs:
                    adaptation.passed(half_frame, request, sent.payload_bits // 8, block.iterations)
                    return


class BlockCounter(_GrantSearcher):
    """It listens in on other users, whose schedule it is not told.

    Interference that ruins the PDCCH would leave no block to fail. So a half-frame with a poor SINR is taken
    to have had as many grants as the clear ones have on average.
    """

    def __init__(self, meter: PilotMeter, rntis: Sequence[int]) -> None:
        super().__init__(meter, rntis)
        self._best_sinr = 0.0
        self._clear_half_frames = self._clear_grants = 0
        self._missed_grants = 0.0  # the part of one that is yet to be counted

    @property
    def finished(self) -> bool:
        return False

    def feedback(self, half_frame: int) -> Bits:
        """It asks for nothing, but its slot is also the sounding that small cells listen for."""
        return Feedback(FILLER, False, frozenset()).pack()

    def expect_a_recording(self, follows_fading: bool) -> None:
        """It never expects to be heard."""

    def _take(self, half_frame: int, blocks: list[ReceivedBlock], sinr: RealArray) -> list[Reception]:
        receptions = [
            _LOST if each.payload is None else Reception(True, 8 * len(each.payload), True) for each in blocks
        ]
        level = float(np.median(sinr))
        self._best_sinr = max(self._best_sinr, level)
        if level >= min(_CLEAR_SINR, _NEAR_THE_BEST * self._best_sinr):
            self._clear_half_frames += 1
            self._clear_grants += len(blocks)
            return receptions
        usual = self._clear_grants / max(self._clear_half_frames, 1)
        missed, self._missed_grants = divmod(self._missed_grants + max(usual - len(blocks), 0), 1)
        return receptions + [_LOST] * int(missed)
