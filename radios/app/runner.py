"""Runs one station from start to end: opens what it needs, and writes what it measured however it ends."""

import gc
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from radios import stations
from radios.app.interrupts import Interrupts
from radios.app.job import Job
from radios.app.session import Session
from radios.cli import describe
from radios.errors import BadInputError, RunFailedError
from radios.files import make_folder, strict, write_json
from radios.frontends.base import FrontEnd
from radios.frontends.connect import open_front_end, radio_kind
from radios.frontends.replay import Replay
from radios.live import View
from radios.recordings import Recorder
from radios.report.build import FORMAT, Result, version
from radios.scenario import Scenario
from radios.scenario.names import is_user
from radios.scenario.precoders import resolve_precoder
from radios.scenario.theta import auto_streams
from radios.stations.user import User
from radios.transport import Sink, Source, open_sink, open_source

ONE_BLAS_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@dataclass(frozen=True)
class JobOutcome:
    result: Result  # as in the station's file
    error: BaseException | None  # why it did not do all that it was asked


def check_plug_ins(scenario: Scenario) -> None:
    """Load the precoder and the θ table now, so that a bad one stops a run before it starts."""
    small = scenario.small
    resolve_precoder(small.precoder)
    if small.streams == "auto":
        auto_streams(max(small.cells, 1), small.strategy, small.receiver, small.theta_table)


def refuse_to_overwrite_recordings(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        for earlier in sorted(folder.glob(f"{name}-[rt]x.sigmf-*")):
            raise BadInputError(f"{earlier} is an earlier run's recording: move it, or give another --out")


def prepare_process() -> None:
    """Do now what would hold up a frame: compile the kernels, and quieten BLAS and the collector."""
    os.environ.update(ONE_BLAS_THREAD)  # for libraries that are not loaded yet
    threadpool_limits(1)
    stations.warm_up()
    gc.freeze()
    gc.set_threshold(50_000)  # a frame makes many objects, and hardly any cycles


def run_job(
    job: Job, interrupts: Interrupts, views: Sequence[View] = (), prepare: Callable[[], None] = lambda: None
) -> JobOutcome:
    """Raises if the station cannot start. Once it has, any end closes the radio and then writes its file.

    `prepare` is slow. It runs after all that can be refused without it, and before the first sample.
    """
    make_folder(job.out)
    if job.record:
        refuse_to_overwrite_recordings(job.out, [job.name])
    session, error = None, None
    try:
        with ExitStack() as files:
            sources = {user: files.enter_context(closing(open_source(at))) for user, at in job.send.items()}
            sink = None if job.receive is None else files.enter_context(closing(open_sink(job.receive)))
            payloads: list[Source | Sink] = [sink] if sink else [*sources.values()]
            given: dict[str, Any] = {"sink": sink} if sink else {"sources": sources} if sources else {}
            given |= {"frames": job.frames, "waits_for_own_cell": job.waits_for_own_cell}
            with ExitStack() as radio:
                with interrupts.allowed():
                    front_end = _open_radio(job, prepare, radio)
                lead_samples = front_end.lead_samples
                station = stations.make_station(job.name, job.scenario, lead_samples=lead_samples, **given)
                if isinstance(front_end, Replay) and isinstance(station, User):
                    station.expect_a_recording(_followed_fading(front_end.metadata))
                recorders = _open_recorders(job, lead_samples, files) if job.record else None
                session = Session(job, station, front_end, payloads, recorders, views)
                session.run(interrupts)
    except (Exception, KeyboardInterrupt) as caught:
        error = caught  # bugs too: the caller raises it once the file is written
    if session is None or not session.received_samples:
        raise error or RunFailedError(f"{job.radio} ended before its first sample")

    snapshot = session.look()
    judged = payloads if sink or job.needs_acknowledgement else []
    unfinished = "; ".join(filter(None, (payload.failure() for payload in judged)))
    if isinstance(error, KeyboardInterrupt) and (job.frames is None or session.finished or unfinished):
        error = None  # Ctrl-C is how such a run ends
    elif error is None:
        error = _shortfall(job, front_end, session, snapshot.status.frames)
    if unfinished and error is None and snapshot.status.frames == job.frames:
        unfinished = f"--frames {job.frames} ran out, so {unfinished}"
    if unfinished and (error is None or isinstance(error, RunFailedError)) and str(error) not in unfinished:
        error = RunFailedError(f"{error}. Also, {unfinished}" if error else unfinished)

    result: Result = {"format": FORMAT, "version": version(), "station": job.name} | station.result()
    result |= {"counters": snapshot.counters, "transfer": _transfer(job, sources, sink)}
    result |= {"failure": None if error is None else describe(error)}
    result = strict(result | {"scenario": job.scenario.model_dump(mode="json")})
    write_json(job.out / f"{job.name}.json", result)
    return JobOutcome(result, error)


def _open_radio(job: Job, prepare: Callable[[], None], closer: ExitStack) -> FrontEnd:
    """A Pluto waits muted until it is read, but a station that has joined the emulator holds up the air."""
    joins_the_air = radio_kind(job.radio) == "emulator"
    if joins_the_air:
        prepare()
    front_end = open_front_end(
        job.radio,
        job.name,
        job.scenario,
        sample_rate_hz=job.sample_rate_hz,
        sample_format=job.sample_format,
        curve_key=job.curve_key,
        wait_s=job.timeout_s,
    )
    closer.callback(front_end.close)
    if not joins_the_air:
        prepare()
    return front_end


def _open_recorders(job: Job, lead_samples: int, files: ExitStack) -> tuple[Recorder, Recorder]:
    """The metadata is what a replay needs to repeat the station's measurements."""
    metadata: dict[str, Any] = {"version": version(), "station": job.name, "frames": job.frames}
    metadata |= {"receives_payload": job.receive is not None, "waits_for_own_cell": job.waits_for_own_cell}
    metadata |= {"follows_fading": True}
    metadata |= {"lead_samples": lead_samples, "scenario": job.scenario.model_dump(mode="json")}

    def recorder(direction: str) -> Recorder:
        path, stored = job.out / f"{job.name}-{direction}", metadata | {"direction": direction}
        return files.enter_context(Recorder(path, metadata=stored, carrier_hz=job.scenario.air.carrier_hz))

    return recorder("rx"), recorder("tx")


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
                f"no cell {cell_id} ({air.profile}) in {job.radio}: {front_end.advice}. "
                "Or name the scenario that it was made with"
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
