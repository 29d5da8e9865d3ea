"""A receiver that is given as a function, on the link and in the study."""

from dataclasses import replace

import numpy as np
import pytest

from loopback import Network
from loopback.study import Setting
from loopback.study.trials import run_trials
from phy.precoding import cia
from radios.scenario import load_scenario


def ofdm(block, active):
    return np.fft.fft(block[32:])[active]


def block(samples):
    return samples[::-1]


def wider(block):
    return block[16:]


def user(receiver, name="paper"):
    changes = {"small": {"cells": 1, "receiver": receiver}, "macro": {"users": 1, "settle_frames": 20}}
    return Network(load_scenario(name, changes), seed=2, frames=12).run(limit_s=2)["sue0"]


def test_on_the_link_it_equals_the_built_in_ones_and_lies_between_them():
    rates = []
    for function in (ofdm, block):
        own, built_in = user(function), user(function.__name__)
        assert own["goodput_bps"] == built_in["goodput_bps"] > 0
        for field in ("rate_logdet", "predicted_rate_logdet", "rate_per_subcarrier"):
            assert own[field] == pytest.approx(built_in[field], rel=1e-4)
        rates.append(own["rate_logdet"])
    between = user(wider)
    assert 1.1 * rates[0] < between["rate_logdet"] < rates[1] / 1.1
    assert between["rate_logdet"] == pytest.approx(between["predicted_rate_logdet"], rel=0.06)


def test_without_the_fft_window_it_carries_data_and_claims_no_subcarriers():
    result = user(lambda block: block[:32] - block[128:], "bench-ideal")
    assert result["goodput_bps"] > 400e3
    assert result["served_share"] > 0.8
    assert result["rate_logdet"] == pytest.approx(result["predicted_rate_logdet"], rel=0.06)
    assert result["sinr_db"] is result["rate_per_subcarrier"] is result["predicted_sinr_db"] is None


@pytest.mark.parametrize(
    "changes", [{}, {"strategy": "tdma", "profile": "lte"}, {"precoder": "bounded", "model": "etu"}]
)
def test_in_the_study_it_equals_the_built_in_ones(changes):
    settings = [Setting(cells=2, receiver=each, **changes) for each in (ofdm, block, "ofdm", "block")]
    (outcomes,) = run_trials(settings, 1, range(1))
    np.testing.assert_allclose(outcomes[:2], outcomes[2:], rtol=1e-6, atol=1e-9)
    assert outcomes[0, 3] < outcomes[1, 3]


@pytest.mark.parametrize("receiver", [wider, lambda block: block[8:136], lambda block: block[:32]])
def test_the_studys_fast_path_agrees_with_the_dense_model(receiver):
    fast = Setting(cells=2, receiver=receiver)
    (outcomes,) = run_trials([fast, replace(fast, precoder=cia)], 1, range(1))
    np.testing.assert_allclose(*outcomes, rtol=1e-6, atol=1e-9)
