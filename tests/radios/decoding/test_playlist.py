import pickle

import numpy as np
import pytest

from phy.arrays import mean_power, to_db
from phy.lte.carrier import Carrier
from radios.decoding import playlist
from radios.decoding.playlist import load_recorded_cell
from radios.errors import BadInputError
from tests.phy.lte.following.air import BINS, busy_cell, echoed, noise, recorded, save

CARRIER = Carrier(77, phich_resource="1")
NEEDED = "needs an extended-prefix TDD cell of 6 PRBs in UL/DL configuration 2, with the 8-block DwPTS"


@pytest.fixture(scope="module")
def sent():
    """Frames 500 to 504."""
    return busy_cell(CARRIER, range(500, 505))[0]


def played(cell, first_sfn):
    return np.stack([cell.half_frame(at, 2 * first_sfn + at) for at in range(2 * cell.frames)])


def elements(samples):
    """[half-frame, block, carrier], with windows that open 4 samples early."""
    return np.fft.fft(samples.reshape(-1, 60, 160)[..., 28:156], norm="ortho")[..., BINS]


@pytest.mark.parametrize(("name", "sfn"), [("tdd_ext_pci1_sfn100", 100), ("tdd_ext_pci302_sfn516", 516)])
def test_an_aligned_vector_comes_through_unchanged(outside_data, name, sfn):
    path = outside_data / f"pdsch/{name}.cf32"
    cell = pickle.loads(pickle.dumps(load_recorded_cell(str(path))))
    assert cell.frames == 6
    assert np.abs(played(cell, sfn).ravel() - np.fromfile(path, np.complex64)).max() < 1e-4


def test_an_impaired_recording_is_played_as_its_cell_sent_it(tmp_path, rng, sent):
    uplink = np.tile(np.repeat((np.arange(60) >= 22) & (np.arange(60) < 36), 160), 10) * noise(rng, len(sent))
    paths = {0: 0.6j, 5.3: 1, 11: -0.4}
    air = echoed(sent, paths) + 3 * uplink
    heard = recorded(air, rng, 7000.4, ppm=-80, offset_hz=31e3, snr_db=40, rate_hz=2.4e6) + 0.2
    cell = load_recorded_cell(save(tmp_path / "a.cf32", 37 * heard), 2.4e6)
    assert (cell.carrier, cell.frames) == (CARRIER, 4)
    samples = played(cell, 901)
    assert not samples[:, 20 * 160 : 36 * 160].any()

    # One channel for the whole loop leaves no jump at its seam.
    wanted, got = elements(busy_cell(CARRIER, range(900, 905))[0, 19200:]), elements(samples)
    channel = (got * wanted.conj()).sum(axis=(0, 1)) / (np.abs(wanted) ** 2).sum(axis=(0, 1))
    errors = np.abs(got - channel * wanted) ** 2
    assert to_db(errors[:, :20].mean(axis=(1, 2)).max()) < -37
    assert to_db(errors[::2, 6:10].mean()) < -38  # the PBCH
    assert mean_power(channel) == pytest.approx(1, abs=0.03)
    true = sum(gain * np.exp(-2j * np.pi * BINS * delay / 128) for delay, gain in paths.items())
    delay = -np.polyfit(BINS, np.unwrap(np.angle(channel / true)), 1)[0] * 128 / (2 * np.pi)
    assert abs(delay) < 0.3


def test_a_drifting_carrier_leaves_no_jump_at_the_seam(tmp_path, rng, sent):
    heard = recorded(np.tile(sent, 2), rng, offset_hz=-900, drift_hz_per_s=100, snr_db=40)
    cell = load_recorded_cell(save(tmp_path / "a.cf32", heard))
    got, wanted = elements(played(cell, 500)), elements(sent)
    before, after = np.vdot(wanted[-1, -6:], got[-1, -6:]), np.vdot(wanted[0, :6], got[0, :6])
    assert cell.frames == 10
    assert abs(np.angle(after / before)) < 0.03


def test_only_the_longest_run_is_kept_and_only_so_much_of_it(tmp_path, sent, caplog, monkeypatch):
    path = save(tmp_path / "a.cf32", np.concatenate([sent[:25000], sent[30001:]]))
    samples = played(load_recorded_cell(path), 502).ravel()
    assert np.abs(samples - samples[0] / sent[38400] * sent[38400:]).max() < 1e-3
    assert "only 3 frames in a row are played, of 4" in caplog.text
    monkeypatch.setattr(playlist, "MAX_FRAMES", 2)
    assert load_recorded_cell(path).frames == 2
    assert "only 0.02 s are played" in caplog.text


def refusal(path):
    with pytest.raises(BadInputError, match=NEEDED) as error:
        load_recorded_cell(str(path))
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("lte/tdd_ext_pci1_sfn100.cf32", "is in UL/DL configuration 1"),
        ("lte/fdd_ext_pci1_sfn4.cf32", "is FDD with the extended prefix"),
        ("pdsch/fdd_norm_pci77_sfn40.cf32", "is FDD with the normal prefix"),
        ("lte/signal.1.92M.dat", "50 PRBs"),
    ],
)
def test_another_kind_of_cell_is_refused(outside_data, name, holds):
    assert holds in refusal(outside_data / name)


def test_a_longer_dwpts_a_part_of_a_frame_and_noise_are_refused(tmp_path, rng, sent):
    longer = busy_cell(Carrier(77, special_subframe_config=2), [0])[0]
    assert "a DwPTS of 9 blocks" in refusal(save(tmp_path / "a.cf32", longer))
    assert "has no whole frame" in refusal(save(tmp_path / "b.cf32", sent[9000:37000]))
    assert "no cell in" in refusal(save(tmp_path / "c.cf32", noise(rng, 20000)))
