"""LTE's downlink on six resource blocks, with no signal of this project's own."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from phy.arrays import ComplexArray, IntArray
from phy.lte import Cell
from phy.lte.carrier import Carrier
from phy.lte.following.pilots import CellPilots
from phy.numerology import PREFIX_SAMPLES, active_subcarriers
from phy.receivers.pilot_meter import PilotMeter
from phy.waveform.pilots import PilotPattern, standard_pilots
from radios.downlinks.base import Downlink, DownlinkReceiver, DownlinkSender
from radios.downlinks.schedule import Schedule
from radios.downlinks.standard_receivers import BlockCounter, ScheduledReceiver, centre_of
from radios.downlinks.standard_sender import StandardSender
from radios.transport import Sink, Source


class StandardDownlink(Downlink):
    @property
    def pilots(self) -> PilotPattern:
        return standard_pilots(self.cell_id)

    @property
    def allocation(self) -> list[IntArray]:
        """Every user needs the whole band, as the control channels are spread over it."""
        return [active_subcarriers(self.profile)] * self.users

    def frame_number(self, samples: ComplexArray, cell: Cell, first_path: int) -> int | None:
        """The CRS are the same in every frame, so only the PBCH tells."""
        reader = _reader_of(cell)
        grid = reader.grid(samples, first_path)
        decoded = reader.read_mib(grid, reader.gains(grid, 0), (0, PREFIX_SAMPLES))
        return decoded[1] if decoded else None

    def make_sender(self, sources: Mapping[int, Source], ahead: int) -> DownlinkSender:
        return StandardSender(self._schedule(), sources, ahead)

    def make_receiver(self, user: int, sink: Sink | None, rntis: Sequence[int]) -> DownlinkReceiver:
        meter = PilotMeter(self.pilots, self.allocation[user])
        if rntis:
            return BlockCounter(meter, rntis)
        return ScheduledReceiver(meter, self._schedule(), user, sink)

    def _schedule(self) -> Schedule:
        return Schedule(Carrier(self.cell_id).interned(), self.users, self.max_mcs)


@lru_cache(maxsize=32)
def _reader_of(cell: Cell) -> CellPilots:
    return CellPilots(centre_of(cell))
