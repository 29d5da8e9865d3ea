import os
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest

from radios.errors import BadInputError, RunFailedError
from radios.transport import open_sink, open_source, sinks, sources

FAST = {"sinr_db": [30], "uses": (1200, 1100)}


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def pipe_source(tmp_path, keep):
    """A source, and the pipe's other end."""
    os.mkfifo(tmp_path / "in")
    source = keep(open_source(str(tmp_path / "in")))
    assert source.read() is None
    assert not source.exhausted  # though no writer has come yet
    return source, keep((tmp_path / "in").open("wb", buffering=0))


@pytest.fixture
def pipe_sink(tmp_path, keep):
    """A sink, and the pipe's other end."""
    os.mkfifo(tmp_path / "out")
    reader = keep(os.fdopen(os.open(tmp_path / "out", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0))
    return keep(open_sink(str(tmp_path / "out"))), reader


@pytest.fixture
def file_source(tmp_path, keep):
    def make(data):
        (tmp_path / "sent").write_bytes(data)
        return keep(open_source(str(tmp_path / "sent")))

    return make


@pytest.fixture
def listener(keep):
    endpoint = keep(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    endpoint.bind(("127.0.0.1", 0))
    endpoint.setblocking(False)
    return endpoint


@pytest.fixture
def udp_source(keep):
    """A source, and a function that sends it a datagram."""
    source = keep(sources.UdpSource("udp", sources.UdpAddress("127.0.0.1", 0)))
    talker = keep(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    return source, lambda datagram: talker.sendto(datagram, source._socket.getsockname())


def run_and_listen(link, listener, half_frames):
    datagrams = []
    for _ in range(half_frames):
        link.step()
        with suppress(BlockingIOError):
            while True:
                datagrams.append(listener.recv(65536))
    return datagrams


def test_a_pipe_flows_as_it_is_written_and_ends_when_closed(pipe_source, pipe_sink, make_link):
    (source, writer), (sink, reader) = pipe_source, pipe_sink
    link = make_link(source=source, sink=sink, **FAST)
    link.run(40)
    for words in (b"first", b"second"):
        writer.write(words)
        link.run(2)
        assert reader.read() == words
    link.run(100)
    assert not link.receiver.finished
    assert "11 bytes arrived" in sink.failure()
    writer.close()
    link.finish()
    assert (source.failure(), sink.failure()) == (None, None)


def test_a_dash_is_standard_input_and_output():
    program = """
from radios.transport import open_sink, open_source
source, sink = open_source("-"), open_sink("-")
sink.begin(source.start())
while not source.exhausted:
    sink.write(source.read() or b"")
sink.close()
"""
    data = bytes(range(256)) * 1000
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", program], input=data, cwd=root) == data


def test_a_slow_reader_holds_the_sender_back_and_loses_nothing(
    file_source, pipe_sink, make_link, rng, monkeypatch
):
    monkeypatch.setattr(sinks, "BACKLOG_BYTES", 10_000)
    data, (sink, reader) = rng.bytes(150_000), pipe_sink
    link = make_link(source=file_source(data), sink=sink, **FAST)
    link.run(250)
    assert sink.summary()["bytes"] < 90_000  # the pipe's 64 KiB and the backlog
    received = b""
    for _ in range(250):
        link.step()
        received += reader.read() or b""
    assert received == data
    assert link.receiver.finished


def test_a_reader_that_leaves_ends_the_run(file_source, pipe_sink, make_link):
    sink, reader = pipe_sink
    reader.close()
    with pytest.raises(RunFailedError, match="its reader has gone"):
        make_link(source=file_source(b"data"), sink=sink, **FAST).finish()


def test_a_reader_that_never_reads_cannot_hang_the_exit(file_source, pipe_sink, make_link, monkeypatch):
    monkeypatch.setattr(sinks, "_PATIENCE_AT_CLOSE_S", 0.01)
    sink, _ = pipe_sink
    link = make_link(source=file_source(bytes(80_000)), sink=sink, **FAST)
    link.run(200)
    assert not link.receiver.finished
    sink.close()
    assert "unread" in sink.failure()


def test_a_named_pipe_without_a_reader_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(BadInputError, match="start its reader first"):
        open_sink(str(tmp_path / "pipe"))


@pytest.mark.parametrize("second", ["same", "other", "shorter"])
def test_a_pipe_is_never_spliced_from_two_payloads(second, file_source, pipe_sink, make_link, rng):
    data, (sink, reader) = rng.bytes(50_000), pipe_sink
    link = make_link(source=file_source(data), sink=sink, **FAST)
    link.run(40)
    received = reader.read()
    assert 1000 < len(received) < len(data)
    link.restart_sender(file_source({"same": data, "other": data[::-1], "shorter": data[:1000]}[second]))
    if second == "same":
        link.finish()
        assert received + reader.read() == data
    else:
        with pytest.raises(RunFailedError, match="other data"):
            link.finish()
        assert reader.read() is None


def test_the_rest_of_a_pipe_does_not_pass_for_the_whole(pipe_source, tmp_path, keep, make_link):
    source, writer = pipe_source
    link = make_link(source=source, **FAST)
    writer.write(bytes(5000))
    link.run(60)
    link.restart_receiver(keep(open_sink(str(tmp_path / "file"))))
    writer.close()
    with pytest.raises(RunFailedError, match="the first 5,000"):
        link.finish()
    assert "cannot be read twice" in source.failure()
    assert not (tmp_path / "file").exists()


def test_datagrams_keep_their_boundaries_and_order(udp_source, listener, keep, make_link, rng):
    source, talk = udp_source
    sink = keep(open_sink(f"udp:{listener.getsockname()[1]}"))
    datagrams = [rng.bytes(size) for size in (1, 0, 1316, 65507, 0, 7, 2048)]
    for datagram in datagrams:
        talk(datagram)
    link = make_link(source=source, sink=sink, block_loss=0.1, **FAST)
    assert run_and_listen(link, listener, 200) == datagrams
    assert source.summary()["datagrams"] == sink.summary()["datagrams"] == len(datagrams)
    assert (source.failure(), sink.failure()) == (None, None)


def test_a_fast_source_meets_a_bounded_queue_and_every_drop_is_counted(udp_source, listener, keep, make_link):
    source, talk = udp_source
    link = make_link(source=source, sink=keep(open_sink(f"udp:{listener.getsockname()[1]}")), **FAST)
    received, sent = [], 0
    for burst in [20] * 50 + [3000] * (sys.platform == "linux"):  # the last overflows the kernel's buffer too
        for _ in range(burst):
            talk(sent.to_bytes(1000))
            sent += 1
        received += run_and_listen(link, listener, 1)
        assert source.summary()["queued"] * 1000 <= sources.QUEUE_BYTES
    received += run_and_listen(link, listener, 300)
    source.close()
    assert 0 < source.summary()["drops"] == sent - len(received)
    assert np.all(np.diff([int.from_bytes(datagram) for datagram in received]) > 0)


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_datagrams_flow_again_after_a_restart(end, udp_source, listener, keep, make_link):
    source, talk = udp_source
    address = f"udp://localhost:{listener.getsockname()[1]}"
    link = make_link(source=source, sink=keep(open_sink(address)), **FAST)
    talk(b"before")
    assert run_and_listen(link, listener, 50) == [b"before"]
    if end == "sender":
        link.restart_sender(source)
    else:
        link.restart_receiver(keep(open_sink(address)))
    link.run(20)
    talk(b"after")
    assert run_and_listen(link, listener, 50) == [b"after"]


def test_datagrams_into_a_file_are_kept_at_the_end(udp_source, tmp_path, make_link):
    source, talk = udp_source
    talk(b"one ")
    talk(b"two")
    with closing(open_sink(str(tmp_path / "stream"))) as sink:
        make_link(source=source, sink=sink, **FAST).run(50)
    assert sink.failure() is None
    assert (tmp_path / "stream").read_bytes() == b"one two"


def test_a_taken_port_is_named(listener):
    with pytest.raises(BadInputError, match="choose a free port"):
        open_source(f"udp:{listener.getsockname()[1]}")
