import numpy as np
import pytest
import scipy.signal

from benchmarks.scan import without_a_cell
from phy.arrays import complex_normal, mean_power
from phy.lte import broadcast_grid, find_cell, find_cells, survey
from phy.lte.cancellation import Rebuilt
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers
from phy.ofdm import modulate
from tests.phy.lte.test_search import busy_air, transmit, unit_taps


def moved(samples, offset_hz, rate_hz=SAMPLE_RATE_HZ):
    samples = scipy.signal.resample(samples, round(len(samples) * rate_hz / SAMPLE_RATE_HZ))
    return samples * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(samples)))


def noisy(rng, samples, rms=0.05):
    return samples + rms * complex_normal(rng, len(samples))


def ids(found):
    return [each.cell.cell_id for each in found.cells]


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("rate_hz", "offset_hz"),
    [(1.2e6, -150e3), (1.92e6, 131.25e3), (1.92e6, -940e3), (2.4e6, 660e3), (7e6 / 3, -400e3), (10e6, 4.3e6)],
)
def test_a_cell_is_found_anywhere_and_either_way_round(rng, rate_hz, offset_hz, swapped):
    samples = noisy(rng, moved(transmit(200, 1023)[7000:], offset_hz, rate_hz), 0.3)
    found = find_cells(samples.imag + 1j * samples.real if swapped else samples, rate_hz, first_only=True)
    (cell,) = [each.cell for each in found.cells]
    assert (cell.cell_id, cell.sfn, found.iq_swapped) == (200, 0, swapped)
    assert cell.cfo_hz == pytest.approx(offset_hz, abs=100)
    assert cell.frame_start_sample * SAMPLE_RATE_HZ / rate_hz == pytest.approx(FRAME_SAMPLES - 7000, abs=2)


def test_the_limit_on_the_offset_holds_on_both_sides(rng):
    samples = noisy(rng, moved(transmit(9, 0, frames=1), -480e3))
    assert ids(find_cells(samples, max_offset_hz=490e3)) == [9]
    assert ids(find_cells(samples, max_offset_hz=460e3)) == []


@pytest.mark.parametrize("tone_hz", [-31.7e3, 45e3, 310.05e3])
def test_a_tone_20_db_over_the_capture_is_cut_out(rng, tone_hz):
    samples, _, sfn = busy_air(rng, 68, snr_db=0, taps=3, offset_hz=30e3)
    samples = samples + moved(np.ones(len(samples)), tone_hz) * (100 * mean_power(samples)) ** 0.5
    assert find_cell(samples) is None
    assert [(each.cell.cell_id, each.cell.sfn) for each in find_cells(samples, first_only=True).cells] == [
        (68, sfn)
    ]


def test_a_receivers_mirror_image_is_no_cell_and_no_swap(rng):
    samples = moved(transmit(31, 4, frames=1), -1.2e6, 3.84e6)
    image = 0.1 * samples.conj()
    assert find_cells(noisy(rng, image, 0.01), 3.84e6, first_only=True).iq_swapped  # so it could be decoded
    found = find_cells(noisy(rng, samples + image, 0.01), 3.84e6)
    assert (ids(found), found.iq_swapped, found.sightings) == ([31], False, [])


def test_cells_under_a_stronger_one_come_out_with_their_powers(rng, monkeypatch):
    """Three sectors of one site, whose broadcasts fall on each other."""
    samples = 0
    for cell_id, gain_db, ports in ((21, -18, 1), (22, 0, 4), (23, -9, 2)):
        for port in range(ports):
            sent = transmit(cell_id, 7, frames=3, cp="normal", duplex="fdd", ports=ports, port=port)
            samples += np.convolve(sent, unit_taps(rng, 1) * [0.99, 0.14j]) * 10 ** (gain_db / 20)
    samples = 1e3 * noisy(rng, moved(samples, 20e3), 0.02)
    found = find_cells(samples, max_offset_hz=30e3)
    assert [(each.cell.cell_id, each.cell.ports) for each in found.cells] == [(22, 4), (23, 2), (21, 1)]
    assert [each.power_db for each in found.cells] == pytest.approx([60, 51, 42], abs=1)

    monkeypatch.setattr(survey, "rebuild", lambda samples, _: Rebuilt(0 * samples, 1.0))
    assert 21 not in ids(find_cells(samples, max_offset_hz=30e3))


def test_a_cell_across_the_bands_edge_is_one_cell(rng):
    found = find_cells(noisy(rng, moved(transmit(5, 0, frames=1), 1.19e6, 2.4e6)), 2.4e6)
    assert (ids(found), found.sightings) == ([5], [])


def test_one_id_on_two_carriers_is_two_cells(rng):
    sent = transmit(5, 0, frames=1)
    found = find_cells(noisy(rng, moved(sent, 10e3, 3.84e6) + 2 * moved(sent, 1.41e6, 3.84e6)), 3.84e6)
    assert [round(each.cell.cfo_hz, -3) for each in found.cells] == [1.41e6, 10e3]


@pytest.mark.parametrize("swapped", [False, True])
def test_sync_signals_without_a_mib_are_one_sighting(rng, swapped):
    grids = np.array([broadcast_grid(376, frame) for frame in range(2)])
    grids[:, 6:10, active_subcarriers("lte")] = complex_normal(rng, (2, 4, 72))
    samples = noisy(rng, moved(modulate(grids).ravel(), 300e3))
    found = find_cells(samples.conj() if swapped else samples)
    (seen,) = found.sightings
    assert (found.cells, seen.cell_id, seen.iq_swapped) == ([], 376, swapped)
    assert seen.offset_hz == pytest.approx(300e3, abs=8e3)


@pytest.mark.filterwarnings("error")
def test_what_is_no_cell_gives_neither_a_cell_nor_a_sighting(rng):
    """`python -m benchmarks scan` makes 200 longer draws."""
    draws = [without_a_cell(rng, kind, 2 * FRAME_SAMPLES) for kind in range(4)]
    for samples in [*draws, np.zeros(3000), np.ones(3000), np.full(3000, np.nan), np.ones(1), np.ones(0)]:
        assert find_cells(samples) == survey.Survey()


@pytest.mark.parametrize("dc", [0, 0.02, 2])
def test_silence_before_a_cell_does_not_hide_it(rng, dc):
    """As a recording's leading NaNs give."""
    samples, *_ = busy_air(rng, 21, snr_db=-3, taps=3, offset_hz=-39e3)
    near, far = (np.pad(moved(samples[:30_000], shift_hz) + dc, (120_000, 0)) for shift_hz in (0, -250e3))
    assert find_cell(near).cell_id == 21
    assert ids(find_cells(far, first_only=True)) == [21]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_dc_and_a_nan_do_not_matter(scale):
    samples = (moved(transmit(7, 20, frames=1), 200e3) + 3) * scale
    samples[5000] = np.nan
    (heard,) = find_cells(samples, first_only=True).cells
    assert (heard.cell.sfn, heard.power_db) == (20, pytest.approx(20 * np.log10(scale), abs=0.5))


@pytest.mark.parametrize("options", [{"sample_rate_hz": 0}, {"max_offset_hz": -1}, {"max_offset_hz": np.nan}])
def test_impossible_options_are_refused(options):
    with pytest.raises(ValueError, match="got"):
        find_cells(np.zeros(100, np.complex64), **options)
