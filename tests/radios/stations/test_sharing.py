"""When a cell that shares by reach starts and stops taking turns."""

from types import SimpleNamespace

import numpy as np
import pytest

from phy.waveform.uplink import small_identity
from radios.scenario import load_scenario
from radios.stations.sharing import ByReach


def share_of_turns(cells, *heard_db):
    """Of cell 0, after it has heard the cells' users at each of these lists of SNRs."""
    sharing = ByReach(load_scenario("bench", [f"small.cells={cells}", "small.quiet_every=0"]).small, 0)
    for snrs_db in heard_db:
        channels = {
            small_identity(cell): SimpleNamespace(response=np.full(72, 10 ** (snr_db / 20)), soundings=1)
            for cell, snr_db in enumerate(snrs_db)
        }
        users = list(channels)
        sharing.follow(SimpleNamespace(channels=channels, small_users=users, just_heard=users, noise_power=1))
    return np.mean([sharing.has_turn(2 * frame) for frame in range(2 * cells)])


def test_a_cell_with_a_strong_link_of_its_own_yields_though_it_gains_little():
    """It expects 2.55 bits a symbol in turns, and 2.40 on top of three users that it would drown."""
    assert share_of_turns(4, [30.8, 16.3, 13.8, 23.3]) == 1 / 4


@pytest.mark.parametrize(
    ("neighbour_db", "share"), [([12], 1), ([13], 1 / 2), ([13, 10.5], 1 / 2), ([13, 9], 1)]
)
def test_turns_start_as_soon_as_they_pay_and_end_only_for_a_clear_gain(neighbour_db, share):
    assert share_of_turns(2, *([25, each] for each in neighbour_db)) == share
