"""One station's run on a radio that someone else opens: its payloads, its recordings and its file."""

import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radios import stations
from radios.app.job import Job
from radios.app.play import refuse_a_payload
from radios.app.session import Session
from radios.app.tape import BackgroundTape, Tape
from radios.cli import describe
from radios.decoding.played import played_cell
from radios.errors import BadInputError, RunFailedError
from radios.files import make_folder, strict, write_json
from radios.frontends.base import FrontEnd, RealRadio
from radios.frontends.replay import Replay
from radios.live import View
from radios.recordings import Recorder
from radios.report.build import FORMAT, Result, version
from radios.scenario.names import is_user
from radios.stations.base import Station
from radios.stations.clocked import Follower
from radios.stations.slow_work import InBackground
from radios.stations.user import User
from radios.transport import Sink, Source, open_sink, open_source


@dataclass(frozen=True)
class JobOutcome:
    result: Result  # as in the station's file
    error: BaseException | None  # why it did not do all that it was asked


def refuse_to_overwrite_recordings(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        for earlier in sorted(folder.glob(f"{name}-[rt]x.sigmf-*")):
            raise BadInputError(f"{earlier} is an earlier run's recording: move it, or give another --out")


class StationRun:
    """Make it, `start` it, and feed its session. Then close the radio, `close` this, and `conclude`."""

    def __init__(self, job: Job, views: Sequence[View] = ()) -> None:
        """Refuses all that can be refused without a radio."""
        self.job, self._views = job, views
        self._started: tuple[Session, Station, FrontEnd] | None = None
        if job.name.startswith(("mbs", "mue")) and (job.send or job.receive is not None):
            refuse_a_payload(job.scenario, "--send" if job.send else "--receive")
        self._played = job.played or (played_cell(job.scenario.macro) if job.name == "mbs" else None)
        make_folder(job.out)
        if job.record:
            refuse_to_overwrite_recordings(job.out, [job.name])
        with ExitStack() as files:
            opened = files.enter_context
            self._sources = {user: opened(closing(open_source(at))) for user, at in job.send.items()}
            self._sink = None if job.receive is None else opened(closing(open_sink(job.receive)))
            self._files = files.pop_all()
        self._payloads: list[Source | Sink] = [self._sink] if self._sink else [*self._sources.values()]

    def start(self, front_end: FrontEnd, make: Callable[..., Station] | None = None) -> Session:
        """`make` stands in for `make_station`."""
        job, sink, sources = self.job, self._sink, self._sources
        given: dict[str, Any] = {"sink": sink} if sink else {"sources": sources} if sources else {}
        given |= {"frames": job.frames, "waits_for_own_cell": job.waits_for_own_cell}
        given |= {"played": self._played} if self._played else {}
        make = make or stations.make_station
        station = make(job.name, job.scenario, lead_samples=front_end.lead_samples, **given)
        if isinstance(front_end, Replay) and isinstance(station, User):
            station.expect_a_recording(_followed_fading(front_end.metadata))
        hurried = isinstance(front_end, RealRadio) and not front_end.air_waits
        if hurried and isinstance(station, Follower):
            station.hand_slow_work_to(InBackground())
        tape = self._open_tape(front_end.lead_samples, hurried) if job.record else None
        session = Session(job, station, front_end, self._payloads, tape, self._views)
        self._started = session, station, front_end
        return session

    def close(self) -> None:
        self._files.close()

    def conclude(self, error: BaseException | None) -> JobOutcome:
        """Write the station's file, given what ended the run. Raises if it never had a sample."""
        job = self.job
        if self._started is None or not self._started[0].received_samples:
            raise error or RunFailedError(f"{job.radio} ended before its first sample")
        session, station, front_end = self._started
        snapshot = session.look()
        error = self._verdict(error, session, front_end, snapshot.status.frames)
        result: Result = {"format": FORMAT, "version": version(), "station": job.name} | station.result()
        result |= {"counters": snapshot.counters, "transfer": _transfer(job, self._sources, self._sink)}
        if isinstance(front_end, RealRadio):
            result |= {"start_up_counters": front_end.start_up_counters}
        if job.shared_radio:
            result |= {"shared_radio": list(job.shared_radio)}
        result |= {"failure": None if error is None else describe(error)}
        result = strict(result | {"scenario": job.scenario.model_dump(mode="json")})
        write_json(job.out / f"{job.name}.json", result)
        return JobOutcome(result, error)

    def _verdict(
        self, error: BaseException | None, session: Session, front_end: FrontEnd, frames: int
    ) -> BaseException | None:
        job = self.job
        judged = self._payloads if self._sink or job.needs_acknowledgement else []
        unfinished = "; ".join(filter(None, (payload.failure() for payload in judged)))
        if isinstance(error, KeyboardInterrupt) and (job.frames is None or session.finished or unfinished):
            error = None  # Ctrl-C is how such a run ends
        elif error is None:
            error = _shortfall(job, front_end, session, frames)
        if unfinished and error is None and frames == job.frames:
            unfinished = f"--frames {job.frames} ran out, so {unfinished}"
        if unfinished and isinstance(error, RunFailedError | None) and str(error) not in unfinished:
            error = RunFailedError(f"{error}. Also, {unfinished}" if error else unfinished)
        return error

    def _open_tape(self, lead_samples: int, in_background: bool) -> Tape:
        """The metadata is what a replay needs to repeat the station's measurements."""
        job = self.job
        metadata: dict[str, Any] = {"version": version(), "station": job.name, "frames": job.frames}
        metadata |= {"receives_payload": job.receive is not None}
        metadata |= {"waits_for_own_cell": job.waits_for_own_cell, "follows_fading": True}
        metadata |= {"lead_samples": lead_samples, "scenario": job.scenario.model_dump(mode="json")}

        def recorder(direction: str) -> Recorder:
            path, stored = job.out / f"{job.name}-{direction}", metadata | {"direction": direction}
            carrier_hz = job.scenario.air.carrier_hz
            return self._files.enter_context(Recorder(path, metadata=stored, carrier_hz=carrier_hz))

        tape = (BackgroundTape if in_background else Tape)(recorder("rx"), recorder("tx"), lead_samples)
        return self._files.enter_context(closing(tape))


def _followed_fading(metadata: dict[str, Any]) -> bool:
    """Whether a recording's listener did. A file that names no station is taken to be today's."""
    return metadata.get("follows_fading") is True or "station" not in metadata


def _shortfall(job: Job, front_end: FrontEnd, session: Session, frames: int) -> Exception | None:
    """What is missing when the stream has ended in good order."""
    if session.finished:
        return None
    if isinstance(front_end, Replay):
        if not session.found_cell:
            air, cell_id = job.scenario.air, job.scenario.macro.cell_id
            return RunFailedError(
                f"no cell {cell_id} ({air.profile}) in {front_end.label}: {front_end.advice}. "
                "Name the scenario that it was made with, or run "
                f"`python -m radios.scan {shlex.quote(job.radio)}`, which finds a cell that is off centre "
                "or has I and Q swapped, and names the flags"
            )
        if not frames and is_user(job.name):
            return RunFailedError(
                f"{job.radio} ended after {session.air_time_s:.2f} s, before a frame was counted: "
                "give a longer recording, or lower macro.settle_frames"
            )
    if job.frames is None:
        return None
    if not session.found_cell:
        return RunFailedError(f"no cell found before {job.radio} ended: check that the mbs is sending")
    return RunFailedError(f"{job.radio} ended after {frames} of {job.frames} frames")


def _transfer(job: Job, sources: dict[int, Source], sink: Sink | None) -> Result | None:
    if job.name == "mbs" and sources:
        return {f"mue{user}": source.summary() for user, source in sources.items()}
    payload = sink or sources.get(0)
    return payload.summary() if payload else None
