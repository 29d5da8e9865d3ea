"""The tracker and the macro receiver, on pilots that come through rays drawn here."""

import numpy as np
import pytest

from phy.arrays import complex_normal, from_db, to_db
from phy.numerology import HALF_FRAME_S, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers
from phy.receivers.macro import MacroReceiver
from phy.sync.clock import MacroClock
from phy.sync.doppler import DopplerMeter
from phy.sync.tracking import Lock, Tracker
from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots

SNR_DB, PILOTS = 25, private_pilots("lte", 1)
DELAYS_SAMPLES, POWERS = np.array([4, 4.6, 6.1, 7.3]), np.array([0.5, 0.3, 0.15, 0.05])
PILOT_TIMES_S = (MACRO_PILOT_BLOCKS + 0.6) * 160 / SAMPLE_RATE_HZ


class Rays:
    def __init__(self, doppler_hz, snr_db=SNR_DB, seed=200):
        self._rng, self._noise = np.random.default_rng(seed), from_db(-snr_db) ** 0.5
        self._shifts_hz = doppler_hz * np.cos(2 * np.pi * (np.arange(16) + self._rng.random((4, 1))) / 16)
        self._amplitudes = np.exp(2j * np.pi * self._rng.random((4, 16))) * np.sqrt(POWERS / 16)[:, None]

    def responses(self, half_frame, late_samples=0.0):
        times_s = half_frame * HALF_FRAME_S + PILOT_TIMES_S[:, None, None]
        gains = (self._amplitudes * np.exp(2j * np.pi * self._shifts_hz * times_s)).sum(axis=2)
        paths = np.exp(-2j * np.pi * np.outer(DELAYS_SAMPLES + late_samples, active_subcarriers("lte")) / 128)
        return (gains @ paths + self._noise * complex_normal(self._rng, (6, 72))).astype(np.complex64)


def ignore_doppler(monkeypatch):
    monkeypatch.setattr(DopplerMeter, "observe", lambda self, responses: None)


def errors_of_a_clock(rays, half_frames, ppm=2):
    """In Hz and in samples, and whether it tracked, [3, half-frame]. It starts 90 Hz off."""
    clock = MacroClock(0, 0.0, 28_160, free_running=True, offset_hz=90.0)
    tracker, turns, errors = Tracker(clock, "lte", PILOTS), 0.0, []
    for half_frame in range(half_frames):
        late_samples = half_frame * HALF_FRAME_SAMPLES * (1 + ppm * 1e-6) - clock.start_sample
        turned = turns - clock.offset_hz * (PILOT_TIMES_S - HALF_FRAME_S / 2)
        responses = rays.responses(half_frame, late_samples) * np.exp(2j * np.pi * turned)[:, None]
        tracker.observe(responses.astype(np.complex64))
        tracker.advance()
        turns -= clock.offset_hz * HALF_FRAME_S
        errors.append([clock.offset_hz, late_samples, tracker.lock is Lock.TRACKING])
    return np.transpose(errors)


def track(rays):
    hz, samples, tracked = errors_of_a_clock(rays, 300)[:, 100:]
    return np.sqrt(np.mean(hz**2)), samples.std(), tracked.mean()


def measured_sinr_db(rays):
    receiver = MacroReceiver("lte", 1, 1, user=0)
    signal, noise = np.mean([receiver.measure(rays.responses(each)) for each in range(300)][50:], axis=(0, 2))
    return to_db(signal / noise)


def test_the_clock_holds_still_at_70_hz(monkeypatch):
    error_hz, error_samples, tracked = track(Rays(70))
    assert error_hz < 10
    assert error_samples < 0.1
    assert tracked > 0.98
    ignore_doppler(monkeypatch)
    assert track(Rays(70))[0] > 20


def test_a_clock_that_has_fallen_behind_in_fast_fading_catches_up(monkeypatch):
    """In about one start of twenty, the first fades leave the clock's rate far off."""

    def error_samples():
        return np.abs([errors_of_a_clock(Rays(70, seed=seed), 40, ppm=40)[1, -1] for seed in range(20)]).max()

    assert error_samples() < 0.6
    monkeypatch.setattr(Tracker, "_last_late", property(lambda _: 0.0, lambda *_: None), False)
    assert error_samples() > 3


def test_a_macro_user_reads_the_true_snr_at_70_hz(monkeypatch):
    assert measured_sinr_db(Rays(70)) == pytest.approx(SNR_DB, abs=0.3)
    ignore_doppler(monkeypatch)
    assert measured_sinr_db(Rays(70)) < SNR_DB - 0.7


@pytest.mark.parametrize("doppler_hz", [0, 5])
def test_slow_channels_are_handled_exactly_as_without_the_meter(monkeypatch, doppler_hz):
    with_meter = track(Rays(doppler_hz)), measured_sinr_db(Rays(doppler_hz))
    ignore_doppler(monkeypatch)
    assert (track(Rays(doppler_hz)), measured_sinr_db(Rays(doppler_hz))) == with_meter


@pytest.mark.parametrize(("doppler_hz", "snr_db"), [(0, -5), (0, 5), (0, 25), (70, 5), (70, 25)])
def test_noise_and_a_wandering_phase_are_not_taken_for_fading(rng, doppler_hz, snr_db):
    rays, meter, verdicts = Rays(doppler_hz, snr_db), DopplerMeter(PILOTS), []
    for half_frame in range(100):
        meter.observe(
            rays.responses(half_frame) * np.exp(2j * np.pi * rng.random((6, 1))).astype(np.complex64)
        )
        verdicts.append(meter.fast)
    assert all(verdicts[30:]) if doppler_hz else not any(verdicts)
