from dataclasses import replace

import numpy as np
import pytest

from phy.arrays import energy, to_db
from phy.channels import Link, draw_link
from phy.numerology import allocate
from phy.precoding import (
    SCHEMES,
    Knowledge,
    PowerControl,
    Scheme,
    bounded,
    random_precoder,
    subcarrier_matrix,
)
from phy.precoding.knowledge import finish

NOISE_POWER = 0.01


@pytest.fixture
def knowledge(rng):
    *cross, own = (draw_link("rayleigh", rng) for _ in range(3))
    limits = NOISE_POWER, 1.0, 160.0, 4
    return Knowledge("full", allocate("full", 2), cross, own, [], *limits, rng, timing_margin_samples=0)


def worst_leakage_db(precoder, links, allocation):
    """Over the noise, by dense matrices."""
    leaked = [
        energy(subcarrier_matrix(*user) @ precoder) / 64 for user in zip(links, allocation, strict=True)
    ]
    return float(to_db(max(leaked) / NOISE_POWER))


@pytest.mark.parametrize(
    ("cells", "strategy", "wanted_db"), [(1, "a", -12), (4, "a", -18.02), (4, "tdma", -12)]
)
def test_power_control_holds_any_design_to_the_cells_share_of_the_bound(
    knowledge, cells, strategy, wanted_db
):
    knowledge = replace(knowledge, to_other_users=[knowledge.to_own_user] * (cells - 1), strategy=strategy)
    users = knowledge.to_macro_users, knowledge.allocation
    assert worst_leakage_db(Scheme(random_precoder)(knowledge), *users) > 15
    controlled = Scheme(random_precoder, upkeep=PowerControl)(knowledge)
    assert worst_leakage_db(controlled, *users) == pytest.approx(wanted_db, abs=0.01)


def test_power_control_follows_a_link_that_moves(knowledge):
    precoder, upkeep = random_precoder(knowledge), PowerControl(knowledge)
    finish(upkeep.start(precoder))
    links = list(knowledge.to_macro_users)
    for amplitude in (10, 0.1):
        links[1] = Link(amplitude * knowledge.to_macro_users[1].taps)
        upkeep.follow(precoder, [(1, links[1])], NOISE_POWER, cells=1)
        leakage_db = worst_leakage_db(precoder * upkeep.power_scale**0.5, links, knowledge.allocation)
        assert leakage_db == pytest.approx(-12, abs=0.01)
    assert [upkeep.may_be_replaced(age) for age in (99, 100)] == [False, True]


def test_power_control_raises_a_harmless_design_no_further_than_the_cap(knowledge):
    halved = Scheme(lambda known: SCHEMES["cia"](known) / 2, upkeep=PowerControl)
    assert energy(halved(knowledge)) == pytest.approx(knowledge.block_energy)
    assert not Scheme(lambda known: np.zeros((160, 1)), upkeep=PowerControl)(knowledge).any()


def test_power_control_leaves_a_bounded_design_as_it_is(knowledge):
    np.testing.assert_array_equal(Scheme(bounded, upkeep=PowerControl)(knowledge), bounded(knowledge))


def test_a_design_that_says_that_it_bounds_its_leakage_is_taken_at_its_word(knowledge):
    def loud(known):
        return np.eye(160, 4, -32)

    scheme = Scheme(loud, upkeep=PowerControl)
    assert energy(scheme(knowledge)) < 1 < energy(replace(scheme, bounds_leakage=True)(knowledge)) == 4


def test_a_design_may_pause(knowledge):
    def slow(known):
        yield
        yield
        return np.eye(160, 2)

    assert len(list(Scheme(slow).in_steps(knowledge))) == 2
    np.testing.assert_array_equal(Scheme(slow)(knowledge), np.eye(160, 2))


def test_a_design_that_needs_no_macro_csi_gets_none(knowledge):
    def count_links(known):
        return np.eye(160, 1 + len(known.to_macro_users))

    assert [Scheme(count_links, needs)(knowledge).shape[1] for needs in (True, False)] == [3, 1]
    with pytest.raises(ValueError, match="needs_macro_csi"):
        Scheme(count_links, needs_macro_csi=False, upkeep=PowerControl)
