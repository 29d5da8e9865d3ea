import numpy as np
import pytest

from phy.arrays import mean_power, to_db
from phy.lte.carrier import Carrier
from phy.lte.following.tones import without_tones
from tests.phy.lte.following.air import RATE_HZ, busy_cell, noise

FDD = Carrier(77, "fdd", "normal")


def cleaned(samples):
    return np.concatenate(list(without_tones(np.array_split(samples, 5))))


@pytest.mark.parametrize(("carrier", "left_db"), [(Carrier(1), -28), (FDD, -11)])
def test_leaks_30_db_under_a_busy_cell_go_and_silence_stays(rng, carrier, left_db):
    air = np.tile(busy_cell(carrier, range(8))[0], 2)
    air += noise(rng, len(air)) * 10 ** (-25 / 20)
    times_s = np.arange(len(air)) / RATE_HZ
    leaks = sum(0.024 * np.exp(2j * np.pi * each * times_s) for each in (-31_003.3, 8_207.7, 9_640.0))
    silence, rest = np.split(cleaned(np.pad(air + leaks, (5001, 0))), [5001])
    assert not silence.any()
    assert to_db(mean_power(rest - air) / mean_power(leaks)) < left_db


@pytest.mark.parametrize(("carrier", "load_prbs"), [(Carrier(1), 0), (FDD, 0), (FDD, 6)])
def test_a_cells_own_lines_stay(carrier, load_prbs):
    looped = np.tile(busy_cell(carrier, [0], load_prbs=load_prbs)[0], 6)
    assert np.abs(cleaned(looped) - looped).max() < 1e-5
