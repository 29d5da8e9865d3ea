"""Slow work on another thread. The tests decide when it ends, so the machine's load cannot."""

import threading

import numpy as np
import pytest

from loopback.network import Network
from phy.precoding import SCHEMES, Scheme
from phy.precoding.knowledge import finish
from radios.scenario import load_scenario
from radios.stations import clocked
from radios.stations.slow_work import InBackground, in_one_step


def wait_for_the_worker():
    for thread in threading.enumerate():
        if thread.name == "slow-work":
            thread.join()


def held(function, gate):
    def once_let_through(*arguments, **keywords):
        if threading.current_thread().name == "slow-work":
            gate.wait()
        return function(*arguments, **keywords)

    return once_let_through


def test_a_failure_reaches_the_station():
    with pytest.raises(ZeroDivisionError):
        finish(InBackground().run(in_one_step(lambda: 1 / 0)))


def test_abandoned_work_stops_at_its_next_step():
    gate, steps_taken = threading.Event(), []

    def work():
        for step in range(5):
            steps_taken.append(step)
            gate.wait()
            yield

    steps = InBackground().run(work())
    next(steps)
    steps.close()
    gate.set()
    wait_for_the_worker()
    assert steps_taken in ([], [0])


def test_a_cell_lives_through_a_long_search_and_a_long_design(monkeypatch):
    search, design = threading.Event(), threading.Event()
    monkeypatch.setattr(clocked, "decode_cell", held(clocked.decode_cell, search))
    monkeypatch.setitem(SCHEMES, "random", Scheme(held(SCHEMES["random"].design, design)))
    network = Network(
        load_scenario("pluto", ["small.precoder=random", "channel.crystals_ppm={mbs=25,sbs0=-25}"])
    )
    for _ in range(6):
        network.step()
    network.start("sbs0")
    cell = network.stations["sbs0"]
    cell.hand_slow_work_to(InBackground())

    def run(half_frames):
        sent = [network.step()["sbs0"] for _ in range(half_frames)]
        return cell.status().state, bool(np.concatenate(sent).any())

    assert run(30) == ("searching", False)  # 0.12 s after the samples that it searches
    search.set()
    wait_for_the_worker()
    assert run(50) == ("silent: building its precoder", False)
    design.set()
    wait_for_the_worker()
    assert run(30) == ("sending", True)


def test_a_python_loop_in_the_background_pauses_while_the_station_works(monkeypatch):
    class Busy:
        """The station is at work for the next `lines` looks."""

        lines = pauses = 0

        def is_set(self):
            self.lines -= 1
            return self.lines < 0

        def wait(self, _):
            self.pauses += 1

    def loop():
        station.lines = 50
        total = 0
        for number in range(100):
            total += number
        return total

    monkeypatch.setattr("radios.priority.station_is_idle", station := Busy())
    assert (finish(InBackground().run(in_one_step(loop))), station.pauses) == (4950, 50)
