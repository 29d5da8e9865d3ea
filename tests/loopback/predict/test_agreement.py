"""Measured beside predicted loss. `python -m benchmarks.predictions` does the same for 50 scenarios."""

import numpy as np
import pytest

from benchmarks.predictions import draw_scenario, tolerance_db
from loopback import Network
from loopback.predict import predict
from radios.scenario import load_scenario


def macro_users(scenario, *overrides, seed=0, frames=48):
    results = Network(load_scenario(scenario, overrides), seed, frames).run(limit_s=2)
    return [result for name, result in results.items() if name.startswith("mue")]


def test_over_random_scenarios(tmp_path):
    rng, pairs, notes = np.random.default_rng(0), [], []
    for seed in range(9):
        base, overrides = draw_scenario(rng, tmp_path)
        for user in macro_users(base, *overrides, seed=seed):
            if None in (pair := (user["loss_db"], user["predicted_loss_db"])):
                notes.append(user["prediction_note"] or user["loss_note"])
            else:
                pairs.append(pair)
    assert [pair for pair in pairs if abs(pair[0] - pair[1]) > tolerance_db(pair[1])] == []
    assert np.mean([measured - predicted for measured, predicted in pairs]) == pytest.approx(0, abs=0.1)
    assert min(pairs)[0] < 1 < 15 < max(pairs)[0]
    assert all(notes)
    assert len(pairs) > 2 * len(notes)


@pytest.mark.parametrize(
    "fault",
    [
        "dc_offset_db=-15",
        "iq_phase_deg=8",
        "phase_noise_deg=4",
        "phase_noise_hz=10",
        "adc_bits=6",
        "noise_figure_db.mue0=6",
    ],
)
def test_each_fault_lowers_the_quiet_sinr_and_the_loss_as_predicted(fault):
    plain = ("macro.users=1", "channel.model=flat", "small.precoder=random", "small.power_db=-10")
    (user,) = macro_users("bench-ideal", *plain, f"channel.{fault}")
    margin_db = 0.2 + 2.5 * user["loss_error_db"]  # a free-running LO is one random value for all subcarriers
    quiet_db = np.mean(user["quiet_sinr_db"])
    assert 22 > quiet_db == pytest.approx(np.mean(user["predicted_quiet_sinr_db"]), abs=margin_db)
    assert user["loss_db"] == pytest.approx(user["predicted_loss_db"], abs=margin_db)


def test_a_cell_with_no_user_is_predicted_without_that_users_leaked_carrier():
    settings = ["macro.users=1", "macro.settle_frames=16", "small.test_signal=true", "small.precoder=blind"]
    network = Network(load_scenario("bench", settings), seed=1, frames=24)
    network.stop("sue0")
    results = network.run(limit_s=2)
    user = results["mue0"]
    assert user["worst_window_loss_db"] == pytest.approx(user["predicted_worst_window_loss_db"], abs=0.6)
    with_user = predict(load_scenario("bench", settings), 1, results | {"sue0": {}})["mue0"]
    misses_db = [
        abs(np.subtract(user["quiet_sinr_db"], each["predicted_quiet_sinr_db"])) for each in (user, with_user)
    ]
    assert misses_db[0].max() < 3 < misses_db[1].max()


@pytest.mark.parametrize(
    ("overrides", "why"),
    [
        (["channel.doppler_hz=1"], "fades"),
        (["channel.adc_bits=12", "channel.adc_headroom_db=6"], "clips"),
        (["channel.snr_db=70", "small.precoder=random"], "emulator's own errors"),
        (["channel.path_gain_db.sbs0-mue0=-100"], "no small cell sent"),
    ],
)
def test_a_prediction_that_does_not_apply_is_withheld_with_the_reason(overrides, why):
    (user,) = macro_users("bench-ideal", "macro.users=1", *overrides, frames=16)
    assert user["predicted_loss_db"] is user["predicted_loss_by_window_db"] is None
    assert why in user["prediction_note"]
