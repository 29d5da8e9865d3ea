"""Files across a link that loses blocks and feedback, and whose ends restart."""

import hashlib
import os
import resource
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from radios.errors import BadInputError, RunFailedError
from radios.transport import mapping, open_sink, open_source
from radios.transport.feedback import ACKNOWLEDGED_AGES, Feedback

BENCH_DB = np.linspace(33, 15, 15)


@pytest.fixture
def transfer(tmp_path, rng, make_link):
    opened = []

    class Transfer:
        folder = tmp_path / "received"
        sent, received = tmp_path / "sent", folder / "file"

        def __init__(self, size, sinr_db=BENCH_DB, **settings):
            self.folder.mkdir(exist_ok=True)
            self.sent.write_bytes(rng.bytes(size))
            self.link = make_link(sinr_db, source=self.new_source(), sink=self.new_sink(), **settings)

        def new_source(self):
            opened.append(open_source(str(self.sent)))
            self.source = opened[-1]
            return self.source

        def new_sink(self):
            opened.append(open_sink(str(self.received)))
            self.sink = opened[-1]
            return self.sink

        def finish(self):
            receptions = self.link.finish()
            self.sink.close()
            assert self.received.read_bytes() == self.sent.read_bytes()
            assert (self.source.failure(), self.sink.failure()) == (None, None)
            return receptions

    yield Transfer
    for end in opened:
        end.close()


@pytest.mark.parametrize(
    ("sinr_db", "uses"),
    [([25], (4700, 4000)), ([12], (1100, 1000)), (BENCH_DB, (38, 32)), (BENCH_DB - 13, (38, 32))],
)
def test_200_kb_arrive_across_a_200_ms_outage(sinr_db, uses, transfer):
    run = transfer(200_000, sinr_db, uses=uses)
    receptions = run.link.run(40) + run.link.run(40, outage=True)
    assert not run.received.exists()
    receptions += run.finish()
    assert sum(reception.payload_bits for reception in receptions) / 8 == pytest.approx(200_000, abs=100)
    digest = hashlib.sha256(run.sent.read_bytes()).hexdigest()
    whole = {"bytes": 200_000, "size": 200_000, "drops": 0, "complete": True}
    assert (run.source.summary(), run.sink.summary()) == (whole, whole | {"sha256": digest})
    assert list(run.folder.iterdir()) == [run.received]


@pytest.mark.parametrize("size", [0, 1, 2048, 2049])
def test_empty_and_small_files(size, transfer):
    transfer(size).finish()


@pytest.mark.parametrize(
    ("size", "sinr_db"), [(60_000, BENCH_DB), (3000, [12, 8, 5]), (101, [1, 0]), (300, [3, 2])]
)
def test_heavy_loss_both_ways(size, sinr_db, transfer):
    run = transfer(size, sinr_db, block_loss=0.3, feedback_loss=0.4, feedback_every=8, feedback_delay=20)
    payload_bits = sum(reception.payload_bits for reception in run.finish())
    assert payload_bits / 8 == pytest.approx(size, abs=100)


def test_a_slow_link_shows_progress_within_two_seconds(transfer):
    run = transfer(5000, [1, 0])
    run.link.run(400)
    assert 0 < run.sink.summary()["bytes"] < 2048


def test_an_outage_longer_than_the_half_frame_numbers(transfer):
    run = transfer(5000, [15, 12])
    run.link.run(60)
    run.link.run(2048, outage=True)
    run.finish()


def test_runs_repeat_exactly(transfer):
    runs = [transfer(20_000, block_loss=0.1).finish() for _ in range(2)]
    assert [reception.payload_bits for reception in runs[0]] == [
        reception.payload_bits for reception in runs[1]
    ]


def test_the_receiver_starts_late(transfer):
    run = transfer(20_000)
    run.link.run(300, outage=True)
    run.link.restart_receiver(run.new_sink())
    run.finish()


def test_the_receiver_restarts(transfer):
    run = transfer(50_000)
    run.link.run(80)
    assert 0 < run.sink.summary()["bytes"] < 50_000
    run.link.restart_receiver(run.new_sink())
    run.finish()


def test_the_sender_restarts_with_another_file(transfer, rng):
    run = transfer(50_000)
    run.link.run(120)
    assert run.sink.summary()["bytes"] > 9000
    run.sent.write_bytes(rng.bytes(9000))
    run.link.restart_sender(run.new_source())
    run.link.now += 777
    run.finish()


def test_the_receiver_stays_until_the_sender_knows(transfer):
    run = transfer(5000)
    while not run.link.receiver.finished:
        run.link.step()
        assert run.link.receiver.finished or not run.link.sender.delivered
    assert run.source.failure() is None


def test_the_receiver_finishes_though_the_sender_vanishes(transfer):
    run = transfer(5000)
    while not run.sink.complete:
        run.link.step()
    run.link.run(70, outage=True)
    assert run.link.receiver.finished


def test_a_second_transfer_to_a_finished_receiver_is_not_acknowledged(transfer):
    run = transfer(1000)
    run.finish()
    run.link.restart_sender(run.new_source())
    run.link.run(100)
    assert "0 of 1,000 bytes" in run.source.failure()


@pytest.mark.parametrize("place", [0, 1, 2, 100])
def test_an_error_that_passes_the_blocks_crc_is_not_delivered(place, transfer, monkeypatch):
    run = transfer(30_000)
    run.link.run(50)
    modulate = mapping.modulate

    def corrupted(slot, mcs, block):
        return modulate(slot, mcs, block[:place] + bytes([block[place] ^ 4]) + block[place + 1 :])

    with monkeypatch.context() as patch:
        patch.setattr(mapping, "modulate", corrupted)
        assert run.link.step().passed
    for _ in range(400):
        run.link.step()
    run.finish()


@pytest.mark.parametrize("stream_open", [True, False])
def test_false_feedback_does_no_lasting_harm(stream_open, transfer):
    run = transfer(30_000)
    run.link.run(50)
    run.link.run(4, outage=True)
    number = (run.link.now + 4) % 2048
    request = Feedback.unpack(run.link.receiver.feedback(number)).request
    run.link.sender.hear(number, Feedback(request, stream_open, frozenset(ACKNOWLEDGED_AGES)).pack())
    run.finish()


def test_an_unfinished_transfer_says_how_much_arrived_and_leaves_nothing(transfer):
    run = transfer(200_000)
    run.link.run(100)
    run.sink.close()
    arrived = run.sink.summary()["bytes"]
    assert arrived > 0
    assert f"{arrived:,} of 200,000 bytes arrived" in run.sink.failure()
    assert "of 200,000 bytes were acknowledged" in run.source.failure()
    assert not list(run.folder.iterdir())
    assert not run.link.receiver.finished
    assert not run.link.sender.delivered


def test_an_older_file_is_replaced_only_by_a_whole_one(transfer):
    run = transfer(30_000)
    run.received.write_text("older")
    run.link.restart_receiver(run.new_sink())
    run.link.run(60)
    assert run.received.read_text() == "older"
    assert "the older one" in run.sink.failure()
    run.finish()


def test_a_sink_under_the_test_pattern_stays_empty(transfer):
    run = transfer(10_000)
    run.link.restart_sender(None)
    assert run.link.measure(100)[0] > 0
    assert run.sink.summary()["bytes"] == 0
    assert "test pattern" in run.sink.failure()
    run.link.restart_sender(run.source)
    run.finish()


@pytest.mark.parametrize("room_bytes", [10_000, 29_999])
def test_a_full_disk_ends_the_run_and_leaves_nothing(room_bytes, transfer):
    run = transfer(30_000)
    run.link.run(30)  # the kernels' caches are written by now
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        with pytest.raises(RunFailedError, match="make room") as raised:
            run.link.finish()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run.sink.failure() == str(raised.value)
    assert not run.sink.summary()["complete"]
    assert not run.link.sender.delivered
    assert not list(run.folder.iterdir())


def test_a_file_that_changes_under_way_does_not_arrive(transfer):
    run = transfer(30_000)
    run.link.run(50)
    os.truncate(run.sent, 20_000)
    with pytest.raises(RunFailedError, match="changed while"):
        run.link.finish()
    assert not run.received.exists()


def test_memory_is_bounded_when_no_feedback_comes(make_link):
    link = make_link([35], uses=(4700, 4700))
    link.run(30)
    tracemalloc.start()
    for half_frame in range(100, 800):  # 3 MB, if all were new
        link.sender.send(half_frame, 4700, 1)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 1.6e6


def test_a_device_is_written_to_and_not_replaced(transfer, tmp_path):
    run = transfer(5000)
    (tmp_path / "void").symlink_to(os.devnull)
    with closing(open_sink(str(tmp_path / "void"))) as sink:
        assert type(sink).__name__ == "PipeSink"
        run.link.restart_receiver(sink)
        run.link.finish()
    assert (tmp_path / "void").is_char_device()


@pytest.mark.parametrize("opener", [open_source, open_sink])
@pytest.mark.parametrize(
    ("name", "cause"), [(".", "it is a folder"), ("absent/file", "No such file"), ("x" * 300, "too long")]
)
def test_unusable_paths_are_named(opener, name, cause, tmp_path):
    with pytest.raises(BadInputError, match=cause):
        opener(str(tmp_path / name))
