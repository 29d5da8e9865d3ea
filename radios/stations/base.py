"""What the runner, the displays and the recorder see of a station."""

from dataclasses import dataclass
from typing import Any, Protocol

from phy.arrays import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Status:
    """A snapshot for live displays. What a station does not know is None.

    Attributes:
        state: "searching", "settling", "measuring", "sending", "silent: no sounding from mue1", ...
        locked: To the macro's frame. The MBS always is.
        frames: Those counted towards its goal. They stand still once it is done.
        frequency_offset_hz, clock_offset_ppm: The macro's, on this station's clock.
        subcarriers: A user's own, signed.
        sinr_db: On each of them, lately, and outside the quiet frames.
        constellation: The latest equalised symbols.
        goodput_bps: Over the last 0.32 s.

    Examples:
        >>> Status("searching", locked=False, frames=0).sinr_db is None
        True
    """

    state: str
    locked: bool
    frames: int
    frequency_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    subcarriers: IntArray | None = None
    sinr_db: RealArray | None = None
    constellation: ComplexArray | None = None
    goodput_bps: float | None = None


@dataclass(frozen=True)
class FrameMark:
    """Where a macro frame starts, counted in samples that the station has received."""

    frame_number: int
    sample: float  # where its first block starts; the FFT window opens 32 samples later


class Station(Protocol):
    """Samples in, samples and measurements out, with no I/O. The output does not depend on chunk sizes.

    Examples:
        >>> import numpy as np
        >>> from radios.scenario import load_scenario
        >>> from radios.stations import make_station
        >>> station: Station = make_station("mbs", load_scenario("bench"))
        >>> len(station.process(np.zeros(1234, np.complex64))), station.status().state
        (1234, 'sending')
    """

    @property
    def name(self) -> str:
        """`mbs`, `mue0`, `sbs0`, `sue0`, ..."""

    @property
    def done(self) -> bool:
        """Its frames are counted, or its transfer is over. It keeps working, but its result stands still."""

    @property
    def latest_frame(self) -> FrameMark | None: ...

    def process(self, received: ComplexArray) -> ComplexArray:
        """Take the next received samples, and return as many to send."""

    def restart(self) -> None:
        """Samples were lost: forget the timing and acquire again. Measurements are kept."""

    def status(self) -> Status: ...

    def result(self) -> dict[str, Any]:
        """What it measured, as strict JSON types. For a user, its entry in the report."""
