import numpy as np
import pytest

from phy.arrays import complex_normal, from_db, mean_power, to_db
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.receivers.tones import ToneCanceller
from phy.waveform.frame import DOWNLINK_BLOCKS
from phy.waveform.macro import MacroTransmitter
from phy.waveform.pilots import private_pilots
from phy.waveform.uplink import build_slot, slot_start_sample

NOISE_DB, PILOTS = -25, private_pilots("lte", 1)
ONE_CELL_HZ = [0, -9065, 16_441, 20_220]
FOUR_CELLS_HZ = [*ONE_CELL_HZ, -22_100, -15_000, -8300, 3100, 7500, 12_900]
TIMES_S = np.arange(HALF_FRAME_SAMPLES) / SAMPLE_RATE_HZ


@pytest.fixture(scope="module")
def air():
    """Half-frames with no tones: the macro through echoes, a loud uplink, a faint one, and noise."""
    rng, transmitter, half_frames = np.random.default_rng(200), MacroTransmitter("lte", 1, macro_users=1), []
    for number in range(48):
        sent = transmitter.half_frame(number, [complex_normal(rng, transmitter.capacity(number, 0))]).copy()
        for slot, gain in [(0, 1), (6, 0.03)]:
            uplink = build_slot("lte", slot, rng.integers(2, size=8, dtype=np.uint8))
            sent[slot_start_sample(slot) :][: len(uplink)] += gain * uplink
        heard = np.convolve(sent, [0, 0, 0, 0, 0.8, 0.5j, 0, -0.3])[:HALF_FRAME_SAMPLES]
        half_frames.append(heard + from_db(NOISE_DB) ** 0.5 * complex_normal(rng, HALF_FRAME_SAMPLES))
    return np.array(half_frames, np.complex64)


def leaks(rng, frequencies_hz, level_db, doppler_hz=0, half_frames=48):
    """[half-frame, sample]. Each is a sum of rays, so that it fades by itself."""
    rays = 8 if doppler_hz else 1
    rays_hz = np.repeat(frequencies_hz, rays).astype(float)
    rays_hz += doppler_hz * np.cos(2 * np.pi * rng.random(len(rays_hz)))
    turns = np.outer(np.arange(half_frames) * HALF_FRAME_SAMPLES / SAMPLE_RATE_HZ, rays_hz)
    starts = np.exp(2j * np.pi * (turns + rng.random(len(rays_hz)))) * (from_db(level_db) / rays) ** 0.5
    return (starts @ np.exp(2j * np.pi * np.outer(rays_hz, TIMES_S))).astype(np.complex64)


def left_db(cleaned, air):
    """Over the noise, in the downlink, where nothing but the pilots shows the tones."""
    return to_db(mean_power((np.array(cleaned) - air).reshape(-1, 60, 160)[:, DOWNLINK_BLOCKS])) - NOISE_DB


def cancel(half_frames, canceller=None):
    canceller = canceller or ToneCanceller(PILOTS)
    return [canceller.cancel(samples, number) for number, samples in enumerate(half_frames)]


def test_samples_without_tones_are_handed_back_untouched(air):
    half_frames = list(air)
    assert all(cleaned is given for cleaned, given in zip(cancel(half_frames), half_frames, strict=True))


@pytest.mark.parametrize(
    ("frequencies_hz", "level_db", "doppler_hz", "expected_db"),
    [
        (ONE_CELL_HZ, -30, 0, -22),
        (ONE_CELL_HZ, -15, 0, -16),
        (ONE_CELL_HZ, -30, 70, -14),
        (ONE_CELL_HZ, -15, 70, -6),
        (FOUR_CELLS_HZ, -30, 0, -14),
        (FOUR_CELLS_HZ, -30, 70, -8),
    ],
)
def test_tones_are_found_and_sunk_under_the_noise(
    rng, air, frequencies_hz, level_db, doppler_hz, expected_db
):
    heard, canceller = air + leaks(rng, frequencies_hz, level_db, doppler_hz), ToneCanceller(PILOTS)
    assert left_db(heard[24:], air[24:]) > 0
    assert left_db(cancel(heard, canceller)[24:], air[24:]) == pytest.approx(expected_db, abs=3)
    np.testing.assert_allclose(canceller.frequencies_hz, sorted(frequencies_hz), atol=25 + doppler_hz)


def test_fading_tones_are_followed_by_the_macros_pilots(rng, air):
    heard = air + leaks(rng, ONE_CELL_HZ[1:], -15, doppler_hz=70)  # no pilot lies at 0 Hz
    with_wrong_pilots = cancel(heard, ToneCanceller(private_pilots("lte", cell_id=2)))
    assert left_db(with_wrong_pilots[24:], air[24:]) > left_db(cancel(heard)[24:], air[24:]) + 4


def test_retuning_the_receiver_does_not_lose_the_tones(rng, air):
    def after_a_step(told_hz):
        canceller = ToneCanceller(PILOTS)
        cancel(air[:21] + before, canceller)
        return left_db(canceller.cancel(air[21] + after, 21, told_hz), air[21])

    before = leaks(rng, ONE_CELL_HZ, -15, half_frames=21)
    after = leaks(rng, np.subtract(ONE_CELL_HZ, 200), -15, half_frames=1)[0]
    assert after_a_step(told_hz=200) < -10 < 0 < after_a_step(told_hz=0)


def test_a_tone_that_stops_is_forgotten(rng, air):
    canceller = ToneCanceller(PILOTS)
    cancel(air + leaks(rng, [7000], -30), canceller)
    assert len(canceller.frequencies_hz) == 1
    for _ in range(3):
        cancel(air, canceller)
    samples = air[0]
    assert canceller.cancel(samples, 0) is samples


@pytest.mark.parametrize("upset", [0, np.nan, np.inf, 1e3])
def test_a_dropout_or_a_burst_does_no_lasting_harm(rng, air, upset):
    heard = air[:32] + leaks(rng, ONE_CELL_HZ, -30, half_frames=32)
    heard[24] = upset * complex_normal(rng, HALF_FRAME_SAMPLES) if np.isfinite(upset) else upset
    assert left_db(cancel(heard)[25:], air[25:32]) < -17
