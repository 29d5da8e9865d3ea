"""Real stations, each in a process of its own, that are killed, frozen or left alone."""

import json
import os
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from loopback.launch.processes import Ended, Heartbeat, StationProcesses
from loopback.server.emulator import Emulator
from radios.app.job import Job
from radios.scenario import load_scenario

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it follows processes through /proc")

SCENARIO = load_scenario(
    "bench",
    [
        "macro.users=1",
        "macro.settle_frames=10",
        "small.unheard_users=silence",  # so that the cell's state shows whether it hears mue0
        "channel.model=flat",
    ],
)
WORKING = {"mbs": "sending", "mue0": "measuring", "sbs0": "sending", "sue0": "measuring"}
WITHOUT = {
    "mbs": {"mue0": "searching", "sbs0": "searching", "sue0": "searching"},
    "mue0": {"sbs0": "silent: no sounding from mue0"},
    "sbs0": {"mue0": "measuring", "sue0": "waiting for sbs0"},
    "sue0": {"mue0": "measuring", "sbs0": "silent: no sounding from sue0"},
}
PATIENCE_S = 180  # for a loaded machine that has yet to compile


class Network:
    """Each station has a fork server to itself, so that it can start again without loading again."""

    def __init__(self, stack, folder, names):
        self.folder, self.servers, self.states, self.failures = folder, {}, {}, {}
        for name in names:  # in turn, so that only the first compiles
            self.servers[name] = stack.enter_context(StationProcesses())
            self.wait_until(lambda: all(server.idle for server in self.servers.values()))
        self.emulator = stack.enter_context(Emulator(SCENARIO, 0, wait_for_all=False, frozen_after_s=2))
        stack.enter_context(self.emulator.in_background())

    def start(self, name, **settings):
        self.wait_until(lambda: self.servers[name].idle)
        self.servers[name].start([Job(name, SCENARIO, self.folder, self.emulator.uri, **settings)])

    def send_signal(self, name, number):
        parent = self.servers[name]._fork_server.pid
        os.kill(int(Path(f"/proc/{parent}/task/{parent}/children").read_text()), number)

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, self.states
            for event in (event for server in self.servers.values() for event in server.events(0.005)):
                if isinstance(event, Heartbeat):
                    self.states[event.name] = event.state
                elif isinstance(event, Ended):
                    self.failures[event.name] = event.failure

    def wait_for_news(self, states):
        self.states.clear()
        self.wait_until(lambda: states.items() <= self.states.items())


def test_any_station_can_be_killed_or_frozen_and_come_back(tmp_path):
    with ExitStack() as stack:
        network = Network(stack, tmp_path, WORKING)
        for name in WORKING:
            network.start(name)
        network.wait_for_news(WORKING)
        for name in WORKING:
            for number in (signal.SIGKILL, signal.SIGSTOP):
                network.send_signal(name, number)
                network.wait_until(lambda name=name: name in network.emulator.gone)
                network.wait_for_news(WITHOUT[name])
                if number == signal.SIGKILL:
                    network.start(name)
                else:
                    network.send_signal(name, signal.SIGCONT)
                network.wait_for_news(WORKING)
        enough_pilots_s = network.emulator.air_time_s + 0.2  # for a rate, however soon the news came
        network.wait_until(lambda: network.emulator.air_time_s > enough_pilots_s)
    results = {name: json.loads((tmp_path / f"{name}.json").read_text()) for name in WORKING}
    assert all(each["failure"] is None and each["counters"]["rejoins"] for each in results.values())
    assert results["mue0"]["goodput_bps"] > 0
    assert results["sue0"]["rate_logdet"] > 0


def test_a_user_with_its_whole_file_ends_though_the_mbs_has_left_first(tmp_path):
    (tmp_path / "sent").write_bytes(b"short")
    with ExitStack() as stack:
        network = Network(stack, tmp_path, ["mbs", "mue0"])
        network.start("mue0", receive=str(tmp_path / "received"))
        network.wait_for_news({"mue0": "searching"})
        network.start("mbs", send={0: str(tmp_path / "sent")})
        network.wait_until(lambda: len(network.failures) == 2)
    assert network.failures == {"mbs": None, "mue0": None}
    assert (tmp_path / "received").read_bytes() == b"short"
