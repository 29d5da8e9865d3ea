import errno
import os
import shutil
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

from phy.arrays import complex_normal
from radios.errors import BadInputError, RunFailedError
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.frontends.replay import Replay
from radios.recordings import Recorder

pytestmark = pytest.mark.filterwarnings("error:Found undeclared extensions")

METADATA = {
    "scenario": {"air": {"profile": "lte"}},
    "station": "mue0",
    "frames": None,
    "seed": 3,
    "lead_samples": 640,
}


@pytest.fixture
def samples(rng):
    return (1e-3 * complex_normal(rng, 50_000)).astype(np.complex64)


@pytest.fixture
def base(tmp_path):
    return tmp_path / "mue0.1-rx"


def start(base):
    return Recorder(base, metadata=METADATA, carrier_hz=915e6)


def validated(base):
    recording = sigmf.fromfile(f"{base}.sigmf-meta")
    recording.validate()
    return recording


def test_the_sigmf_package_validates_and_reads_it(base, samples):
    with start(base) as recorder:
        for number, sample in [(1022, -19100.0), (0, 38500.4), (1023, 99.7), (1023, 99.7), (1, 57700.0)]:
            recorder.mark_frame(number, sample)
        recorder.write(samples)
    recorder.close()
    recording = validated(base)
    assert np.array_equal(recording.read_samples(), samples)
    assert recording.get_captures() == [{"core:sample_start": 0, "core:frequency": 915e6}]
    assert [
        (each["cia_link:frame_number"], each["core:sample_start"], each["core:sample_count"])
        for each in recording.get_annotations()
    ] == [(1023, 100, 19200), (0, 38500, 11500)]


def test_a_replay_gives_the_same_samples_gaps_and_metadata(base, samples):
    with start(base) as recorder:
        for part in np.split(samples, [12_345]):
            recorder.write(part)
            recorder.mark_gap()
            recorder.mark_gap()
    validated(base)
    replay = Replay(base)
    chunks = list(iter(replay.receive, None))
    replay.close()
    assert (replay.metadata, replay.lead_samples) == (METADATA, 640)
    assert np.array_equal(np.concatenate([chunk.samples for chunk in chunks]), samples)
    starts = np.cumsum([0] + [len(chunk.samples) for chunk in chunks[:-1]])
    assert starts[[chunk.after_gap for chunk in chunks]].tolist() == [12_345]


def test_a_replay_of_another_tools_file_has_defaults_and_ends_when_closed(tmp_path, samples):
    samples.tofile(tmp_path / "a.cfile")
    replay = Replay(tmp_path / "a.cfile")
    assert (replay.metadata, replay.lead_samples, replay.counters()) == ({}, DEFAULT_LEAD_SAMPLES, {})
    replay.send(replay.receive().samples)
    replay.close()
    replay.close()
    assert replay.receive() is None


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
def test_nothing_is_overwritten(base, suffix):
    earlier = base.with_name(base.name + suffix)
    earlier.write_text("earlier")
    with pytest.raises(BadInputError, match=f"{suffix} exists"):
        start(base)
    assert list(base.parent.iterdir()) == [earlier]
    assert earlier.read_text() == "earlier"


def test_a_recording_without_samples_leaves_nothing(base):
    start(base).close()
    assert list(base.parent.iterdir()) == []


def test_the_pair_is_valid_before_it_is_closed(base, samples):
    with start(base) as recorder:
        recorder.write(samples)
        assert np.array_equal(validated(base).read_samples(), samples)


def test_a_write_that_stops_within_a_sample_leaves_whole_samples(base, samples):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with start(base) as recorder:
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_003, limits[1]))
        try:
            with pytest.raises(RunFailedError, match=r"cannot write .*sigmf-data.*make room"):
                recorder.write(samples)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
    assert np.array_equal(validated(base).read_samples(), samples[:37_500])


def test_on_a_full_disk_the_last_samples_make_room_for_the_marks(base, samples, monkeypatch):
    def used_bytes():
        return sum(path.stat().st_size for path in base.parent.iterdir())

    def fsync(_):
        if used_bytes() > capacity_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with start(base) as recorder:
        recorder.write(samples)
        recorder.mark_frame(5, 10)
        capacity_bytes = used_bytes()
        monkeypatch.setattr(os, "fsync", fsync)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    recording = validated(base)
    assert 40_000 < recording.sample_count < len(samples)
    assert np.array_equal(recording.read_samples(), samples[: recording.sample_count])
    assert len(recording.get_annotations()) == 1
