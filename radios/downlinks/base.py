"""All that a station knows of the macro's downlink."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from phy.arrays import Bits, ComplexArray, IntArray
from phy.lte import Cell
from phy.numerology import Profile
from phy.receivers.pilot_meter import PilotMeter
from phy.waveform.pilots import PilotPattern
from radios.transport import Reception, Sink, Source


class DownlinkSender(Protocol):
    """The macro base station's end."""

    def half_frame(self, half_frame: int) -> ComplexArray:
        """Its 9600 samples, which the caller may keep."""

    def hear(self, user: int, half_frame: int, feedback: Bits | None) -> None:
        """Take what a user sent in its slot, or None if that was not understood."""

    def has_delivered(self, user: int) -> bool:
        """The whole of that user's finite source."""


class DownlinkReceiver(ABC):
    """A macro user's end.

    Attributes:
        meter: Of the user's own subcarriers. It must have measured a half-frame before that is received.
        rntis: The identities whose grants it looks for, if the downlink has grants.
        constellation: The latest equalised symbols.
    """

    def __init__(self, meter: PilotMeter, rntis: Sequence[int] = ()) -> None:
        self.meter, self.rntis = meter, rntis
        self.constellation: ComplexArray | None = None

    @property
    @abstractmethod
    def finished(self) -> bool:
        """A finite transfer is over."""

    @abstractmethod
    def tune(self, cell: Cell) -> None:
        """Take the cell that a search has just found."""

    @abstractmethod
    def receive(self, samples: ComplexArray, half_frame: int, first_path: int) -> list[Reception]:
        """One for each transport block that came, or should have. `first_path` is its delay in a block."""

    @abstractmethod
    def feedback(self, half_frame: int) -> Bits:
        """To be sent in that half-frame."""

    @abstractmethod
    def expect_a_recording(self, follows_fading: bool) -> None:
        """No base station will hear it."""


@dataclass(frozen=True)
class Downlink(ABC):
    profile: Profile
    cell_id: int
    users: int
    max_mcs: int = 27  # of LTE's, for a downlink that has them

    @property
    @abstractmethod
    def pilots(self) -> PilotPattern:
        """By which every station tracks the macro, and its users measure."""

    @property
    @abstractmethod
    def allocation(self) -> list[IntArray]:
        """The signed subcarriers that each user needs, and that a small cell must spare."""

    @abstractmethod
    def frame_number(self, samples: ComplexArray, cell: Cell, first_path: int) -> int | None:
        """What the first half of a frame says its number is, beyond what the pilots do."""

    @abstractmethod
    def make_sender(self, sources: Mapping[int, Source], ahead: int) -> DownlinkSender:
        """Users without a source get the test pattern. `ahead` is as for a `Sender`."""

    @abstractmethod
    def make_receiver(self, user: int, sink: Sink | None, rntis: Sequence[int]) -> DownlinkReceiver:
        """With `rntis`, it counts those users' transport blocks in place of taking its own."""
