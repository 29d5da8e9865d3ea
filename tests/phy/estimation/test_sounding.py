"""From a user's uplink slot to the channel that its FFT window sees."""

import numpy as np
import pytest

from phy.arrays import complex_normal, to_db
from phy.channels import draw_link
from phy.estimation import delay_profile
from phy.estimation.delay_profile import TAP_DELAYS, fit_paths, tones
from phy.estimation.sounding import SoundedChannel
from phy.numerology import HALF_FRAME_SAMPLES, active_subcarriers
from phy.receivers.uplink import Uplink
from phy.waveform.frame import UPLINK_SLOTS, UplinkSchedule
from phy.waveform.uplink import build_slot, slot_start_sample

NOISE = 1e-3


def response_of(link, profile, delay=0.0):
    return (
        tones(active_subcarriers(profile), link.first_delay + np.arange(len(link.taps)) + delay) @ link.taps
    )


def noisy(response, rng, noise_power=NOISE):
    phase = np.exp(2j * np.pi * rng.random())
    return phase * response + np.sqrt(noise_power) * complex_normal(rng, len(response))


@pytest.mark.parametrize(
    ("model", "rms_samples"), [("flat", 0.1), ("epa", 0.2), ("etu", 0.4), ("rayleigh", 0.5)]
)
def test_the_first_path_is_found_well_within_the_ffts_resolution(rng, model, rms_samples):
    errors = []
    for _ in range(40):
        delay = rng.uniform(-3, 6)
        response = response_of(draw_link(model, rng, "pluto"), "lte", delay)
        fit = fit_paths(noisy(response, rng), NOISE, "lte")
        assert fit.is_long == (model == "rayleigh")
        errors.append(fit.first_path_samples - delay)
    assert np.sqrt(np.mean(np.square(errors))) < rms_samples


def test_a_strong_first_path_is_not_put_early_by_its_weak_echoes(rng, monkeypatch):
    """The error counts twice in a small cell's idea of a macro user's window."""
    delays, gains = np.array([4, 7.1, 8.4, 13.6]), np.array([1, 0.15, 0.15, 0.1])
    paths = tones(active_subcarriers("lte"), delays) * gains
    responses = [noisy(paths @ np.exp(2j * np.pi * rng.random(4)), rng) for _ in range(30)]

    def mean_error():
        return np.mean([fit_paths(response, NOISE, "lte").first_path_samples - 4 for response in responses])

    assert abs(mean_error()) < 0.2
    monkeypatch.setattr(delay_profile, "_SLOW_DECAYS", ())
    assert mean_error() < -0.45


def test_the_papers_one_clean_window_is_found_despite_a_weak_first_tap(rng):
    link = draw_link("rayleigh", rng)
    link.taps[-link.first_delay] = 0.02
    assert fit_paths(noisy(response_of(link, "full", -2), rng), NOISE, "full").first_path_samples == -2


@pytest.mark.parametrize(("profile", "model", "late"), [("full", "rayleigh", 2), ("lte", "flat", 1.5)])
def test_timing_enters_reciprocity_with_the_opposite_sign(rng, profile, model, late):
    link = draw_link(model, rng)
    channel = SoundedChannel(profile, noisy(response_of(link, profile, late), rng), NOISE)
    estimate = channel.link(early_samples=0, sending_delay=4, age_soundings=1)
    found = tones(active_subcarriers(profile), TAP_DELAYS) @ estimate.taps

    def likeness(delay):
        expected = response_of(link, profile, 4 + delay)
        return abs(np.vdot(found, expected)) / np.linalg.norm(found) / np.linalg.norm(expected)

    assert likeness(-late) > 0.995
    assert likeness(late) < 0.5


def test_a_still_channel_is_averaged_and_its_error_is_known(rng):
    response = response_of(draw_link("rayleigh", rng), "full")
    channel = SoundedChannel("full", noisy(response, rng), NOISE)
    for _ in range(15):
        channel.update(noisy(response, rng), NOISE)
    turned = channel.response * np.exp(1j * np.angle(np.vdot(channel.response, response)))
    assert channel.drift_power == 0
    assert channel.error_power == pytest.approx(NOISE / 16)
    assert to_db(np.mean(np.abs(turned - response) ** 2) / channel.error_power) == pytest.approx(0, abs=1)


def test_a_moving_channel_grows_uncertain_with_age(rng):
    start, direction = (response_of(draw_link("etu", rng), "lte") for _ in range(2))
    channel = SoundedChannel("lte", start, NOISE)
    for step in range(1, 12):
        channel.update(noisy(start + 0.1 * step * direction, rng), NOISE)
    fresh, stale = (
        np.trace(channel.link(early_samples=0, sending_delay=4, age_soundings=age).error_covariance).real
        for age in (0, 5)
    )
    assert channel.has_moved_from(start, NOISE)
    assert stale - fresh == pytest.approx(25 * 0.01 * np.mean(np.abs(direction) ** 2), rel=0.5)


@pytest.mark.parametrize("profile", ["full", "lte"])
def test_a_slot_is_heard_and_decoded_and_its_empty_neighbours_are_not(rng, profile):
    bits = rng.integers(0, 2, 43, dtype=np.uint8)
    samples = np.zeros(HALF_FRAME_SAMPLES, complex)
    samples[slot_start_sample(3) :][:320] = build_slot(profile, 9, bits)
    samples = np.convolve(samples, draw_link("rayleigh", rng).clean_taps())[:HALF_FRAME_SAMPLES]
    uplink = Uplink(samples + np.sqrt(0.5) * complex_normal(rng, len(samples)), profile, 0)

    assert uplink.noise_power() == pytest.approx(0.5, rel=0.35)
    heard = [uplink.is_heard(uplink.response(slot, 9), 0.5) for slot in range(UPLINK_SLOTS)]
    assert heard == [slot == 3 for slot in range(UPLINK_SLOTS)]
    np.testing.assert_array_equal(uplink.feedback(3, 9, 43), bits)
    assert uplink.feedback(3, 10, 43) is None
    assert uplink.feedback(4, 9, 43) is None


@pytest.mark.parametrize("macro_users", range(1, 9))
def test_every_user_has_a_slot_of_its_own(macro_users):
    schedule = UplinkSchedule(macro_users)
    turns = [(schedule.macro_slots(half_frame), schedule.small_slots(half_frame)) for half_frame in range(8)]
    for macro, small in turns:
        slots = [*macro.values(), *small.values()]
        assert len(set(slots)) == len(slots)
        assert set(slots) <= set(range(UPLINK_SLOTS))
    assert {user for macro, _ in turns[:2] for user in macro} == set(range(macro_users))
    assert {user for _, small in turns for user in small} == set(range(16))
