"""From a recording's own samples to 1.92 Msps around its cell."""

from collections.abc import Iterable, Iterator

import numpy as np

from phy.arrays import ComplexArray, power
from phy.numerology import BLOCK_SAMPLES, SAMPLE_RATE_HZ
from radios.chunk import Chunk
from radios.recordings.resampler import centred, resampled

_DC_MEMORY_S = 0.5
_DC_RATIO = 12  # of its power to the variance of its estimate; without DC, one estimate in 10⁵ reaches it


def tuned(chunks: Iterable[Chunk], rate_hz: float, offset_hz: float, iq_swapped: bool) -> Iterator[Chunk]:
    """`offset_hz` counts after I and Q are swapped back."""
    if iq_swapped:
        chunks = (Chunk(1j * chunk.samples.conj(), chunk.after_gap) for chunk in chunks)
    return resampled(centred(_without_dc(chunks, rate_hz), offset_hz, rate_hz), rate_hz)


def _without_dc(chunks: Iterable[Chunk], rate_hz: float) -> Iterator[Chunk]:
    """A carrier offset puts a receiver's DC on the cell's subcarriers.

    Quiet runs count the most. A mean that the signal alone could have caused stays, and so does silence.
    """
    run_samples = round(BLOCK_SAMPLES * rate_hz / SAMPLE_RATE_HZ)
    weight, weighted, squares = 0.0, 0j, 0.0
    for chunk in chunks:
        runs = chunk.samples[: len(chunk.samples) // run_samples * run_samples].reshape(-1, run_samples)
        means, levels = _means_and_levels(runs[runs.any(axis=1)])
        weights = 1 / (levels + 1e-6 * levels.sum() / max(len(levels), 1) + 1e-30)
        kept = np.exp(-len(chunk.samples) / rate_hz / _DC_MEMORY_S)
        weight, weighted = kept * weight + weights.sum(), kept * weighted + weights @ means
        dc = weighted / weight if weight else 0j
        squares = kept**2 * squares + weights**2 @ power(means - dc)
        if abs(weighted) ** 2 > _DC_RATIO * squares:
            yield Chunk(chunk.samples - np.complex64(dc) * (chunk.samples != 0), chunk.after_gap)
        else:
            yield chunk


def _means_and_levels(runs: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    means = runs.mean(axis=1)
    parts = (runs - means[:, None]).view(np.float32)
    return means.astype(complex), np.einsum("ij,ij->i", parts, parts).astype(float)
