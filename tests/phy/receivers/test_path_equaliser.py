"""The blind precoder's receiver, on paths that turn by their own Doppler, under a macro's OFDM."""

import numpy as np
import pytest

from phy import ofdm
from phy.arrays import complex_normal, from_db, to_db
from phy.block_model import Signal, small_user_reception
from phy.channels import Link
from phy.numerology import active_subcarriers, allocate
from phy.precoding import Knowledge, blind
from phy.receivers import path_equaliser
from phy.receivers.meters import SymbolMeter
from phy.waveform.small import known_symbols, layout, precode

LAYOUT = layout("lte", True, True)
PILOTS = LAYOUT.is_pilot
NOISE = from_db(-20)
DELAYS, GAINS = (4, 5, 7), np.array([0.8, 0.5j, -0.33])


@pytest.fixture(scope="module")
def precoder():
    link = Link(np.ones(1))
    limits = {"protected_windows": (-1, 6), "max_echo_samples": 5}
    return blind(Knowledge("lte", allocate("lte", 1), [], link, [], 1.0, 1.0, 90.0, 32, None, **limits))


def heard(rng, precoder, symbols, half_frame, doppler_hz=0):
    grid = np.zeros((60, 128), np.complex64)
    grid[:, active_subcarriers("lte")] = complex_normal(rng, (60, 72))
    sent, times_s = precode(precoder, symbols, LAYOUT.blocks), (half_frame * 9600 + np.arange(9600)) / 1.92e6
    turns = np.exp(2j * np.pi * doppler_hz * np.outer([1, -1, 0.3], times_s))
    paths = sum(
        gain * turn * np.roll(sent, delay) for gain, turn, delay in zip(GAINS, turns, DELAYS, strict=True)
    )
    return paths + np.roll(ofdm.modulate(grid).ravel(), 4) + NOISE**0.5 * complex_normal(rng, 9600)


def follow(rng, precoder, doppler_hz, half_frames=60):
    """The equaliser; the data's true errors and stated SINRs, [block, stream]; the metered bits a block."""
    equaliser = path_equaliser.PathEqualiser(precoder, "lte", LAYOUT.blocks, PILOTS)
    meter, errors, sinrs = SymbolMeter(precoder.shape[1]), [], []
    for half_frame in range(half_frames):
        symbols = known_symbols(0, half_frame, precoder.shape[1])[LAYOUT.rows]
        observations = equaliser.observe(heard(rng, precoder, symbols, half_frame, doppler_hz))
        equalised = equaliser.equalise(observations, symbols[PILOTS])
        if equalised is None:
            continue
        known = PILOTS if equaliser.settled else np.ones_like(PILOTS)
        equaliser.learn(observations, symbols[known], known)
        if half_frame >= half_frames // 2:
            meter.add(equalised.symbols[PILOTS], symbols[PILOTS], equalised.sinr[PILOTS])
            errors.append(abs(equalised.symbols - symbols)[~PILOTS] ** 2)
            sinrs.append(equalised.sinr[~PILOTS])
    bits, blocks = meter.totals()
    return equaliser, np.concatenate(errors), np.concatenate(sinrs), bits[0] / blocks


def rate(errors):
    return np.log2(1 + 1 / errors.mean(axis=0)).sum()


def test_it_comes_close_to_a_receiver_that_knows_the_channel(rng, precoder):
    taps = np.zeros(8, complex)
    taps[list(DELAYS)] = GAINS
    ideal = small_user_reception(Link(np.ones(1), 4), Signal(Link(taps), precoder), [], "block", "lte", NOISE)
    ideal_bits = np.log2(1 + ideal.stream_sinr).sum()
    _, errors, sinrs, metered_bits = follow(rng, precoder, 0)
    assert 0.94 < rate(errors) / ideal_bits < 1
    assert metered_bits == pytest.approx(rate(errors), rel=0.03)
    np.testing.assert_allclose(to_db((errors * sinrs).mean(axis=0)), 0, atol=0.7)


def test_it_follows_70_hz_within_the_half_frame(rng, precoder, monkeypatch):
    _, errors, sinrs, metered_bits = follow(rng, precoder, 70)
    stated_bits = np.log2(1 + sinrs).sum(axis=1).mean()
    assert to_db((errors * sinrs).mean()) == pytest.approx(0, abs=0.7)
    assert 0.85 * stated_bits < metered_bits < stated_bits
    monkeypatch.setattr(path_equaliser, "_TRENDS", 1)
    monkeypatch.setattr(path_equaliser, "_FIRST_TREND_POWERS", np.ones(1))
    assert rate(errors) > 2 * rate(follow(rng, precoder, 70, 30)[1])


@pytest.mark.parametrize("other_cell_db", [-100, 0, 30])
def test_silence_and_another_cell_are_not_taken_for_its_own(rng, precoder, other_cell_db):
    fresh = path_equaliser.PathEqualiser(precoder, "lte", LAYOUT.blocks, PILOTS)
    for equaliser in (fresh, follow(rng, precoder, 0, 8)[0]):
        for half_frame in range(12):
            own, other = (known_symbols(cell, half_frame, precoder.shape[1])[LAYOUT.rows] for cell in (0, 1))
            samples = heard(rng, precoder, other * from_db(other_cell_db) ** 0.5, half_frame)
            assert equaliser.equalise(equaliser.observe(samples), own[PILOTS]) is None
