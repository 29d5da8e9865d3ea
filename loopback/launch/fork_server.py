"""The parent of a launched run's stations. It imports and compiles once, then forks a process for each.

Its arguments are two pipes: orders from the launcher (a list of jobs, or an empty one to end them), and
events to it. It is a fresh interpreter, because a caller's threads and sockets would not survive a fork.
`multiprocessing`'s own fork server will not do: it imports the caller's main module again, so a script that
calls `loopback.run` at its top level would run twice.
"""

import logging
import multiprocessing
import os
import signal
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from loopback.launch.processes import GRACE_S, Ended, Event, Heartbeat, Idle, Logged
from radios.app.interrupts import Interrupts
from radios.app.job import Job
from radios.app.runner import prepare_process, run_job
from radios.cli import describe
from radios.errors import BadInputError, RunFailedError
from radios.live import Snapshot

_LONGEST_TEXT = 900  # the stations share a pipe, on which only writes of up to 4 KiB are atomic


class _Reporter(logging.Handler):
    """A station's view and its log, both relayed to the launcher."""

    def __init__(self, station: str, events: Connection) -> None:
        super().__init__()
        self._station, self._events = station, events

    def show(self, snapshot: Snapshot) -> None:
        status, carried = snapshot.status, snapshot.transferred_bytes or 0
        progress = snapshot.air_time_s, status.frames, carried, snapshot.done
        _tell(self._events, Heartbeat(self._station, status.state, *progress))

    def emit(self, record: logging.LogRecord) -> None:
        _tell(self._events, Logged(self._station, record.getMessage()[:_LONGEST_TEXT]))


def _tell(events: Connection, event: Event) -> None:
    with suppress(BrokenPipeError):  # the launcher is gone, and there are still files to write
        events.send(event)


def _be_station(job: Job, events: Connection) -> None:
    with suppress(OSError):
        Path("/proc/self/comm").write_text(job.name)  # what top and ps show on Linux
    reporter = _Reporter(job.name, events)
    logging.getLogger().addHandler(reporter)
    with Interrupts() as interrupts:
        try:
            error = run_job(job, interrupts, [reporter]).error
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        if not isinstance(error, BadInputError | RunFailedError | OSError | KeyboardInterrupt | None):
            traceback.print_exception(error)
        failure = None if error is None else describe(error)[:_LONGEST_TEXT]
        _tell(events, Ended(job.name, failure, isinstance(error, BadInputError)))
        # Exit while signals are still deferred, or a late SIGTERM would be reported as a killed station.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(0)


def _supervise(jobs: list[Job], orders: Connection, events: Connection) -> None:
    """Until the next order comes, or the launcher goes."""
    fork = multiprocessing.get_context("fork")
    running: dict[int, BaseProcess] = {}

    def reap(ready: list[object]) -> None:
        for process in [running.pop(sentinel) for sentinel in list(running) if sentinel in ready]:
            process.join()
            if status := process.exitcode:
                cause = signal.strsignal(-status) if status < 0 else f"status {status}"
                _tell(events, Ended(process.name, f"its process ended ({cause})"))

    try:
        for job in jobs:
            station = fork.Process(target=_be_station, args=(job, events), name=job.name)
            station.start()
            running[station.sentinel] = station
        while running and not orders.poll():
            reap([*wait([orders, *running])])
    finally:
        for process in running.values():
            assert process.pid
            if process.is_alive():  # else its pid may be another's by now
                os.kill(process.pid, signal.SIGTERM)
                os.kill(process.pid, signal.SIGCONT)  # a stopped one can't act on SIGTERM
        deadline = time.monotonic() + GRACE_S
        while running and time.monotonic() < deadline:
            reap([*wait(list(running), 0.1)])
        for process in running.values():
            process.kill()
        reap(list(running))


def _next_order(orders: Connection) -> list[Job]:
    try:
        jobs: list[Job] = orders.recv()
    except EOFError:
        os._exit(0)  # at once, even in the middle of compiling
    return jobs


def main(orders: Connection, events: Connection) -> None:
    with ThreadPoolExecutor(1) as watcher:  # its thread has ended before the first fork
        first = watcher.submit(_next_order, orders)
        try:
            prepare_process()
        except Exception:
            traceback.print_exc()
            os._exit(1)
        _tell(events, Idle())
    jobs = first.result()
    while True:
        if jobs:
            _supervise(jobs, orders, events)
            _tell(events, Idle())
        jobs = _next_order(orders)


if __name__ == "__main__":
    main(Connection(int(sys.argv[1]), writable=False), Connection(int(sys.argv[2]), readable=False))
