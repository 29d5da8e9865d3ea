"""One run of the whole network: the emulator in this process, and the stations in theirs."""

import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from loopback.launch.placement import Processes, by_radio, place, shared_plutos, usable_cores
from loopback.launch.processes import Ended, Event, Heartbeat, Logged, StationProcesses
from loopback.options import FrontEndName
from loopback.server.emulator import Emulator
from loopback.server.roster import LEFT
from radios.app.interrupts import Interrupts
from radios.app.job import Job
from radios.progress import ShowProgress
from radios.scenario import Scenario
from radios.scenario.names import is_user

PATIENCE_AIR_S = 3.0  # beyond its settling time, for a user to count a frame or receive a byte
SILENCE_S = 120.0  # of wall time, with no heartbeat from any station
_LAG_AIR_S = 10.0  # stations move in lock step, so one that is this far behind has stopped
_WIND_DOWN_S = 3.0  # after the users report that they are done, for the emulator to end by itself

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunPlan:
    scenario: Scenario
    seed: int
    out: Path
    frames: int | None
    payload: Path | None = None  # for MUE 0 and SUE 0
    record: bool = False
    front_end: FrontEndName = "zmq"
    processes: Processes = None
    plutos: int | None = None

    @property
    def by_wall_clock(self) -> bool:
        return self.front_end == "pluto" and self.scenario.pluto.virtual_pace == "wall"

    def job(self, name: str, radio: str) -> Job:
        """Only the users that the run is about have a goal. The others work on until it ends."""
        receives = self.payload is not None and name in ("mue0", "sue0")
        has_goal = receives or (is_user(name) and self.payload is None)
        return Job(
            name,
            self.scenario,
            self.out,
            radio=radio,
            frames=self.frames if has_goal else None,
            send={0: str(self.payload)} if self.payload and name in ("mbs", "sbs0") else {},
            receive=str(self.out / f"{name}.bin") if receives else None,
            needs_acknowledgement=False,
            waits_for_own_cell=False,
            record=self.record,
            stay=True,  # a user that stopped sounding would silence the small cells
            patience_air_s=PATIENCE_AIR_S if has_goal else None,
        )


@dataclass
class Ending:
    problems: list[str] = field(default_factory=list)  # in the order that they arose
    bad_input: bool = False  # a station refused its settings, which is the first problem
    interrupted: bool = False
    air_time_s: float = 0.0
    wall_time_s: float = 0.0  # that it took


def supervise(
    plan: RunPlan, stations: StationProcesses, interrupts: Interrupts, show: ShowProgress
) -> Ending:
    """Run the plan. The stations' files are left in `plan.out`, however it ends."""
    with ExitStack() as stack:
        with interrupts.allowed():
            if not stations.idle:
                show("loading", 0, "the first time takes up to a minute")
            waits, teams = not plan.by_wall_clock, plan.front_end == "zmq"
            emulator = Emulator(plan.scenario, plan.seed, wait_for_all=waits, serves_teams=teams)
            stack.enter_context(emulator)
            while not stations.idle:
                list(stations.events(0.1))
        serving = stack.enter_context(emulator.in_background())
        if plan.front_end == "pluto":
            radios = _plug_in_plutos(plan, emulator, stack)
            placement = by_radio(radios)
        else:
            radios = dict.fromkeys(plan.scenario.station_names(), emulator.uri)
            placement = place(plan.scenario, plan.processes, usable_cores())
        jobs = [plan.job(name, radio) for name, radio in radios.items()]
        watch = _Watch(plan, jobs, emulator)
        stations.start(jobs, placement, emulator.team_path)
        try:
            while not serving.done() and not watch.is_over():
                for event in stations.events(0.05):
                    watch.take(event)
                with interrupts.allowed():
                    show(plan.scenario.small.precoder.split(":")[-1], *watch.progress())
        except KeyboardInterrupt:
            watch.ending.interrupted = True
            watch.ending.problems.append(f"interrupted after {emulator.air_time_s:.2f} s of air time")
        watch.wind_up(stations)
    serving.result()
    watch.ending.air_time_s, watch.ending.wall_time_s = emulator.air_time_s, emulator.wall_time_s
    return watch.ending


def _plug_in_plutos(plan: RunPlan, emulator: Emulator, stack: ExitStack) -> dict[str, str]:
    """Each station's radio."""
    from loopback.pluto import VirtualPlutos

    shared = shared_plutos(plan.plutos, plan.scenario)
    plutos = stack.enter_context(VirtualPlutos(plan.scenario, plan.seed, emulator.uri, shared))
    for name in plutos.uris.keys() - plutos.air_names:
        emulator.give_up_on(name)
    return plutos.uris


class _Watch:
    """Follows the stations' events, to say how far the run is and what went wrong."""

    def __init__(self, plan: RunPlan, jobs: list[Job], emulator: Emulator) -> None:
        self.ending = Ending()
        self._plan, self._emulator = plan, emulator
        self._payload_bytes = plan.payload.stat().st_size if plan.payload else None
        self._awaited = [job.name for job in jobs if is_user(job.name) and job.has_goal]
        self._beats = {job.name: Heartbeat(job.name, "starting", 0, 0, 0, False) for job in jobs}
        self._failed: set[str] = set()
        self._heard_at = self._busy_at = time.monotonic()

    def take(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        if isinstance(event, Heartbeat):
            self._beats[event.name] = event
        elif isinstance(event, Logged):
            _log.warning("%s: %s", event.name, event.text)
        elif isinstance(event, Ended):
            self._emulator.give_up_on(event.name)
            if event.failure:
                self._fail(event.name, event.failure, event.bad_input)

    def is_over(self) -> bool:
        now = time.monotonic()
        lead_s = max(beat.air_time_s for beat in self._beats.values())
        for name in self._unfinished():
            self._busy_at = now
            if lead_s - self._beats[name].air_time_s > _LAG_AIR_S:
                self._fail(name, f"fell {_LAG_AIR_S:g} s of air time behind the others")
        if now - self._heard_at > SILENCE_S:
            self._fail("the network", f"no station has made a step in {SILENCE_S:g} s")
        wind_down_s = 0 if self._plan.by_wall_clock else _WIND_DOWN_S  # that air never ends by itself
        return self._is_cut_short() or now - self._busy_at > wind_down_s

    def progress(self) -> tuple[float, str]:
        slowest = min((self._beats[name] for name in self._unfinished() or self._awaited), key=self._share)
        if self._payload_bytes is not None:
            return self._share(slowest), f"{slowest.name}: {slowest.transferred_bytes:,} bytes"
        counted = f"{slowest.frames} of {self._plan.frames} frames"
        return self._share(slowest), counted if slowest.frames else f"{slowest.name}: {slowest.state}"

    def wind_up(self, stations: StationProcesses) -> None:
        """End the stations. If the run was cut short, their failures follow from that and are left out."""
        gone, cut_short = self._emulator.gone, self._is_cut_short()
        last_events = list(stations.stop())
        if not cut_short:
            for name, reason in gone.items():
                if reason != LEFT:  # a frozen one, woken to end, would only say that it was interrupted
                    self._fail(name, reason)
            for event in last_events:
                self.take(event)
            for name, reason in gone.items():
                self._fail(name, reason)

    def _unfinished(self) -> list[str]:
        return [name for name in self._awaited if not self._beats[name].done and name not in self._failed]

    def _is_cut_short(self) -> bool:
        return self.ending.interrupted or self.ending.bad_input or "the network" in self._failed

    def _share(self, beat: Heartbeat) -> float:
        shares = [float(beat.done), beat.frames / self._plan.frames if self._plan.frames else 0]
        return max(*shares, beat.transferred_bytes / self._payload_bytes if self._payload_bytes else 0)

    def _fail(self, name: str, text: str, bad_input: bool = False) -> None:
        if name in self._failed:
            return
        self._failed.add(name)
        first = bad_input and not self.ending.bad_input
        self.ending.problems.insert(0 if first else len(self.ending.problems), f"{name}: {text}")
        self.ending.bad_input |= bad_input
