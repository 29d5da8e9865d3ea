"""From a half-frame's samples to the grid of its downlink blocks, and the CRS in it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy import fft, ofdm
from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray
from phy.kernels import kernel
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.crs_fit import CrsPattern
from phy.lte.layout import SUBCARRIERS
from phy.numerology import FFT_SIZE, HALF_FRAME_SAMPLES

_FORWARD = fft.twiddles(FFT_SIZE)
_BINS = ofdm.bins_of(SUBCARRIERS)
_SILENCE = 1e-36  # an amplitude near the end of single precision
_MAX_CREST = 1e6  # CRS this far under the strongest element are not there
_MAGNITUDE, _INFINITE = 0x7FFFFFFF, 0x7F800000  # of a float32's bits


class HeardGrid(NamedTuple):
    """Scaled so that the CRS have unit mean power, and turned so that the first path has no delay."""

    grid: ComplexArray  # [row, carrier]. A block that was not finite is zero
    responses: list[ComplexArray]  # by port, at its CRS
    unit: float  # the CRS's power in the samples


class HeldBlocks(NamedTuple):
    """The downlink blocks that some subframes hold. They are the rows of the grid."""

    starts: IntArray  # of their FFT windows
    origins: dict[int, int]  # the place at which each subframe begins
    patterns: list[CrsPattern]  # by port
    beside_crs: BoolArray  # by place: whether its block has CRS
    shares: RealArray  # of each row in a mean

    def demodulate(self, samples: ComplexArray, first_path: float) -> HeardGrid | None:
        """None in silence."""
        grid = np.empty((len(self.starts), CARRIERS), np.complex64)
        peak = _take_carriers(fft.spectra(samples, self.starts, _FORWARD), _advance(first_path), grid)
        responses, energy, count = [], 0.0, 0
        for pattern in self.patterns:
            responses.append(np.empty(len(pattern.places), complex))
            energy += _read_crs(grid, pattern.places, pattern.conjugates, responses[-1])
            count += len(pattern.places)
        if (amplitude := (energy / count) ** 0.5) < max(_SILENCE, peak / _MAX_CREST):
            return None
        for each in (grid, *responses):
            each *= 1 / amplitude
        return HeardGrid(grid, responses, energy / count)


@lru_cache(maxsize=32)
def held_blocks(carrier: Carrier, half: int, subframes: range) -> HeldBlocks | None:
    if not set(subframes) <= set(range(5)):
        raise ValueError(f"a half-frame's subframes run from 0 to 4; got {subframes}")
    origins: dict[int, int] = {}
    blocks: list[int] = []
    for subframe in sorted(5 * half + each for each in subframes):
        if count := carrier.downlink_blocks(subframe):
            origins[subframe] = CARRIERS * len(blocks)
            blocks += [subframe * carrier.subframe_blocks + block for block in range(count)]
    if not blocks:
        return None
    patterns = [CrsPattern.of(carrier, port, np.array(blocks)) for port in range(carrier.ports)]
    beside_crs = np.zeros(len(blocks), bool)
    beside_crs[np.concatenate([pattern.places for pattern in patterns]) // CARRIERS] = True
    starts = carrier.layout.body_starts[blocks] - half * HALF_FRAME_SAMPLES
    shares = np.full(len(blocks), 1 / len(blocks), np.float32)
    return HeldBlocks(starts, origins, patterns, beside_crs.repeat(CARRIERS), shares)


@lru_cache(maxsize=4)
def _advance(samples: float) -> ComplexArray:
    return ofdm.advance(SUBCARRIERS, samples)


@kernel
def _take_carriers(spectra: ComplexArray, advance: ComplexArray, grid: ComplexArray) -> float:
    """Fills in the grid, and returns its largest real or imaginary part.

    It compares the numbers' bits, as a kernel's arithmetic takes every number to be finite.
    """
    words, peak = grid.view(np.int32), 0
    for row in range(len(grid)):
        for carrier in range(CARRIERS):
            grid[row, carrier] = spectra[row, _BINS[carrier]] * advance[carrier]
        largest = 0
        for at in range(2 * CARRIERS):
            largest = max(largest, words[row, at] & _MAGNITUDE)
        if largest < _INFINITE:
            peak = max(peak, largest)
        else:
            words[row] = 0
    return float(np.int32(peak).view(np.float32))


@kernel
def _read_crs(
    grid: ComplexArray, places: IntArray, conjugates: ComplexArray, responses: ComplexArray
) -> float:
    """Fills in the responses, and returns their energy."""
    flat, energy = grid.reshape(-1), 0.0
    for at in range(len(places)):
        responses[at] = flat[places[at]] * conjugates[at]
        energy += responses[at].real ** 2 + responses[at].imag ** 2
    return energy
