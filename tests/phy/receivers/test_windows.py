"""The meter of all FFT windows, against a plain receiver at each."""

import numpy as np
import pytest

from phy import ofdm
from phy.arrays import complex_normal, to_db
from phy.numerology import active_subcarriers
from phy.receivers.loss import Loss, PowerSums
from phy.receivers.windows import WindowMeter
from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots

ACTIVE, NOISE_POWER = active_subcarriers("lte"), 0.003
OWN = ACTIVE[:36]
METER = WindowMeter(private_pilots("lte", 1), slice(36))


def plain_responses(samples, pilots, start):
    bodies = samples[160 * MACRO_PILOT_BLOCKS[:, None] + start + np.arange(128)]
    return np.fft.fft(bodies, norm="ortho")[:, ACTIVE] / pilots


def plain_noise(samples, pilots, start, trends=3):
    responses = plain_responses(samples, pilots, start)[:, : len(OWN)]
    return np.linalg.lstsq(np.vander(MACRO_PILOT_BLOCKS, trends), responses)[1] / (6 - trends)


def half_frame(rng, gain=1.0, cell=0.0):
    """Samples and pilots. `cell` is an interferer's power at each place of each block, over the noise."""
    grid = np.zeros((60, 128), complex)
    grid[:, ACTIVE] = 1j ** rng.integers(4, size=(60, 72))
    noise = np.sqrt(NOISE_POWER * (1 + cell)) * complex_normal(rng, 9600).reshape(60, 160)
    samples = np.roll(gain * ofdm.modulate(grid) + noise, 4)
    return samples.ravel().astype(np.complex64), grid[MACRO_PILOT_BLOCKS][:, ACTIVE].astype(np.complex64)


def residual_basis(trends, blocks=MACRO_PILOT_BLOCKS):
    return np.linalg.svd(np.vander(blocks, trends).T)[2][trends:].astype(np.float32)


def read(samples, pilots, first_path=4, trends=3):
    responses = plain_responses(samples, pilots, 32).astype(np.complex64)
    return METER.measure(
        samples, pilots[:, : len(OWN)].copy(), responses, first_path, [residual_basis(trends)]
    )


def sums(half_frames):
    total = PowerSums.empty(len(OWN))
    for reading in (read(*each) for each in half_frames):
        total.add(np.ones(len(OWN), np.float32), reading.noise[8], reading)
    return total


@pytest.mark.parametrize(("first_path", "trends"), [(0, 3), (4, 3), (4, 4)])
def test_each_early_window_measures_what_a_plain_receiver_would(rng, first_path, trends):
    samples, pilots = half_frame(rng, cell=100)
    reading = read(samples, pilots, first_path, trends)
    assert (len(reading.noise), reading.degrees_of_freedom) == (35, 6 - trends)
    for early, noise in enumerate(reading.noise[4:]):
        assert noise == pytest.approx(plain_noise(samples, pilots, first_path + 32 - early, trends), rel=2e-3)


def test_a_late_window_has_a_plain_receivers_mean_and_far_less_scatter(rng):
    """The interferer fills the samples that a late window leaves, so its noise falls before it rises."""
    cell = np.where(np.arange(160) // 2 == 16, 1000, 0)
    half_frames = [half_frame(rng, cell=cell) for _ in range(300)]
    plain = np.array(
        [[plain_noise(*each, 36 + late).mean() for late in (4, 3, 2, 1, 0)] for each in half_frames]
    )
    measured = np.array([read(*each).noise[:5].mean(axis=1) for each in half_frames])
    assert to_db(measured.mean(axis=0)) == pytest.approx(to_db(plain.mean(axis=0)), abs=0.7)
    assert measured[:, 2].mean() < 0.6 * measured[:, 4].mean()

    alone = [half_frame(rng) for _ in range(100)]
    scatter = np.std([[read(*each).noise[3].mean(), plain_noise(*each, 37).mean()] for each in alone], axis=0)
    assert scatter[0] < 0.5 * scatter[1]


def test_a_cell_that_is_silent_around_the_pss_loses_a_late_window_no_less(rng):
    cell = np.zeros((60, 160))
    cell[:, 0] = 1000
    cell[12:15] = 0
    added = [read(*half_frame(rng, gain=0, cell=cell)).noise[3:5].mean(axis=1) for _ in range(200)]
    assert np.mean(added, axis=0) / NOISE_POWER == pytest.approx([1 + 1000 / 128, 1], rel=0.03)


@pytest.mark.parametrize("gain", [0.8, 1.25])
def test_a_fade_in_the_quiet_frames_is_not_put_down_to_the_cell(rng, gain):
    """The cell adds 7.8 times the noise to the late windows, and the macro 2.9 times it for each sample."""
    cell = np.where(np.arange(160) == 0, 1000, 0)
    quiet = sums(half_frame(rng, gain) for _ in range(40))
    disturbed = sums(half_frame(rng, cell=cell) for _ in range(40))
    losses_db = Loss.between(quiet, disturbed).by_window_db.mean(axis=1)
    baseline = np.mean([plain_noise(*half_frame(rng), 37).mean() for _ in range(300)]) / NOISE_POWER
    assert losses_db[3:5] == pytest.approx(to_db(np.array([1 + 1000 / 128 / baseline, 1])), abs=0.35)
    assert abs(to_db(quiet.window_noise[3].mean() / 40 / NOISE_POWER / baseline)) > 1


def test_subcarriers_are_measured_alike_however_many_a_user_has(rng):
    samples, pilots = half_frame(rng, cell=100)
    responses = plain_responses(samples, pilots, 32).astype(np.complex64)
    meter = WindowMeter(private_pilots("lte", 1), slice(14))
    few = meter.measure(samples, pilots[:, :14], responses, 4, [residual_basis(3)])
    np.testing.assert_array_equal(few.noise, read(samples, pilots).noise[:, :14])


def test_the_sums_are_the_plain_ones(rng):
    half_frames = [half_frame(rng) for _ in range(5)]
    total, readings = sums(half_frames), [read(*each) for each in half_frames]
    noises = np.array([reading.noise for reading in readings], float)
    counts = np.arange(2, 6)[:, None]
    relative = counts * (noises / noises.cumsum(axis=0)).mean(axis=2)[1:] - 1
    assert total.signal == pytest.approx(5)
    assert total.noise == pytest.approx(noises[:, 8].sum(axis=0))
    assert total.noise_products == pytest.approx(noises[:, 8].T @ noises[:, 8])
    assert total.window_noise == pytest.approx(noises.sum(axis=0))
    assert total.window_scatter == pytest.approx((relative**2 * counts / (counts - 1)).sum(axis=0))
    assert total.overrun == pytest.approx(sum(reading.overrun for reading in readings))
