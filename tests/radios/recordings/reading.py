"""What the readers' tests share."""

import os
import threading
import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from radios.errors import BadInputError
from radios.recordings import Recording

PAIRS = np.random.default_rng(16).integers(-100, 100, (1200, 2))  # every format holds these exactly
SAMPLES = (PAIRS[:, 0] + 1j * PAIRS[:, 1]).astype(np.complex64)
OTHER_SAMPLES = SAMPLES[::-1].copy()

examples = settings(derandomize=True, deadline=None, max_examples=40, database=None)
damages = st.tuples(
    st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4), st.integers(-300, 300)
)


def samples_of(recording):
    return np.concatenate([chunk.samples for chunk in recording.native_chunks()])


def assert_same(samples, expected):
    """But for a power of two."""
    assert len(samples) == len(expected)
    gain = 2 ** np.round(np.log2(np.linalg.norm(samples) / np.linalg.norm(expected)))
    assert np.abs(samples / gain - expected).max() < 1e-3


def assert_holds(path, expected=SAMPLES, rate_hz=1.92e6, **options):
    """Returns the closed recording."""
    with Recording(path, **options) as recording:
        assert_same(samples_of(recording), expected)
    assert recording.sample_rate_hz == rate_hz
    assert recording.sample_count in (None, len(expected))
    return recording


def refusal(path, **options):
    with pytest.raises(BadInputError) as error, Recording(path, **options) as recording:
        samples_of(recording)
    assert "\n" not in str(error.value)
    return str(error.value)


def assert_survives(path, content, damage, **options):
    """Changed bytes and a lost end give either samples or one line."""
    changes, lost_bytes = damage
    content = bytearray(content)
    for position, value in changes:
        content[position % len(content)] = value
    path.write_bytes(content[:-lost_bytes] if lost_bytes > 0 else content)
    try:
        with Recording(path, **options) as recording:
            outcome = samples_of(recording)
    except BadInputError as error:
        outcome = str(error)
    assert "\n" not in outcome if isinstance(outcome, str) else np.isfinite(outcome).all()


def count_and_peak_bytes(path, **options):
    tracemalloc.start()
    try:
        with Recording(path, **options) as recording:
            count = sum(len(chunk.samples) for chunk in recording.native_chunks())
        return count, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def pipe(pieces):
    """The path of a pipe that is fed these bytes."""
    reading, writing = os.pipe()

    def feed():
        with suppress(BrokenPipeError), os.fdopen(writing, "wb") as file:
            file.writelines(pieces)

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield f"/dev/fd/{reading}"
    finally:
        os.close(reading)
        feeder.join()
