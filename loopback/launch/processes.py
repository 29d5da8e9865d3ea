"""The launcher's hold on its station processes, which are forked by loopback.launch.fork_server."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from multiprocessing import Pipe
from typing import NamedTuple

from radios.app.job import Job
from radios.environment import KEEP_FREED_MEMORY, ONE_BLAS_THREAD
from radios.errors import RunFailedError

GRACE_S = 10.0  # between SIGTERM and SIGKILL, for a station to write its file


class Team(NamedTuple):
    """The jobs of one process. Several share a radio, or else join the emulator at its `team_path`."""

    jobs: list[Job]
    team_path: str = ""


class Idle(NamedTuple):
    """The fork server has no station running, and takes jobs."""


class Heartbeat(NamedTuple):
    name: str
    state: str
    air_time_s: float
    frames: int
    transferred_bytes: int
    done: bool


class Logged(NamedTuple):
    name: str
    text: str


class Ended(NamedTuple):
    name: str
    failure: str | None = None
    bad_input: bool = False


Event = Idle | Heartbeat | Logged | Ended


class StationProcesses(AbstractContextManager["StationProcesses"]):
    """The fork server ends its stations and itself when our pipe closes, so even SIGKILL leaves none."""

    def __init__(self) -> None:
        their_orders, self._orders = Pipe(duplex=False)
        self._events, their_events = Pipe(duplex=False)
        with their_orders, their_events:
            pipes = (their_orders.fileno(), their_events.fileno())
            self._fork_server = subprocess.Popen(
                [sys.executable, "-P", "-m", "loopback.launch.fork_server", *map(str, pipes)],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a user's precoder prints is no result
                pass_fds=pipes,
                process_group=0,  # a terminal's Ctrl-C goes to the launcher, which ends the run in order
                env=KEEP_FREED_MEMORY
                | os.environ
                | ONE_BLAS_THREAD
                | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        self.idle = False

    def start(self, jobs: list[Job], placement: list[list[str]] | None = None, team_path: str = "") -> None:
        """`placement` names the stations of each process. By default each has its own."""
        assert self.idle
        self.idle = False
        by_name = {job.name: job for job in jobs}
        placement = placement or [[name] for name in by_name]
        self._orders.send([Team([by_name[name] for name in names], team_path) for names in placement])

    def events(self, wait_s: float) -> Iterator[Event]:
        """Those that have come, or else those that come within this time."""
        while self._events.poll(wait_s):
            try:
                event = self._events.recv()
            except EOFError:
                break
            self.idle |= isinstance(event, Idle)
            wait_s = 0
            yield event
        if (status := self._fork_server.poll()) is not None:
            self._kill_all()
            raise RunFailedError(f"the stations' parent process ended with status {status}")

    def stop(self) -> Iterator[Event]:
        """End the stations, and give their last events."""
        if not self.idle:
            with suppress(BrokenPipeError):
                self._orders.send([])
        deadline = time.monotonic() + 2 * GRACE_S
        while not self.idle and time.monotonic() < deadline:
            yield from self.events(0.1)

    def __exit__(self, *_: object) -> None:
        self._orders.close()
        self._events.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._fork_server.wait(2 * GRACE_S)
        finally:
            if self._fork_server.returncode != 0:
                self._kill_all()

    def _kill_all(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._fork_server.pid, signal.SIGKILL)
        self._fork_server.wait()
