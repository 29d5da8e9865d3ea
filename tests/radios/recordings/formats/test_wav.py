import gzip
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radios.recordings import Recording
from radios.recordings.formats import wav
from tests.radios.recordings.reading import OTHER_SAMPLES, PAIRS, SAMPLES, assert_holds, examples

CONTENT = PAIRS.astype("<i2").tobytes()


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def header(length, channels=2, bits=16, before=b"", riff=b"RIFF"):
    frame_bytes = channels * bits // 8
    description = struct.pack("<HHIIHH", 1, channels, 1_920_000, 1_920_000 * frame_bytes, frame_bytes, bits)
    return (
        riff
        + b"\xff" * 4
        + b"WAVE"
        + before
        + chunk(b"fmt ", description)
        + b"data"
        + struct.pack("<I", length)
    )


TRAILERS = [
    b"",
    chunk(b"LIST", b"INFOISFT" + bytes(901)),
    chunk(b"auxi", bytes(164)) + chunk(b"zzzz", b"x" * 2000),
]


@pytest.mark.parametrize("trailer", TRAILERS, ids=len)
@pytest.mark.parametrize(
    ("size_bytes", "bits"),
    [(2**32 + 4096, 16), (2**32, 16), (2**33 + 40, 16), (2**32 + 2, 24), (2**32 - 4, 16)],
)
def test_a_length_that_wrapped_at_4_gib(tmp_path, size_bytes, bits, trailer):
    with (tmp_path / "a.wav").open("wb") as file:
        file.truncate(file.write(header(size_bytes % 2**32, bits=bits)) + size_bytes)  # sparse
        file.seek(0, 2)
        file.write(trailer)
    with Recording(tmp_path / "a.wav") as recording:
        assert recording.sample_count == size_bytes // (bits // 4)


@examples
@given(st.integers(0, 4000), st.sampled_from(TRAILERS))
def test_a_length_that_is_too_short_loses_nothing(folder, length, trailer):
    (folder / "a.wav").write_bytes(header(length) + CONTENT + trailer)
    assert_holds(folder / "a.wav")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "trailer", [*TRAILERS, chunk(b"mine", b"x" * 70_001)[:-1], b"TAG" + b"x" * 125, bytes(3000)], ids=len
)
def test_what_follows_the_samples_is_not_read(tmp_path, caplog, trailer, pack):
    (tmp_path / "a.wav").write_bytes(pack(header(len(CONTENT)) + CONTENT + trailer))
    assert_holds(tmp_path / "a.wav")
    assert not caplog.messages


def test_a_stream_is_followed_through_each_wrap(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(wav, "_WRAP_BYTES", 2050)  # no whole number of samples, as with 24 bits
    (tmp_path / "a.wav.gz").write_bytes(gzip.compress(header(len(CONTENT) % 2050) + CONTENT + TRAILERS[1]))
    assert_holds(tmp_path / "a.wav.gz")
    assert caplog.text.count("all are read") == 1


def test_rf64_has_its_length_in_another_chunk(tmp_path):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(CONTENT), len(SAMPLES), 0))
    (tmp_path / "a.wav").write_bytes(
        header(2**32 - 1, before=sizes, riff=b"RF64") + CONTENT + chunk(b"mine", CONTENT)
    )
    assert_holds(tmp_path / "a.wav")


def test_four_tracks_are_two_channels(tmp_path):
    content = np.hstack([PAIRS, PAIRS[::-1]]).astype("<i2").tobytes()
    (tmp_path / "a.wav").write_bytes(header(len(content), channels=4) + content)
    assert_holds(tmp_path / "a.wav", OTHER_SAMPLES, channel=1)
