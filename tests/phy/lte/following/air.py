"""Cells and impairments for the tests of following, made without the code under test."""

import numpy as np
import scipy.fft
import scipy.ndimage

from phy.lte import broadcast_grid
from phy.lte.grid import pbch_places

RATE_HZ = 1.92e6
BINS = np.r_[-36:0, 1:37]


def noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def busy_cell(carrier, sfns, seed=0, load_prbs=6, pbch_gain=1):
    """[port, sample]: the broadcast, and random values on port 0 wherever control or data could go."""
    rng, layout, frames = np.random.default_rng(seed), carrier.layout, []
    slot = layout.slot_blocks
    settings = {key: getattr(carrier, key) for key in ("duplex", "cp", "phich_resource", "ports")}
    is_downlink = np.concatenate([np.arange(2 * slot) < carrier.downlink_blocks(each) for each in range(10)])
    for sfn in sfns:
        # Configuration 5 has the most CRS, and FDD's gives that of any DwPTS.
        grids = np.stack(
            [
                broadcast_grid(carrier.cell_id, sfn, ul_dl_config=5, port=port, **settings)
                for port in range(carrier.ports)
            ]
        )
        for port, grid in enumerate(grids):
            every_crs = broadcast_grid(carrier.cell_id, sfn, port=port, **settings | {"duplex": "fdd"})
            grid[2 * slot + 3 : 4 * slot] = every_crs[2 * slot + 3 : 4 * slot]
        grids.reshape(carrier.ports, -1)[:, pbch_places(carrier.cell_id, layout)] *= pbch_gain
        is_free = np.zeros(grids.shape[1:], bool)
        is_free[:, BINS[: 12 * load_prbs]] = True
        is_free[layout.pbch_blocks] = False
        is_free &= ~grids.any(axis=0)
        grids[0] += is_free * np.exp(2j * np.pi * rng.random(is_free.shape))
        bodies = np.fft.ifft(grids * is_downlink[:, None], norm="ortho").transpose(1, 0, 2)
        for body, prefix in zip(bodies, layout.prefix_samples, strict=True):
            frames += [body[:, -prefix:], body]
    return np.concatenate(frames, axis=1)


def echoed(samples, paths):
    """`paths` maps delays in samples to gains."""
    size = scipy.fft.next_fast_len(len(samples) + 256)
    response = sum(gain * np.exp(-2j * np.pi * np.fft.fftfreq(size) * delay) for delay, gain in paths.items())
    return np.fft.ifft(np.fft.fft(samples, size) * response)[: len(samples)]


def sampled(samples, positions):
    """The signal's values at these positions, and zero outside it."""
    size = scipy.fft.next_fast_len(len(samples) + 256)
    spectrum = np.fft.fft(samples, size)
    fine = 4 * np.fft.ifft(np.insert(spectrum, size // 2, np.zeros(3 * size)))
    return scipy.ndimage.map_coordinates(fine, [4 * positions], order=3, mode="constant")


def recorded(
    samples, rng, start=0.0, ppm=0.0, offset_hz=0.0, drift_hz_per_s=0.0, snr_db=None, rate_hz=RATE_HZ
):
    """By a receiver that starts at sample `start`. The SNR is that of one element of unit power."""
    heard = sampled(samples, np.arange(start, len(samples), (1 + ppm * 1e-6) * RATE_HZ / rate_hz))
    times_s = np.arange(len(heard)) / rate_hz
    heard *= np.exp(2j * np.pi * (offset_hz * times_s + drift_hz_per_s * times_s**2 / 2))
    if snr_db is not None:
        heard += noise(rng, len(heard)) * 10 ** (-snr_db / 20) * (rate_hz / RATE_HZ) ** 0.5
    return heard.astype(np.complex64)


def save(path, samples):
    np.asarray(samples, np.complex64).tofile(path)
    return str(path)
