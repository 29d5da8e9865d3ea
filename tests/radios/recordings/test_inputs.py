import gzip
import io
import itertools
import sys

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from radios.errors import BadInputError
from radios.recordings import Recording, inputs
from tests.radios.recordings.reading import (
    PAIRS,
    SAMPLES,
    assert_holds,
    count_and_peak_bytes,
    examples,
    pipe,
    refusal,
)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


CONTENTS = {
    "wav": written(lambda file: scipy.io.wavfile.write(file, 1_920_000, PAIRS.astype("i2"))),
    "npy": written(lambda file: np.save(file, SAMPLES)),
    "npy in rows": written(lambda file: np.save(file, PAIRS.T.copy())),
    "npz": written(lambda file: np.savez_compressed(file, iq=SAMPLES)),
    "mat": written(lambda file: scipy.io.savemat(file, {"iq": SAMPLES})),
    "csv": written(lambda file: np.savetxt(file, PAIRS, "%d", ",")),
}


@pytest.mark.parametrize("kind", CONTENTS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_container_on_a_pipe_is_recognised(kind, pack):
    with pipe([pack(CONTENTS[kind])]) as path:
        assert_holds(path)


def test_a_dash_is_standard_input_and_its_format_must_be_given(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAMPLES.tobytes())))
    assert refusal("-").startswith("standard input does not say how its I and Q are stored: give --format")
    sys.stdin.seek(0)
    assert assert_holds("-", sample_format="cf32").sample_count is None


def test_gzip_on_a_pipe_knows_the_name_that_it_packed():
    with gzip.GzipFile("g001_806M_2400k.cf32", "w", fileobj=(packed := io.BytesIO())) as file:
        file.write(SAMPLES.tobytes())
    with pipe([packed.getvalue()]) as path:
        assert_holds(path, rate_hz=2.4e6)


def test_an_endless_pipe_streams_and_cannot_be_read_twice():
    with (
        pipe(itertools.repeat(SAMPLES.tobytes())) as path,
        Recording(path, sample_format="cf32") as recording,
    ):
        assert len(list(itertools.islice(recording.chunks(), 6))) == 6
        with pytest.raises(BadInputError, match="only once"):
            next(recording.chunks())


def test_memory_does_not_grow_with_a_pipe():
    with pipe([bytes(2**20)] * 48) as path:
        count, peak_bytes = count_and_peak_bytes(path, sample_format="cf32")
    assert (count, peak_bytes < 16e6) == (6 * 2**20, True)


def test_an_empty_pipe_and_one_with_half_a_sample_are_refused():
    for content in (b"", b"\1\2\3"):
        with pipe([content]) as path:
            assert "is empty" in refusal(path, sample_format="cf32")


def test_a_container_that_needs_seeking_is_spooled_only_up_to_a_size(monkeypatch):
    monkeypatch.setattr(inputs, "MAX_SPOOL_BYTES", 2**21)
    with pipe(itertools.chain([CONTENTS["mat"]], itertools.repeat(bytes(2**16)))) as path:
        assert "save it to a file" in refusal(path)


LONG = np.random.default_rng(1).bytes(6 * 2**20)


@examples
@given(st.lists(st.tuples(st.integers(0, 70), st.sampled_from([1, 9000, 3 * 2**20])), max_size=4))
def test_a_stream_that_can_restart_reads_as_a_file_does(reads):
    file = inputs.seekable(io.BytesIO(LONG), lambda: io.BytesIO(LONG))
    for place, count in reads:
        start = file.seek(place * 99_991)
        assert file.read(count) == LONG[start : start + count]
