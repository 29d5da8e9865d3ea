"""Runs one station from start to end: opens what it needs, and writes what it measured however it ends."""

import gc
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from threadpoolctl import threadpool_limits

from radios import stations
from radios.app.interrupts import Interrupts
from radios.app.job import Job
from radios.app.station_run import JobOutcome, StationRun
from radios.app.station_run import refuse_to_overwrite_recordings as refuse_to_overwrite_recordings
from radios.environment import ONE_BLAS_THREAD
from radios.frontends.base import FrontEnd
from radios.frontends.connect import open_front_end, radio_kind
from radios.live import View
from radios.scenario import Scenario
from radios.scenario.names import kind_and_id
from radios.scenario.precoders import resolve_precoder
from radios.scenario.receivers import resolve_receiver
from radios.scenario.theta import table_streams


def check_plug_ins(scenario: Scenario, names: Sequence[str] | None = None) -> None:
    """Load the precoder, the receiver and the θ table now, so that a bad one stops a run before it starts.

    With `names`, only what those stations need.
    """
    small, profile = scenario.small, scenario.air.profile
    kinds = {"sbs", "sue"} if names is None else {kind_and_id(name)[0] for name in names}
    if "sbs" in kinds:
        resolve_precoder(small.precoder)
    if kinds & {"sbs", "sue"}:
        resolve_receiver(small.receiver, profile)
    if "sbs" in kinds and small.streams == "auto":
        table_streams(small, max(small.cells, 1), profile)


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
    run, error = StationRun(job, views), None
    try:
        with closing(run), ExitStack() as radio:
            with interrupts.allowed():
                front_end = open_radio(job, prepare, radio)
            run.start(front_end).run(interrupts)
    except (Exception, KeyboardInterrupt) as caught:
        error = caught  # bugs too: the caller raises it once the file is written
    return run.conclude(error)


def open_radio(
    job: Job, prepare: Callable[[], None], closer: ExitStack, needs_leakage: bool = True
) -> FrontEnd:
    """A Pluto waits muted until it is read, but a station that has joined the emulator holds up the air."""
    joins_the_air = radio_kind(job.radio) == "emulator"
    if joins_the_air:
        prepare()
    front_end = job.replay or open_front_end(
        job.radio,
        job.name,
        job.scenario,
        sample_rate_hz=job.sample_rate_hz,
        sample_format=job.sample_format,
        curve_key=job.curve_key,
        wait_s=job.timeout_s,
        listens_first=job.name != "mbs",
        needs_leakage=needs_leakage,
    )
    closer.callback(front_end.close)
    if not joins_the_air:
        prepare()
    return front_end
