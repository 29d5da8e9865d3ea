"""A macro user's figures against an interferer of known strength, with no emulator in between."""

from functools import cache

import numpy as np
import pytest

from phy.arrays import complex_normal, to_db
from phy.numerology import FRAME_SAMPLES, HALF_FRAME_SAMPLES
from radios.scenario import load_scenario
from radios.stations import MacroBase, MacroUser

LEAD, FRAMES, NOISE_POWER = 28_160, 48, 0.01
SETTINGS = ["air.profile=lte", "macro.users=2", "macro.settle_frames=10"]
SCENARIO = load_scenario("paper", SETTINGS)


@cache
def downlink():
    """From the start of frame 0."""
    sent = MacroBase(SCENARIO, LEAD).process(np.zeros((FRAMES + 24) * FRAME_SAMPLES, np.complex64))
    return sent[np.flatnonzero(sent)[0] + 8 :][: (FRAMES + 20) * FRAME_SAMPLES]


def result(seed, interference, change=lambda samples: None, scenario=SCENARIO):
    """`interference` gives each half-frame's over the noise, by its number. Quiet frames get none."""
    numbers = np.arange(len(downlink()) // HALF_FRAME_SAMPLES)
    powers = NOISE_POWER * (1 + np.where(numbers // 2 % 8, interference(numbers), 0))
    noise = np.random.default_rng(seed).standard_normal(2 * len(downlink()), np.float32).view(np.complex64)
    samples = downlink() + noise * np.repeat(np.sqrt(powers / 2).astype(np.float32), HALF_FRAME_SAMPLES)
    change(samples)
    user = MacroUser(scenario, 0, LEAD, frames=FRAMES)
    user.process(samples)
    assert user.done
    return user.result() | {"shown_db": user.status().worst_window_loss_db}


def test_the_loss_is_that_of_a_known_interferer_and_its_error_is_the_scatter_over_seeds():
    users = [result(seed, lambda _: 1.0) for seed in range(40)]
    for field, error, truth in [
        ("loss_db", "loss_error_db", to_db(2)),
        ("worst_window_loss_db", "worst_window_loss_error_db", to_db(2)),
        ("interference_over_noise", "interference_over_noise_error", 1),
    ]:
        values, errors = np.array([[user[field], user[error]] for user in users]).T
        assert values.mean() == pytest.approx(truth, abs=0.06)
        assert errors.mean() / values.std(ddof=1) == pytest.approx(1, abs=0.3)
    assert np.mean([user["loss_by_window_db"] for user in users], axis=0) == pytest.approx(3.01, abs=0.08)
    assert np.mean([user["sinr_db"] for user in users]) == pytest.approx(20 - 3.01, abs=0.06)


def add_pulses(samples, place, rng):
    """30 dB over the noise, at one place of each block but those of quiet frames."""
    pulses = samples[160 - 8 + place :: 160]  # from block 1
    is_on = (1 + np.arange(len(pulses))) // 120 % 8 > 0
    pulses += is_on * np.sqrt(1000 * NOISE_POWER) * complex_normal(rng, len(pulses))


def test_windows_count_from_the_first_path_and_not_from_a_stronger_echo(rng):
    def add_echoes_and_pulses(samples):
        samples[:] = 0.5 * samples + 0.8j * np.roll(samples, 3) + 0.35 * np.roll(samples, 9)
        add_pulses(samples, 20, rng)

    losses_db = result(6, lambda _: 0, add_echoes_and_pulses)["loss_by_window_db"]
    assert np.argmax(np.greater(losses_db, losses_db[16] - 3)) == 32 - 20


@pytest.mark.parametrize(
    ("windows", "place", "worst", "loss_db"),
    [
        ('"off"', 20, [4], 0),
        ("[-1,11]", 20, range(-1, 12), 0),
        ("[-1,12]", 20, [12], to_db(1 + 1000 / 128)),
        ("[0,16]", 0, range(17), 0),
        ("[-1,16]", 0, [-1], to_db(1 + 1000 / 128 / (1 + 2 * 72 / 128**2 / NOISE_POWER))),
    ],
)
def test_the_worst_window_is_of_the_protected_ones(rng, windows, place, worst, loss_db):
    """An interferer at one place of the prefix. A late window also has the macro's next block for noise."""

    scenario = load_scenario("paper", [*SETTINGS, f"small.protected_windows={windows}"])
    user = result(5, lambda _: 0, lambda samples: add_pulses(samples, place, rng), scenario)
    assert user["worst_window"] in worst
    assert user["worst_window_loss_db"] == pytest.approx(loss_db, abs=0.35)
    by_window = user["loss_by_window_db"] + user["loss_by_late_window_db"]
    assert (len(by_window), by_window[user["worst_window"]]) == (35, user["worst_window_loss_db"])
    assert user["shown_db"] == pytest.approx(loss_db, abs=0.35)
    assert 0.08 < user["worst_window_loss_error_db"] < 0.3


def test_the_error_grows_with_noise_that_all_subcarriers_share(rng):
    """Here the phase jumps from block to block, which is one random value for them all."""

    def add_jitter(samples):
        samples *= np.repeat(np.exp(0.2j * rng.standard_normal(len(samples) // 160)), 160)

    users = [result(seed, lambda _: 100, add_jitter) for seed in range(16)]
    errors_db = np.mean([user["loss_error_db"] for user in users])
    assert errors_db > 3 * result(0, lambda _: 100)["loss_error_db"]
    assert errors_db / np.std([user["loss_db"] for user in users], ddof=1) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("loud_db", [20, 35, 60])
def test_the_half_frames_that_drown_the_macro_count(loud_db):
    """One frame in eight is far louder than the macro, and the other six are at twice the noise."""
    user = result(1, lambda numbers: np.where(numbers // 2 % 8 == 3, 10 ** (loud_db / 10), 1))
    assert user["loss_db"] == pytest.approx(to_db(1 + (10 ** (loud_db / 10) + 6) / 7), abs=0.4)
    assert (user["loss_half_frames"], user["missed_half_frames"]) == (2 * FRAMES * 7 // 8, 0)


def test_silent_half_frames_do_not_dilute_the_loss():
    user = result(2, lambda numbers: np.where(numbers > 100, 9, 0))
    assert user["loss_db"] == pytest.approx(10, abs=0.4)
    assert user["if_all_sent"]["loss_db"] < 7


def test_without_a_cell_there_is_no_loss_but_a_reason():
    user = result(3, lambda _: 0)
    assert user["loss_db"] is user["loss_by_window_db"] is user["interference_over_noise"] is None
    assert user["worst_window"] is user["worst_window_loss_db"] is user["shown_db"] is None
    assert user["loss_note"] == "it heard no small cell"
    assert np.mean(user["sinr_db"]) == pytest.approx(20, abs=0.2)


def test_a_burst_in_a_quiet_frame_does_not_spoil_the_baseline(rng):
    def add_burst(samples):
        samples[32 * FRAME_SAMPLES :][:HALF_FRAME_SAMPLES] += complex_normal(rng, HALF_FRAME_SAMPLES)

    assert result(4, lambda _: 1.0, add_burst)["loss_db"] == pytest.approx(3.01, abs=0.4)
