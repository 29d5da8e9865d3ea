import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.lte import broadcast_grid, find_cell, reserved_elements
from phy.lte.signals import pss
from phy.numerology import FRAME_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers
from phy.ofdm import modulate
from phy.resample import resample, rotate

OUR_FRAME = {"duplex": "tdd", "cp": "extended"}


def unit_taps(rng, count):
    taps = complex_normal(rng, count)
    return taps / np.linalg.norm(taps)


def busy_air(rng, cell_id, *, snr_db, taps, offset_hz, prefix_db=-np.inf, uplink_db=6):
    """Three frames of a loaded cell from a random start, 50 ppm off; its first frame's start and number."""
    first_sfn = int(rng.integers(1024))
    grids = np.array([broadcast_grid(cell_id, first_sfn + frame) for frame in range(5)])
    block = np.arange(120)[:, None] % 60
    downlink = ((block < 20) | (block >= 36)) & ~reserved_elements(cell_id)
    uplink = (block >= 24) & (block < 36)
    grids = grids + complex_normal(rng, grids.shape) * (downlink + uplink * 10 ** (uplink_db / 20))
    stream = np.convolve(modulate(grids).ravel(), unit_taps(rng, taps))
    stream += complex_normal(rng, len(stream)) * (np.arange(len(stream)) % 160 < 32) * 10 ** (prefix_db / 20)
    skipped = int(rng.integers(100, FRAME_SAMPLES - 100))
    samples = resample(stream, skipped, 1 + rng.choice([-50e-6, 50e-6]), 3 * FRAME_SAMPLES)
    samples = rotate(samples, rng.random(), offset_hz / SAMPLE_RATE_HZ)
    samples += complex_normal(rng, len(samples)) * 10 ** (-snr_db / 20)
    return samples, FRAME_SAMPLES - skipped, (first_sfn + 1) % 1024


def transmit(cell_id, first_sfn, frames=2, cp="extended", **options):
    grids = np.array(
        [broadcast_grid(cell_id, first_sfn + frame, cp=cp, **options) for frame in range(frames)]
    )
    bodies = np.fft.ifft(grids.reshape(-1, 128), norm="ortho")
    prefixes = np.resize([32] if cp == "extended" else [10, 9, 9, 9, 9, 9, 9], len(bodies))
    return np.concatenate(
        [body[np.arange(-prefix, 128)] for body, prefix in zip(bodies, prefixes, strict=True)]
    )


@pytest.mark.parametrize(
    ("air", "least_found"),
    [
        ({"snr_db": 25, "taps": 33}, 12),
        ({"snr_db": 25, "taps": 33, "prefix_db": 20, "uplink_db": 30}, 12),
        ({"snr_db": -5, "taps": 1}, 12),
        ({"snr_db": -5, "taps": 33}, 9),
    ],
    ids=str,
)
def test_a_station_finds_its_cell_and_never_a_wrong_one(rng, air, least_found):
    found = 0
    for offset_hz in np.linspace(-125e3, 125e3, 12):
        cell_id = int(rng.integers(504))
        samples, start, sfn = busy_air(rng, cell_id, offset_hz=offset_hz, **air)
        if cell := find_cell(samples, cell_id=cell_id, **OUR_FRAME):
            found += 1
            assert (cell.cell_id, cell.sfn, cell.prbs, cell.ports) == (cell_id, sfn, 6, 1)
            assert -3 <= cell.frame_start_sample - start <= air["taps"] + 2
            assert cell.cfo_hz == pytest.approx(offset_hz, abs=100)
    assert found >= least_found


@pytest.mark.parametrize("ports", [1, 2, 4])
@pytest.mark.parametrize("cp", ["normal", "extended"])
@pytest.mark.parametrize("duplex", ["fdd", "tdd"])
def test_every_kind_of_cell_is_told_apart(rng, duplex, cp, ports):
    cell_id, offset_hz = int(rng.integers(504)), rng.uniform(-50e3, 50e3)
    antennas = [
        transmit(cell_id, 1023, duplex=duplex, cp=cp, ports=ports, port=port) for port in range(ports)
    ]
    samples = sum(np.convolve(sent, unit_taps(rng, 3)) for sent in antennas)[5000:]
    samples = rotate(samples, 0, offset_hz / SAMPLE_RATE_HZ) + 0.3 * complex_normal(rng, len(samples))
    cell = find_cell(samples, max_offset_hz=50e3)
    assert (cell.cell_id, cell.duplex, cell.cp, cell.ports, cell.sfn) == (cell_id, duplex, cp, ports, 0)
    assert cell.frame_start_sample == pytest.approx(FRAME_SAMPLES - 5000 + 1, abs=2)
    assert cell.cfo_hz == pytest.approx(offset_hz, abs=100)


def test_a_cell_whose_pilots_fit_several_frequencies_equally_is_found_at_each(rng):
    """Those of a two-port cell in our frame fit every 4 kHz, and rounding must not choose among them."""
    sent = sum(transmit(239, 8, frames=1, ports=2, port=port) for port in range(2))[: FRAME_SAMPLES // 2]
    for offset_hz in np.linspace(-3.7e3, 3.7e3, 40):
        samples = rotate(sent, 0, offset_hz / SAMPLE_RATE_HZ) + 0.1 * complex_normal(rng, len(sent))
        cell = find_cell(samples, max_offset_hz=0, cell_id=239, **OUR_FRAME)
        assert (cell.ports, cell.cfo_hz) == (2, pytest.approx(offset_hz, abs=100))


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30])
def test_scale_and_dc_do_not_matter(scale):
    cell = find_cell((transmit(7, 20).astype(complex) + 3) * scale, cell_id=7, max_offset_hz=0)
    assert (cell.sfn, cell.frame_start_sample) == (20, 0)


def test_a_wider_offset_is_found_when_asked_for(rng):
    samples, _, sfn = busy_air(rng, 9, snr_db=10, taps=3, offset_hz=-190e3)
    assert find_cell(samples, cell_id=9, **OUR_FRAME) is None
    cell = find_cell(samples, cell_id=9, max_offset_hz=190e3, **OUR_FRAME)
    assert (cell.sfn, cell.cfo_hz) == (sfn, pytest.approx(-190e3, abs=100))


def test_a_named_cell_is_found_beside_another():
    samples = 1.5 * transmit(3, 40) + np.roll(transmit(6, 80), 777)
    assert find_cell(samples, max_offset_hz=10e3, cell_id=3).sfn == 40
    assert find_cell(samples, max_offset_hz=10e3, cell_id=6).sfn == 80
    assert find_cell(samples, max_offset_hz=10e3, cell_id=9) is None
    assert find_cell(samples, max_offset_hz=10e3, duplex="fdd") is None


def test_sync_signals_without_a_mib_are_no_cell(rng):
    grids = np.array([broadcast_grid(1, frame) for frame in range(3)])
    assert find_cell(modulate(grids).ravel(), cell_id=1) is not None
    for filling in (0, complex_normal(rng, (3, 4, 72))):
        grids[:, 6:10, active_subcarriers("lte")] = filling
        assert find_cell(modulate(grids).ravel(), cell_id=1) is None


@pytest.mark.filterwarnings("error")
def test_what_is_no_cell_gives_none(rng):
    tone = np.exp(0.3j * np.arange(FRAME_SAMPLES))
    nans = np.full(FRAME_SAMPLES, np.nan, np.complex64)
    noises = complex_normal(rng, (3, FRAME_SAMPLES))
    for samples in [*noises, 0 * tone, 0 * tone + 1, tone, nans, tone[:0], tone[:1], np.tile(pss(0), 100)]:
        assert find_cell(samples) is None


@pytest.mark.parametrize("options", [{"cell_id": 504}, {"duplex": "TDD"}, {"max_offset_hz": 1e6}])
def test_impossible_options_are_refused(options):
    with pytest.raises(ValueError, match="got"):
        find_cell(np.zeros(100, np.complex64), **options)
