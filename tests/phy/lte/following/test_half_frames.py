import tracemalloc

import numpy as np
import pytest

from phy.arrays import to_db
from phy.lte.carrier import Carrier
from phy.lte.following.half_frames import follow
from tests.phy.lte.following.air import BINS, busy_cell, echoed, noise, recorded

FDD, TDD = Carrier(77, "fdd", "normal"), Carrier(302)


@pytest.fixture(scope="module")
def sent():
    """Frames 1022, 1023, 0 and 1 of each."""
    return {carrier: busy_cell(carrier, range(1022, 1026))[0] for carrier in (FDD, TDD)}


def followed(samples, carrier):
    return list(follow(np.array_split(samples.astype(np.complex64), 7), carrier))


def subframes(half_frames, carrier):
    """In milliseconds from the start of frame 1022."""
    return [(each.number - 2044) % 2048 * 5 + at for each in half_frames for at in each.subframes(carrier)]


def elements(samples, carrier):
    starts = carrier.layout.body_starts[: carrier.layout.frame_blocks // 2]
    return np.fft.fft(samples[starts[:, None] + np.arange(128)], norm="ortho")[:, BINS]


@pytest.mark.parametrize(("carrier", "ppm", "lead"), [(FDD, 100, 2), (TDD, -100, 4)])
def test_every_half_frame_is_on_the_cells_clock_and_frequency(rng, sent, carrier, ppm, lead):
    heard = recorded(sent[carrier][:-3000], rng, 3000.3, ppm, 41e3, drift_hz_per_s=200, snr_db=35)
    half_frames = followed(heard, carrier)
    assert subframes(half_frames, carrier) == list(range(3 if carrier is TDD else 2, 38))
    for at, each in enumerate(half_frames):
        assert each.first_path == lead
        assert 3000.3 + each.timing.start_sample * (1 + ppm * 1e-6) == pytest.approx(9600 * at, abs=0.1)
        assert each.timing.offset_hz * (1 + ppm * 1e-6) == pytest.approx(41e3 + at + 0.2, abs=2)
    # One channel serves a whole half-frame, to within the noise.
    for at in range(1, 7):
        wanted, got = (
            elements(sent[carrier][9600 * at :], carrier),
            elements(half_frames[at].samples, carrier),
        )
        channel = (got * wanted.conj()).sum(axis=0) / (np.abs(wanted) ** 2).sum(axis=0)
        assert -35.5 < to_db(np.mean(np.abs(got - channel * wanted) ** 2)) < -33.5


@pytest.mark.parametrize(
    ("carrier", "paths", "lead"),
    [
        (TDD, {0: 0.3, 22: 1}, 4),
        (TDD, {0: 0.5, 28: 1j}, 2),
        (FDD, {0: 0.5, 3.2: 1}, 2),
        (FDD, {0: 1, 9: 1}, 0),
    ],
)
def test_the_first_path_is_found_and_leaves_the_echoes_room(rng, sent, carrier, paths, lead):
    half_frames = followed(recorded(echoed(sent[carrier][:38400], paths), rng, snr_db=20), carrier)
    assert [each.first_path for each in half_frames] == pytest.approx([lead] * 4, abs=0.3)
    assert half_frames[0].timing.start_sample == pytest.approx(0, abs=1.2)


def test_a_weak_cell_of_four_ports_is_followed_and_the_noise_around_it_is_not(rng):
    carrier = Carrier(5, "fdd", "extended", ports=4)
    air = np.pad(noise(rng, 4) / 2 @ busy_cell(carrier, range(1022, 1026))[:, 5760:], (170_000, 30_000))
    half_frames = followed(recorded(air, rng, ppm=40, offset_hz=-700, snr_db=5), carrier)
    assert subframes(half_frames, carrier) == list(range(3, 40))
    assert followed(noise(rng, 30_000), carrier) == followed(np.zeros(7), carrier) == []


@pytest.mark.parametrize("lost", [3, 700, 1920, 9600])
def test_after_lost_samples_the_cell_is_found_again(rng, sent, lost):
    heard = recorded(sent[FDD], rng, offset_hz=900, snr_db=20)
    cut = 12 * 1920 + 500
    got = subframes(followed(np.delete(heard, np.s_[cut : cut + lost]), FDD), FDD)
    damaged = set(range(12, (cut + lost) // 1920 + 1))
    assert got == sorted(set(got))
    assert set(got) - damaged == set(range(40)) - damaged


@pytest.mark.parametrize("length_ms", [10, 20, 25])
def test_a_looped_file_tells_its_own_frame_numbers_each_time(sent, length_ms):
    half_frames = followed(np.tile(sent[TDD][: 1920 * length_ms], 3), TDD)
    assert subframes(half_frames, TDD) == list(range(length_ms)) * 3


def test_a_special_subframe_is_whole_once_its_downlink_is(sent):
    assert subframes(followed(sent[TDD][: 1920 + 8 * 160], TDD), TDD) == [0, 1]
    assert subframes(followed(sent[TDD][: 1920 + 7 * 160], TDD), TDD) == [0]


def test_memory_does_not_grow_with_the_stream(sent):
    piece = sent[TDD].astype(np.complex64)
    tracemalloc.start()
    count = sum(1 for _ in follow([piece] * 20, TDD))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 160
    assert peak_bytes < 10 * piece.nbytes
