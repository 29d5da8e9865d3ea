"""The study's numbers against the dense equations, the general evaluator, theory and outside values."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.dense_study import DenseNetwork
from loopback.study import Setting, general, point
from loopback.study.draws import Draw
from loopback.study.statistics import half_width, paired_ratio
from loopback.study.trials import run_trials
from phy.arrays import power
from phy.precoding import SCHEMES, blind
from radios.scenario import load_scenario
from radios.scenario.theta import auto_streams

SHORT = {"model": "epa", "filter": "pluto", "profile": "lte", "macro_users": 2}


@pytest.mark.parametrize("strategy", ["a", "b", "tdma"])
@pytest.mark.parametrize("training", [0, 0.05])
def test_equals_the_dense_equations(strategy, training):
    setting = Setting(cells=5, snr_db=10, alpha=0.5, strategy=strategy, training=training)
    thetas = [32, 1, 7, 26]  # five cells fill 128 outputs between 25 and 26, where the method changes
    ours = run_trials([replace(setting, streams=streams) for streams in thetas], 3, range(1))[0]
    dense = DenseNetwork(Draw(setting, 3, 0), setting)
    np.testing.assert_allclose(ours[:, :4], [dense.rates(streams) for streams in thetas], rtol=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cells": 1, "strategy": "b", "macro_power": "uniform"},
        {"receiver": "block", "streams": 32},
        {"receiver": "block", "strategy": "tdma", "streams": 32, "training": 0.01},
        {"model": "etu", "strategy": "b", "streams": 20, "path_gains_db": (("sue1-sbs0", 10),)},
        {**SHORT, "receiver": "block", "training": 0.01, "timing_error_samples": 1},
    ],
)
def test_the_shortcuts_equal_the_block_model_with_the_links_precoder(changes):
    setting = Setting(**{"cells": 2} | changes)
    fast, general = run_trials([setting, replace(setting, precoder="phy.precoding:cia")], 1, range(1))[0]
    np.testing.assert_allclose(fast, general, rtol=1e-7, atol=1e-10)


def test_a_setting_comes_out_the_same_in_any_company():
    base = Setting(cells=2)
    changes = [{"snr_db": 0}, {"alpha": 0}, {"power_db": 3}, {"training": 0.1}, {"cells": 3}, {"streams": 9}]
    changes += [{"profile": "lte"}, {"macro_power": "uniform"}, {"receiver": "block"}, {"model": "eva"}]
    changes += [{"training": 0.1, "snr_db": 0}, {"strategy": "b"}, {"precoder": "random"}, {}]
    settings = [replace(base, **change) for change in changes]
    apart = np.hstack([run_trials([setting], 0, range(4, 5)) for setting in settings])
    np.testing.assert_allclose(run_trials(settings, 0, range(4, 5)), apart, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("row", range(6))
def test_agrees_with_the_outside_reference(outside_data, row):
    expected = json.loads((outside_data / "study_reference.jsonl").read_text().splitlines()[row])
    setting = Setting(**{key: value for key, value in expected.items() if hasattr(Setting, key)})
    ours = point(setting, precision=0.018).as_json()
    for name in ("macro_alone_rate", "macro_rate", "small_rate_per_subcarrier", "small_rate_logdet"):
        assert ours[name] == pytest.approx(expected[name], rel=0.03)


def test_a_flat_channel_gives_shannons_rate_and_the_ofdm_receiver_nothing():
    result = point(Setting(cells=1, model="flat", snr_db=20), trials=2)
    assert result.macro_rate.mean == pytest.approx(0.8 * np.log2(101))
    assert result.small_rate_logdet.mean == pytest.approx(0, abs=1e-9)


def test_cia_spares_the_macro_users_whom_a_random_precoder_ruins():
    assert abs(point(Setting(), trials=2).macro_loss_db.mean) < 1e-9
    assert point(Setting(precoder="random"), trials=2).macro_loss_db.mean > 15


def test_the_bench_remedies_work_where_the_papers_scheme_fails():
    bench = Setting.from_scenario(load_scenario("bench"), training=0.04, timing_error_samples=1)
    mended, paper = point(bench, trials=3), point(replace(bench, precoder="cia", receiver="ofdm"), trials=3)
    assert mended.macro_loss_db.mean < 0.5 < paper.macro_loss_db.mean
    assert mended.small_rate_logdet.mean > max(0.5, 10 * paper.small_rate_logdet.mean)


@pytest.mark.parametrize(
    ("changes", "streams"),
    [
        ({}, 32),
        ({"cells": 4}, 3),
        ({"cells": 4, "strategy": "tdma"}, 32),
        ({"cells": 4, "sharing": "reach"}, 32),
        ({"cells": 4, "model": "rayleigh"}, auto_streams(4, "a", "block")),
        ({"cells": 4, "precoder": "cia"}, auto_streams(4, "a", "block")),
    ],
)
def test_automatic_streams_are_the_links(changes, streams):
    scenario = load_scenario("bench-ideal", ["small.streams=2"])
    assert Setting.from_scenario(scenario, streams="auto", **changes).streams == streams


def test_the_study_gives_the_loss_at_the_worst_protected_window():
    bench = Setting.from_scenario(load_scenario("bench"), model="flat", reciprocity=1)
    lone, blind, paper, four = (
        point(replace(bench, **changes), trials=2)
        for changes in ({}, {"precoder": "blind"}, {"precoder": "cia"}, {"cells": 4})
    )
    assert max(each.macro_loss_db.mean for each in (lone, blind, four)) < 0.3 < 10 < paper.macro_loss_db.mean
    assert 0.45 < blind.small_rate_logdet.mean < lone.small_rate_logdet.mean < 0.8
    assert four.small_rate_logdet.mean == pytest.approx(lone.small_rate_logdet.mean, rel=0.01)


def test_estimates_have_the_mmse_error_and_say_so():
    setting = Setting(cells=12, snr_db=0, training=0.033)  # τ/33 equals the noise, so half of a tap is learnt
    draw = Draw(setting, 0, 0)
    estimate = draw.estimates(setting)[1]
    assert power(estimate.taps - draw.small_to_small.taps).mean() == pytest.approx(0.5 / 33, rel=0.05)
    np.testing.assert_allclose(estimate.variances, 0.5 / 33)


def test_a_path_gain_scales_its_own_link_only():
    plain, faded = (Draw(Setting(path_gains_db=gains), 0, 0) for gains in [(), (("mue1-sbs2", -20),)])
    expected = np.ones((4, 4, 33))
    expected[2, 1] = 0.1
    np.testing.assert_allclose(faded.small_to_macro.taps / plain.small_to_macro.taps, expected)


def test_a_timing_error_is_a_pure_delay_within_its_limit():
    setting = Setting(model="flat", timing_error_samples=1.5)
    links = Draw(setting, 0, 0).small_to_macro
    response = np.fft.fft(links.taps, 128)[..., np.arange(-36, 37)]
    delays = links.first_delay - np.angle(response[..., 1:] / response[..., :-1]) * 128 / (2 * np.pi)
    np.testing.assert_allclose(np.abs(response), 1, atol=0.002)
    assert np.ptp(delays, axis=-1).max() < 0.02
    assert 1 < np.abs(delays - 4).max() <= 1.5


def test_intervals_cover_the_truth_95_times_in_100(rng):
    below = rng.gamma(8, size=(30, 4000))
    above = 0.5 * below + rng.standard_normal(below.shape)
    for samples, truth in [(below, 8), (paired_ratio(above, below), 0.5)]:
        assert np.mean(np.abs(samples.mean(axis=0) - truth) < half_width(samples)) == pytest.approx(
            0.95, abs=0.012
        )


def test_a_fixed_precoder_that_is_kept_gives_what_designing_it_for_each_cell_does():
    setting = Setting(cells=3, macro_users=1, precoder="blind", receiver="block", model="epa", snr_db=12)
    draws = [Draw(setting, 0, trial) for trial in range(3)]
    assert len({each.cells_at_once for draw in draws for each in general.cell_knowledge(draw, setting)}) > 1
    for draw in draws:
        assert general.evaluate(draw, setting, SCHEMES["blind"]) == general.evaluate(draw, setting, blind)
