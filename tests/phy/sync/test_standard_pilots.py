"""Tracking and measuring by CRS, on a standard cell with random data."""

import numpy as np
import pytest

from phy import lte, ofdm
from phy.arrays import complex_normal, from_db, mean_power, to_db
from phy.lte.grid import broadcast_grid
from phy.receivers.pilot_meter import PilotMeter
from phy.receivers.tones import ToneCanceller
from phy.receivers.windows import WindowMeter
from phy.sync.clock import MacroClock
from phy.sync.tracking import Lock, Tracker
from phy.waveform.frame import DOWNLINK_BLOCKS
from phy.waveform.pilots import standard_pilots

ACTIVE, ECHOES = np.r_[-36:0, 1:37], np.array([0, 0, 0, 0, 0.8, 0.5j, 0, -0.33])


def heard(rng, half_frame, cell_id=1, snr_db=25):
    frame, half = divmod(half_frame, 2)
    data = np.zeros((120, 128), complex)
    data[np.r_[DOWNLINK_BLOCKS, DOWNLINK_BLOCKS + 60][:, None], ACTIVE] = complex_normal(rng, (88, 72))
    grid = np.where(lte.reserved_elements(cell_id), broadcast_grid(cell_id, frame), data)
    sent = ofdm.modulate(grid[60 * half :][:60]).ravel()
    noise = from_db(-snr_db) ** 0.5 * complex_normal(rng, 9600)
    return (np.convolve(sent, ECHOES)[:9600] + noise).astype(np.complex64)


@pytest.mark.parametrize("cell_id", [0, 1, 2, 3, 304, 503])
def test_the_pilots_show_the_channel_on_every_third_subcarrier(rng, cell_id):
    pilots = standard_pilots(cell_id)
    assert pilots.subcarriers.tolist() == ACTIVE[cell_id % 3 :: 3].tolist()
    for number in (0, 7):
        responses = pilots.responses(heard(rng, number, cell_id, snr_db=100), number)
        np.testing.assert_allclose(
            responses, np.tile(np.fft.fft(ECHOES, 128)[pilots.subcarriers], (6, 1)), atol=1e-3
        )


def test_the_meters_read_the_true_noise_and_an_interferer_that_pauses_for_cell_search(rng):
    pilots, readings = standard_pilots(1), []
    meter = PilotMeter(pilots, ACTIVE)
    windows = WindowMeter(pilots, meter.own)
    for number in range(60):
        interference = np.zeros((60, 160), np.complex64)  # which windows from 20 samples early reach
        interference[np.setdiff1d(DOWNLINK_BLOCKS, [12, 13, 14]), 16] = 128**0.5 * 1j ** rng.integers(
            4, size=41
        )
        samples = heard(rng, number, snr_db=10) + interference.ravel()
        signal, noise = meter.measure(responses := pilots.responses(samples, number))
        by_window = windows.measure(samples, pilots.symbols(number), responses, 4, meter.residual_bases).noise
        readings.append([signal, noise, by_window[4 + 19], by_window[4 + 20]])
    signal, *noises = np.mean(readings, axis=0)
    assert signal == pytest.approx(
        np.abs(np.fft.fft(ECHOES, 128)[pilots.subcarriers]) ** 2, abs=0.03, rel=0.08
    )
    assert np.mean(noises, axis=1) == pytest.approx([0.1, 0.1, 1.1], rel=0.06)


@pytest.mark.parametrize(("snr_db", "afterwards", "lock"), [(0, -99, Lock.MASKED), (20, None, Lock.MISSING)])
def test_a_tracker_tells_a_masked_macro_from_one_that_has_gone(rng, snr_db, afterwards, lock):
    pilots = standard_pilots(1)
    tracker = Tracker(MacroClock(0, 0.0, 28_160, free_running=True), "lte", pilots)
    for number in range(20):
        tracker.observe(pilots.responses(heard(rng, number, snr_db=snr_db), number))
        assert tracker.lock is Lock.TRACKING
    noise = (3 if afterwards else 0.1) * complex_normal(rng, 9600)
    tracker.observe(pilots.responses(noise.astype(np.complex64), 20))
    assert tracker.lock is lock


def test_fading_tones_are_followed_by_the_crs(rng):
    air, times_s = np.array([heard(rng, number) for number in range(40)]), np.arange(40 * 9600) / 1.92e6
    rays_hz = np.repeat([-27_000, 31_500], 6) + 70 * np.cos(np.pi * rng.random(12))
    tones = sum(0.07 * np.exp(2j * np.pi * (hz * times_s + rng.random())) for hz in rays_hz)

    def left_db(cell_id):
        canceller = ToneCanceller(standard_pilots(cell_id))
        cleaned = [canceller.cancel(each, n) for n, each in enumerate(air + tones.reshape(40, -1))]
        return to_db(mean_power((cleaned - air)[20:].reshape(-1, 60, 160)[:, DOWNLINK_BLOCKS])) + 25

    assert left_db(1) == pytest.approx(-18, abs=3)
    assert left_db(7) > -14  # another cell's CRS
