"""What the runner, the displays and the recorder see of a station."""

from dataclasses import dataclass
from typing import Any, Protocol

from phy.arrays import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Status:
    """A snapshot for live displays. What a station does not know is None."""

    state: str  # "searching", "settling", "measuring", "sending", "silent: no sounding from mue1", ...
    locked: bool  # to the macro's frame; the MBS always is
    frames: int  # counted towards --frames
    frequency_offset_hz: float | None = None  # of the macro, on this station's clock
    clock_offset_ppm: float | None = None
    subcarriers: IntArray | None = None
    sinr_db: RealArray | None = None  # recent, on each of `subcarriers`
    constellation: ComplexArray | None = None  # the latest equalised symbols
    goodput_bps: float | None = None


@dataclass(frozen=True)
class FrameMark:
    """Where a macro frame starts, counted in samples that the station has received."""

    frame_number: int
    sample: float  # where its first block starts; the FFT window opens 32 samples later


class Station(Protocol):
    """Samples in, samples and measurements out, with no I/O. The output does not depend on chunk sizes."""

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
