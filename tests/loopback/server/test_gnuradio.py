"""The bridge, against plain pyzmq peers that speak as GNU Radio's REQ Source and REP Sink do."""

import struct

import numpy as np
import pytest
import zmq

from loopback.air import Air
from loopback.serve import serve
from loopback.server.gnuradio import GnuRadioBridge
from phy.arrays import complex_normal, power
from radios.cli import run_command
from radios.frontends.emulator.protocol import MIN_LEAD_SAMPLES
from radios.scenario import load_scenario

SCENARIO = load_scenario("paper", ["channel.model=flat", "channel.snr_db=100"])
ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def peer():
    context = zmq.Context()
    context.rcvtimeo = 30_000
    yield context.socket
    context.destroy(linger=0)


def make_air(bridge):
    air = Air(SCENARIO, 0, bridge.guests)
    for name in ["mue0", *bridge.guests]:
        air.join(name, MIN_LEAD_SAMPLES)
    return air


def listen(air, bridge, steps):
    heard = []
    for _ in range(steps):
        received = air.step()
        bridge.exchange(air, received)
        heard.append(received["mue0"])
    return np.concatenate(heard)


def test_a_tap_gives_exactly_what_the_station_hears_and_no_more_than_is_asked(peer):
    with GnuRadioBridge({"mue0": ANY_PORT}) as bridge, peer(zmq.REQ) as source:
        heard, got = listen(make_air(bridge), bridge, 3).tobytes(), b""
        source.connect(bridge.uris["mue0"])
        while len(got) < len(heard):
            source.send(struct.pack("=I", 4096))
            reply = source.recv()
            assert 0 < len(reply) <= 4096 * 8
            got += reply
    assert got == heard


def test_an_unread_tap_keeps_at_most_a_second(peer):
    with GnuRadioBridge({"mue0": ANY_PORT}) as bridge, peer(zmq.REQ) as source:
        heard = listen(make_air(bridge), bridge, 230).tobytes()
        source.connect(bridge.uris["mue0"])
        source.send(struct.pack("=I", 2**32 - 1))
        reply = source.recv()
    assert 0 < len(reply) <= 1_920_000 * 8
    assert heard.endswith(reply)


def test_a_jammer_is_heard_without_a_break_and_bad_or_no_data_is_silence(peer, rng, caplog):
    jamming = complex_normal(rng, 30_000).astype(np.complex64)
    replies = [b"odd", np.full(9, np.nan, np.complex64).tobytes(), *np.split(jamming, [7, 12_000])]
    with peer(zmq.REP) as sink:
        sink.bind(ANY_PORT)
        with GnuRadioBridge({}, jammer=sink.last_endpoint.decode()) as bridge:
            air = make_air(bridge)
            assert power(listen(air, bridge, 2)).max() < 1e-8
            for reply in replies:
                assert struct.unpack("=I", sink.recv())[0] >= 18_000
                sink.send(reply)
            chunks = []
            while not chunks or power(chunks[-1]).max() < 1e-8:
                chunks = [listen(air, bridge, 1)]
            heard = np.concatenate([*chunks, listen(air, bridge, 6)])
    loud = np.flatnonzero(power(heard) > 1e-7)
    assert np.allclose(abs(heard[loud[0] : loud[-1] + 1]), abs(jamming), atol=1e-3)
    assert "ignoring jammer data" in caplog.text


@pytest.mark.parametrize(
    ("option", "value", "named"),
    [
        ("--tap", "mue9=tcp://127.0.0.1:*", "at most once for each of mbs"),
        ("--tap", "mue0", "STATION=URI"),
        ("--tap", "mue0=5711", "not an address"),
        ("--jammer", "5712", "REP Sink's address"),
    ],
)
def test_serve_names_a_bad_bridge_option(capsys, option, value, named):
    with pytest.raises(SystemExit, match="2"):
        run_command(serve, ["--bind", ANY_PORT, option, value])
    assert named in capsys.readouterr().err
