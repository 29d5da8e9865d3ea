"""Real processes that are killed, frozen, restarted or on another host."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from loopback.server.emulator import Emulator
from phy.arrays import power
from radios.errors import RunFailedError
from radios.frontends.emulator import EmulatorFrontEnd
from radios.scenario import load_scenario

BENCH = load_scenario("bench")
STATION = [sys.executable, str(Path(__file__).with_name("scripted_station.py"))]
SERVE = [sys.executable, "-m", "loopback.serve", "bench"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}


@pytest.fixture
def spawn():
    with ExitStack() as stack:

        def spawn(*command):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, text=True, env=ENVIRONMENT, **pipes))
            stack.callback(process.kill)
            return process

        yield spawn


def listen_until(radio, loud):
    """Answer chunks until a carrier is there, or is not."""
    deadline = time.monotonic() + 120
    while True:
        samples = radio.receive().samples
        radio.send(np.zeros_like(samples))
        if (power(samples).mean() > 0.1) == loud:
            return
        assert time.monotonic() < deadline


def test_the_rest_go_on_when_a_station_is_killed_or_frozen_and_it_can_return(spawn, caplog):
    flat = load_scenario("bench", ["channel.model=flat"])
    with ExitStack() as stack:
        emulator = stack.enter_context(Emulator(flat, 0, wait_for_all=False, frozen_after_s=2))
        stack.enter_context(emulator.in_background())
        user = stack.enter_context(closing(EmulatorFrontEnd(emulator.uri, "mue0", BENCH)))
        macro = spawn(*STATION, emulator.uri, "mbs")
        listen_until(user, loud=True)

        macro.kill()
        listen_until(user, loud=False)
        assert "dropped mbs" in caplog.text
        macro = spawn(*STATION, emulator.uri, "mbs")
        listen_until(user, loud=True)
        assert emulator.gone == {}

        macro.send_signal(signal.SIGSTOP)
        listen_until(user, loud=False)
        assert "frozen" in emulator.gone["mbs"]
        macro.send_signal(signal.SIGCONT)
        listen_until(user, loud=True)

        emulator.stop()
        assert sorted(macro.communicate(timeout=60)[0].split()) == ["ended", "gap", "running"]


def test_stations_give_up_on_a_dead_emulator_and_do_not_blend_in_a_new_one(spawn, tmp_path, caplog):
    uri = f"ipc://{tmp_path}/air"
    server = spawn(*SERVE, "--bind", uri)
    assert server.stdout.readline() == f"emulator {uri}\n"
    with (
        closing(EmulatorFrontEnd(uri, "mue0", BENCH, wait_s=1.5)) as hasty,
        closing(EmulatorFrontEnd(uri, "mue1", BENCH)) as patient,
    ):
        server.kill()
        with pytest.raises(RunFailedError, match=r"lost the emulator .* not back within 1.5 s"):
            list(iter(hasty.receive, None))
        assert "waiting up to 1.5 s to rejoin" in caplog.text

        server = spawn(*SERVE, "--bind", uri)
        server.stdout.readline()
        with pytest.raises(RunFailedError, match="a new one took its place"):
            list(iter(patient.receive, None))
    server.send_signal(signal.SIGINT)
    log = server.communicate(timeout=60)[1]
    assert (server.returncode, "mue1 joined" in log, "Traceback" in log) == (0, True, False)


@pytest.fixture
def two_hosts(spawn):
    """Command prefixes for two private network namespaces, 10.9.0.1 and 10.9.0.2, joined by a veth pair."""
    if not all(map(shutil.which, ["unshare", "nsenter", "ip"])):
        pytest.skip("network namespaces need unshare, nsenter and ip")

    def host(*prefix):
        holder = spawn(*prefix, "sh", "-c", "echo up; exec sleep 600")
        if not holder.stdout.readline():
            pytest.skip(f"cannot make a network namespace: {holder.stderr.read().strip()}")
        return holder.pid, ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]

    _, first = host("unshare", "--map-root-user", "--net")
    pid, second = host(*first, "unshare", "--net")
    veth = ["ip", "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", str(pid)]
    if (made := subprocess.run([*first, *veth], capture_output=True, text=True)).returncode:
        pytest.skip(f"cannot make a veth pair: {made.stderr.strip()}")
    for number, prefix in enumerate([first, second], 1):
        subprocess.run([*prefix, "ip", "address", "add", f"10.9.0.{number}/24", "dev", "wire"], check=True)
        subprocess.run([*prefix, "ip", "link", "set", "wire", "up"], check=True)
    return first, second


def test_a_station_on_another_host_needs_the_key(spawn, two_hosts, tmp_path):
    here, there = two_hosts
    uri, key = "tcp://10.9.0.1:5710", str(tmp_path / "key")
    for option in (f"--bind={uri}", f"--tap=mbs={uri}"):
        unguarded = spawn(*here, *SERVE, option)
        assert "can be reached from other hosts" in unguarded.communicate(timeout=120)[1]
        assert unguarded.returncode == 2

    server = spawn(*here, *SERVE, "--bind", uri, "--curve-key", key)
    assert server.stdout.readline() == f"emulator {uri}\n"
    keyless, keyed = spawn(*there, *STATION, uri, "sbs0"), spawn(*there, *STATION, uri, "mbs", key)
    assert "same --curve-key" in keyless.communicate(timeout=120)[1]
    assert keyed.stdout.readline() == "running\n"
    server.terminate()
    assert keyed.communicate(timeout=60)[0] == "ended\n"
