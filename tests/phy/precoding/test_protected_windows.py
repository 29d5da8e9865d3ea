"""Ranges of windows, unknown links and unlike directions, each judged by the dense matrices."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from phy.arrays import energy, from_db, to_db
from phy.channels import Link, draw_link
from phy.channels.link import block_offsets, subcarrier_matrix
from phy.estimation.reciprocity import expected_downlink
from phy.numerology import allocate
from phy.precoding import SCHEMES, Knowledge, blind, bounded
from phy.precoding.turns import best_rivals, comes_first

NOISE = from_db(-25)
USERS = allocate("lte", 2)


def epa(rng):
    link = draw_link("epa", rng, "pluto")
    return Link(link.taps, link.first_delay + 4)


def path(gain_db, delay_samples):
    """So many samples after a first path at 4."""
    offsets = np.arange(-12, 13) - delay_samples % 1
    taps = np.sinc(offsets) * np.cos(np.pi * offsets / 26) ** 2 * (from_db(gain_db) * NOISE) ** 0.5
    return Link(taps.astype(complex), int(delay_samples) - 8)


def leakage_db(link, precoder, window, user=0):
    link = Link(link.taps, link.first_delay + window - 4)
    leaked = sum(energy(subcarrier_matrix(link, USERS[user], at) @ precoder) for at in block_offsets(link))
    return to_db(leaked / len(USERS[user]) / NOISE)


@pytest.fixture
def bench(rng):
    known = Knowledge(
        "lte", USERS, [epa(rng), epa(rng)], epa(rng), [], NOISE, 1.0, 90.0, 32, rng, "a", "block"
    )
    return replace(known, timing_margin_samples=0, protected_windows=(-1, 16))


def test_the_bound_holds_at_each_window_of_the_range_and_no_further(bench):
    def by_window(precoder, windows):
        links = list(enumerate(bench.to_macro_users))
        return [max(leakage_db(link, precoder, window, user) for user, link in links) for window in windows]

    precoder = bounded(bench)
    assert -13 < max(by_window(precoder, range(-1, 17))) <= -12 + 1e-6
    assert min(by_window(precoder, (-3, 18))) > 0
    assert min(by_window(bounded(replace(bench, protected_windows=None)), (-1, 16))) > 0


def test_power_control_goes_by_the_worst_window(bench):
    scheme = replace(SCHEMES["bounded"], design=SCHEMES["cia"].design, bounds_leakage=False)
    precoder = scheme(replace(bench, streams=8))
    links = list(enumerate(bench.to_macro_users))
    worst_db = max(leakage_db(link, precoder, window, user) for user, link in links for window in (-1, 8, 16))
    assert worst_db == pytest.approx(-12.2, abs=0.25)


def test_the_time_of_flight_is_allowed_for_twice(bench):
    link = bench.to_macro_users[0]
    assert leakage_db(link, bounded(replace(bench, flight_samples=[1.5, 0])), 16 + 3) <= -12
    assert leakage_db(link, bounded(bench), 16 + 3) > 0


@pytest.mark.parametrize("scheme", ["blind", "unheard"])
def test_a_user_that_is_not_known_is_safe_at_any_delay_up_to_the_last_echo(bench, scheme):
    known = replace(bench, protected_windows=(-1, 6), max_echo_samples=5, unheard_users=[0])
    precoder = blind(known) if scheme == "blind" else bounded(known)
    delays = (0, 0.3, 0.75, 2.2, 4.6, 5)
    leaks_db = [leakage_db(path(35, delay), precoder, window) for delay in delays for window in (-1, 2, 6)]
    assert -14 < max(leaks_db) < -11.5
    assert leakage_db(path(35, 7), precoder, 6) > 0


def test_the_blind_precoder_follows_from_the_limits_alone(bench, rng):
    """Its user computes it on another machine, and recordings rest on it."""
    precoder = blind(replace(bench, timing_margin_samples=0.25))
    elsewhere = replace(bench, to_macro_users=[], to_own_user=epa(rng), noise_power=7.0, macro_power=0.1)
    again = blind(replace(elsewhere, timing_margin_samples=0.25, block_energy=90 * (1 + 1e-10)))
    np.testing.assert_allclose(again, precoder, atol=1e-5)
    np.testing.assert_allclose(
        precoder[8, :4], [0.388 - 1.049j, -0.630 - 0.172j, 1.275 - 1.960j, 0.708 - 0.007j], atol=2e-3
    )
    halved = blind(replace(bench, timing_margin_samples=0.25, sending_cells=2))
    np.testing.assert_allclose(halved * 2**0.5, precoder)


def test_an_uplink_in_a_fade_does_not_pass_for_a_distant_user(bench, rng):
    """The uplink is 20 dB down, and each downlink is drawn as one that is correlated 0.9 with it."""
    uplink = Link(0.1 * epa(rng).taps, bench.to_own_user.first_delay)
    downlinks = [Link(0.9 * uplink.taps + 0.19**0.5 * epa(rng).taps, uplink.first_delay) for _ in range(12)]

    def mean_leakage_db(reciprocity):
        believed = expected_downlink(uplink, reciprocity, from_db(35) * NOISE)
        precoder = bounded(replace(bench, to_macro_users=[believed] * 2))
        return to_db(np.mean([from_db(leakage_db(link, precoder, 8)) for link in downlinks]))

    assert mean_leakage_db(0.9) < -10 < -7 < mean_leakage_db(1)


@pytest.mark.parametrize("cells", [2, 3, 5])
def test_rivals_never_send_together_and_share_the_time_evenly(cells):
    turns = range(2 * cells)
    for group in [*combinations(range(cells), 2), tuple(range(cells))]:
        sends = np.array([[comes_first(c, set(group) - {c}, turn, cells) for turn in turns] for c in group])
        assert (sends.sum(axis=0) == 1).all()
        assert (sends.sum(axis=1) == 2 * cells / len(group)).all()


def test_a_cell_takes_turns_only_where_that_pays():
    """Half the time at 25 dB is worth as much as all of it at 12.5 dB."""
    assert best_rivals(from_db(25), {1: from_db(12)}) == set()
    assert best_rivals(from_db(25), {1: from_db(13), 2: from_db(-10)}) == {1}
