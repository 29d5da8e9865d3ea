from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from phy.arrays import complex_normal, power
from phy.channels import Link
from phy.channels.link import block_matrix, subcarrier_matrix
from phy.numerology import active_subcarriers, allocate
from phy.precoding import Knowledge, cia, random_precoder
from phy.precoding.water_filling import water_fill


@pytest.fixture
def knowledge(rng):
    links = [Link(taps) for taps in complex_normal(rng, (8, 33)) / np.sqrt(33)]
    return Knowledge("full", allocate("full", 4), links[:4], links[4], links[5:], 0.01, 1.0, 40.0, 6, rng)


def leakage(knowledge, precoder):
    pairs = zip(knowledge.to_macro_users, knowledge.allocation, strict=True)
    return sum(power(subcarrier_matrix(link, own) @ precoder).sum() for link, own in pairs)


def gains(link, precoder, profile="full"):
    return power(subcarrier_matrix(link, active_subcarriers(profile)) @ precoder).sum(axis=0)


@pytest.mark.parametrize("strategy", ["a", "b", "tdma"])
@pytest.mark.parametrize("profile", ["full", "lte"])
def test_spends_its_energy_unheard_and_strongest_first(knowledge, strategy, profile):
    knowledge = replace(knowledge, strategy=strategy, profile=profile, allocation=allocate(profile, 4))
    precoder, control = cia(knowledge), random_precoder(knowledge)
    assert power(precoder).sum() == pytest.approx(40)
    np.testing.assert_allclose(control.conj().T @ control, np.eye(6) * 40 / 6, atol=1e-12)
    assert leakage(knowledge, precoder) < 1e-25 * leakage(knowledge, control)
    assert np.all(np.diff(gains(knowledge.to_own_user, precoder, profile)) < 0)


@pytest.mark.parametrize("receiver", ["ofdm", "block"])
def test_a_takes_the_strongest_modes_that_the_receiver_sees(knowledge, receiver):
    own = knowledge.to_own_user
    seen = block_matrix(own) if receiver == "block" else subcarrier_matrix(own, np.arange(128))
    whole_space = cia(replace(knowledge, strategy="b", streams=32, block_energy=32.0))
    strongest = np.linalg.svd(seen @ whole_space, compute_uv=False)[:6] ** 2
    precoder = cia(replace(knowledge, receiver=receiver, block_energy=6.0))
    np.testing.assert_allclose(power(seen @ precoder).sum(axis=0), strongest)


def test_b_takes_the_columns_that_other_users_hear_least(knowledge):
    def heard(streams):
        precoder = cia(replace(knowledge, strategy="b", streams=streams, block_energy=streams))
        return np.sort(sum(gains(link, precoder) for link in knowledge.to_other_users))

    np.testing.assert_allclose(heard(6), heard(32)[:6])


def test_b_alone_takes_its_own_best_columns(knowledge):
    alone = replace(knowledge, strategy="b", to_other_users=[])
    few, every = (cia(replace(alone, streams=count, block_energy=count)) for count in (6, 32))
    np.testing.assert_allclose(few, every[:, :6])


def test_tdma_drops_dry_modes(knowledge):
    tdma = replace(knowledge, strategy="tdma", streams=32)
    weak, strong = cia(replace(tdma, block_energy=0.01)), cia(replace(tdma, block_energy=1e4))
    assert weak.shape[1] == 1
    assert 16 < strong.shape[1] <= 32
    assert cia(replace(tdma, block_energy=1e4, streams=5)).shape[1] == 5


@pytest.mark.parametrize("strategy", ["a", "b", "tdma"])
def test_holds_still_under_new_lo_phases_and_a_little_noise(knowledge, rng, strategy):
    def again(link):
        return Link((link.taps + 1e-5 * complex_normal(rng, 33)) * np.exp(2j * np.pi * rng.random()))

    before = replace(knowledge, strategy=strategy)
    after = replace(
        before, to_macro_users=list(map(again, before.to_macro_users)), to_own_user=again(before.to_own_user)
    )
    assert power(cia(after) - cia(before)).sum() < 1e-4 * before.block_energy


def test_water_filling_finds_what_a_general_optimiser_finds(rng):
    channels = rng.exponential(size=12)
    best = scipy.optimize.minimize(
        lambda powers: -np.log1p(channels * powers).sum(),
        np.full(12, 0.25),
        bounds=[(0, None)] * 12,
        constraints={"type": "eq", "fun": lambda powers: powers.sum() - 3},
        tol=1e-12,
    )
    np.testing.assert_allclose(water_fill(channels, 3), best.x, atol=1e-4)


def test_water_filling_keeps_the_total_at_the_extremes():
    channels = np.array([[0, 0, 0], [1e-30, 0, 1e-31], [1e30, 0, 1e30]])
    np.testing.assert_allclose(water_fill(channels, 3), [[1, 1, 1], [3, 0, 0], [1.5, 0, 1.5]])
    assert not water_fill(channels, 0).any()
