"""All that one station is asked to do, whether by its command line or by the launcher."""

from dataclasses import dataclass, field
from pathlib import Path

from phy.lte.following.renumber import RecordedCell
from radios.frontends.emulator.protocol import DEFAULT_URI
from radios.frontends.replay import Replay
from radios.scenario import Scenario

DEFAULT_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class Job:
    name: str  # mbs, mue0, sbs0, sue0, ...
    scenario: Scenario
    out: Path
    radio: str = DEFAULT_URI
    frames: int | None = None
    send: dict[int, str] = field(default_factory=dict)  # by user id; a small cell's one user is 0
    receive: str | None = None
    needs_acknowledgement: bool = True  # false in a launched run, where the users report delivery themselves
    record: bool = False
    stay: bool = False  # on the air after it is done
    sample_rate_hz: float | None = None
    sample_format: str | None = None
    curve_key: Path | None = None
    timeout_s: float = DEFAULT_TIMEOUT_S  # wall time to wait for the emulator, and for each counted frame
    patience_air_s: float | None = None  # a timeout in air time, in place of timeout_s, so that runs repeat
    waits_for_own_cell: bool = True  # if false, a SUE counts frames even if it never finds its SBS
    shared_radio: tuple[str, ...] = ()  # all the stations on its radio, if it is not the only one
    replay: Replay | None = None  # the radio, if it is open already: a pipe cannot be opened twice
    played: RecordedCell | None = None  # likewise the recording of macro.play, if it has been read

    @property
    def has_goal(self) -> bool:
        return self.frames is not None or bool(self.send) or self.receive is not None
