"""A decoded cell's broadcast, made again as it was heard, to be taken off the weaker cells under it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, RealArray
from phy.lte import pbch
from phy.lte.capture import DELAYS
from phy.lte.grid import half_frame_heads, pbch_places
from phy.lte.layout import Layout
from phy.lte.reception import DecodedCell
from phy.numerology import FFT_SIZE, FRAME_NUMBERS, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.resample import rotate

_MARGIN_SAMPLES = 2 * HALF_FRAME_SAMPLES


class Rebuilt(NamedTuple):
    samples: ComplexArray
    pilot_power: float  # of one element of the CRS, in the mean of ports 0 and 1: the standard's RSRP


def rebuild(samples: ComplexArray, decoded: DecodedCell) -> Rebuilt:
    """Each signal of each half-frame gets a channel of its own, as a cell chooses their powers and ports."""
    layout, turns = Layout(decoded.cell.duplex, decoded.cell.cp), decoded.cell.cfo_hz / SAMPLE_RATE_HZ
    heard = np.pad(rotate(samples, 0, -turns), _MARGIN_SAMPLES)
    rebuilt = np.zeros_like(heard)
    pilot_products = np.zeros(2, complex)
    first = -(decoded.window_start_sample // HALF_FRAME_SAMPLES) - 1
    for half in range(first, first + len(samples) // HALF_FRAME_SAMPLES + 2):
        start = decoded.window_start_sample + half * HALF_FRAME_SAMPLES
        bodies = start + layout.body_starts[: layout.steady_blocks]
        spectra = fft.spectra(heard, bodies, fft.twiddles(FFT_SIZE), _MARGIN_SAMPLES)
        inside = ((bodies >= 0) & (bodies <= len(samples) - FFT_SIZE))[:, None]
        signals = *_steady_signals(decoded, layout, half), _pbch(decoded, layout, half)
        pilots, *others = (each * inside for each in signals)
        pilot_products += _pilot_products(pilots, spectra, layout)
        for sent in [*pilots[:, None], *others]:
            for grid, own_taps in zip(sent, _fit_taps(sent, spectra, decoded.path_snrs), strict=True):
                echoed = np.convolve(_modulate(grid, layout), np.fft.fftshift(own_taps))
                rebuilt[_MARGIN_SAMPLES + start + DELAYS.min() :][: len(echoed)] += echoed
    pilot_power = abs(pilot_products[0]) / max(pilot_products[1].real, 1)
    return Rebuilt(rotate(rebuilt[_MARGIN_SAMPLES:-_MARGIN_SAMPLES], 0, turns), float(pilot_power))


def _pilot_products(pilots: ComplexArray, spectra: ComplexArray, layout: Layout) -> tuple[complex, int]:
    """Σ h₁h₂* over pilots a slot apart, and their count. Noise and frequency errors do not bias it."""
    gains = spectra * pilots.conj()
    products = gains[:, layout.slot_blocks :] * gains[:, : -layout.slot_blocks].conj()
    return complex(products.sum()), int(np.count_nonzero(products))


def _fit_taps(sent: ComplexArray, spectra: ComplexArray, path_snrs: RealArray) -> ComplexArray:
    """The MMSE taps [port, DELAYS] that turn `sent` [port, block, bin] into `spectra` [block, bin].

    With A for what each tap would give and R for their variances, they are (AᴴA + R⁻¹)⁻¹Aᴴy.
    """
    blocks, bins = np.nonzero(sent.any(axis=0))
    paths = np.flatnonzero(path_snrs)
    phases = np.exp(-2j * np.pi * bins[:, None] * DELAYS[paths] / FFT_SIZE)
    effects = np.concatenate([each[blocks, bins, None] * phases for each in sent], axis=1)
    normal = effects.conj().T @ effects + np.diag(np.tile(1 / path_snrs[paths], len(sent)))
    solution = np.linalg.solve(normal, effects.conj().T @ spectra[blocks, bins])
    taps = np.zeros((len(sent), len(DELAYS)), np.complex64)
    taps[:, paths] = solution.reshape(len(sent), -1)
    return taps


def _modulate(grid: ComplexArray, layout: Layout) -> ComplexArray:
    bodies = fft.along_last_axis(grid, inverse=True)
    prefixes = layout.prefix_samples[: len(grid)]
    return np.concatenate(
        [body[np.arange(-prefix, FFT_SIZE)] for body, prefix in zip(bodies, prefixes, strict=True)]
    )


def _steady_signals(decoded: DecodedCell, layout: Layout, half: int) -> tuple[ComplexArray, ComplexArray]:
    """The CRS, and the PSS and SSS, as [port, block, bin] of the blocks that a search looks at."""
    cell = decoded.cell
    grids = np.stack([half_frame_heads(cell.cell_id, layout, port)[half % 2] for port in range(cell.ports)])
    is_sync = np.isin(np.arange(layout.steady_blocks), [layout.pss_block, layout.sss_block])[:, None]
    return grids * ~is_sync, grids[:1] * is_sync


def _pbch(decoded: DecodedCell, layout: Layout, half: int) -> ComplexArray:
    cell = decoded.cell
    grids = np.zeros((cell.ports, layout.steady_blocks, FFT_SIZE), np.complex64)
    if half % 2 == 0:
        period, place = divmod((cell.sfn + half // 2) % FRAME_NUMBERS, pbch.PERIOD_FRAMES)
        mib = replace(decoded.mib, sfn=period * pbch.PERIOD_FRAMES)
        symbols = pbch.encode(mib, cell.cell_id, layout.cp, cell.ports)[:, place]
        grids.reshape(cell.ports, -1)[:, pbch_places(cell.cell_id, layout)] = symbols
    return grids
