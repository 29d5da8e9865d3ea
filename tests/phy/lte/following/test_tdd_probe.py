from dataclasses import replace

import pytest

from phy.lte.carrier import Carrier
from phy.lte.following.half_frames import follow
from phy.lte.following.tdd_probe import TddProbe
from tests.phy.lte.following.air import busy_cell, echoed, noise, recorded


def probed(carrier, rng, load_prbs):
    sent = busy_cell(carrier, range(2), load_prbs=load_prbs)[0].reshape(20, -1)
    for subframe in range(20):
        if not carrier.downlink_blocks(subframe % 10):
            sent[subframe] = 3 * noise(rng, 1920)
    heard = recorded(echoed(sent.ravel(), {0: 1, 3.3: 0.5j}), rng, 700, snr_db=12)
    unknown = replace(carrier, ul_dl_config=2, special_subframe_config=5)
    probe = TddProbe(unknown)
    for half_frame in follow([heard], unknown):
        probe.watch(half_frame)
    return probe.carrier


@pytest.mark.parametrize(
    ("cp", "ul_dl_config", "special", "dwpts_blocks"),
    [
        ("normal", 0, 0, 3),
        ("normal", 1, 1, 9),
        ("normal", 2, 7, 10),
        ("normal", 3, 3, 11),
        ("normal", 4, 4, 12),
        ("normal", 5, 9, 6),
        ("extended", 6, 4, 3),
        ("extended", 0, 1, 8),
        ("extended", 1, 6, 9),
        ("extended", 2, 3, 10),
        ("extended", 3, 7, 5),
    ],
)
def test_each_configuration_shows_with_one_prb_of_data(rng, cp, ul_dl_config, special, dwpts_blocks):
    carrier = Carrier(40 + special, cp=cp, ul_dl_config=ul_dl_config, special_subframe_config=special)
    found = probed(carrier, rng, load_prbs=1)
    assert (found.ul_dl_config, found.downlink_blocks(1)) == (ul_dl_config, dwpts_blocks)


def test_an_idle_cell_has_the_shortest_dwpts_that_its_crs_allows(rng):
    assert probed(Carrier(9, special_subframe_config=6), rng, load_prbs=0) == Carrier(9)
