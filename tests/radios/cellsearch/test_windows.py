import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phy.arrays import complex_normal
from radios.cellsearch.lookout import Lookout
from radios.cellsearch.windows import WindowCutter
from radios.chunk import Chunk


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 4000), st.booleans()), max_size=8))
def test_windows_overlap_hold_every_sample_and_span_no_gap(pieces):
    cutter, windows, gaps, position = WindowCutter(19.2e3), [], set(), 0  # 1536 samples, 48 of them shared
    for length, after_gap in pieces:
        gaps |= {position} if after_gap else set()
        windows += cutter.push(Chunk(np.arange(position, position + length), after_gap))
        position += length
    windows += cutter.flush()
    stop = 0
    for start, samples in windows:
        assert start == (stop if stop in gaps | {0} else stop - 48)
        stop = start + len(samples)
        assert np.array_equal(samples, np.arange(start, stop))
        assert 0 < len(samples) <= 1536
        assert not any(start < gap < stop for gap in gaps)
    assert stop == position


@pytest.mark.parametrize(("rate_hz", "duration_ms"), [(1.92e6, 80), (10e6, 80), (20e6, 60), (125e6, 12.5)])
def test_a_window_is_bounded_but_always_holds_a_broadcast(rate_hz, duration_ms):
    assert WindowCutter(rate_hz).size == rate_hz * duration_ms / 1000


def kept(samples, rate_hz):
    """The number of each window that a lookout keeps."""
    lookout = Lookout(rate_hz, 0)
    lookout.watch(Chunk(samples.astype(np.complex64)))
    return [window.start_sample / (0.0775 * rate_hz) for window in lookout.finish()]


def test_a_lookout_keeps_the_first_sound_the_greatest_rise_and_the_last(rng):
    samples = complex_normal(rng, 1_000_000)
    samples[:160_000] = 3
    assert kept(samples[:150_000], 1.92e6) == []
    samples[480_000:560_000] *= 1.5
    samples[600_000:750_000] *= 0.1
    assert kept(samples, 1.92e6) == pytest.approx([1, 3, 5])


def test_in_a_wide_capture_only_a_change_earns_a_second_look(rng):
    samples = complex_normal(rng, 2_000_000)
    assert kept(samples, 8e6) == [0]
    samples[1_300_000:1_800_000] += 0.2 * np.exp(1j * np.arange(500_000))  # 3 % of all the power
    assert kept(samples, 8e6) == pytest.approx([0, 2])
