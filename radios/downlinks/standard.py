"""LTE's downlink on six resource blocks, with no signal of this project's own."""

from collections.abc import Mapping, Sequence

from phy.arrays import ComplexArray, IntArray
from phy.lte import Cell
from phy.lte.carrier import Carrier
from phy.numerology import active_subcarriers
from phy.receivers.pilot_meter import PilotMeter
from phy.sync.frame_number import read_frame_number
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
        return read_frame_number(samples, centre_of(cell), first_path)

    def make_sender(self, sources: Mapping[int, Source], ahead: int) -> DownlinkSender:
        return StandardSender(Schedule(Carrier(self.cell_id), self.users), sources, ahead)

    def make_receiver(self, user: int, sink: Sink | None, rntis: Sequence[int]) -> DownlinkReceiver:
        meter = PilotMeter(self.pilots, self.allocation[user])
        if rntis:
            return BlockCounter(meter, rntis)
        return ScheduledReceiver(meter, Schedule(Carrier(self.cell_id), self.users), user, sink)
