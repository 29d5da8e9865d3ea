"""The samples that a cell search works on, and the transforms that its stages share."""

import cmath

import numpy as np
from numpy.typing import ArrayLike

from phy import fft
from phy.arrays import ComplexArray, IntArray, RealArray
from phy.kernels import kernel
from phy.lanes import WIDTH, dot, load, spread, store, total
from phy.numerology import FFT_SIZE, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.products import fill_tone

DELAYS = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE).astype(int)  # in samples, along an impulse response

_LEVEL_SAMPLES = 16
_MARGIN_SAMPLES = 2 * HALF_FRAME_SAMPLES


class Capture:
    """Samples with their DC removed and their level made even, and silence before and after them.

    An even level keeps uplink bursts, and a small cell's loud prefixes, from outweighing the macro.
    It distorts the signal by about −15 dB, far less than the broadcast can bear.
    """

    def __init__(self, samples: ComplexArray) -> None:
        self.half_frames = -(-len(samples) // HALF_FRAME_SAMPLES)
        self._padded = np.zeros(self.half_frames * HALF_FRAME_SAMPLES + 2 * _MARGIN_SAMPLES, np.complex64)
        peak = np.abs(samples).max(initial=0)
        if not np.isfinite(peak):
            samples = np.where(np.isfinite(np.abs(samples)), samples, 0)
            peak = np.abs(samples).max()
        if peak == 0:
            return
        own = self._padded[_MARGIN_SAMPLES:][: len(samples)]
        precision = np.result_type(samples, np.complex64)
        parts = np.ascontiguousarray(samples, precision).view(np.finfo(precision).dtype)
        np.divide(parts, peak, out=own.view(np.float32))
        remove_dc(own)
        _even_out(self._padded[_MARGIN_SAMPLES:-_MARGIN_SAMPLES])

    def segment_spectra(self, starts: IntArray, size: int) -> ComplexArray:
        """[start, bin] of so many samples from each of `starts`."""
        return fft.spectra(self._padded, starts, fft.twiddles(size), _MARGIN_SAMPLES)

    def spectra(self, starts: IntArray, offset_hz: ArrayLike) -> ComplexArray:
        """[..., 128 bins] of the blocks at `starts`, with a frequency offset taken out. The two broadcast."""
        starts, radians = np.broadcast_arrays(starts, -2 * np.pi * np.asarray(offset_hz) / SAMPLE_RATE_HZ)
        blocks = np.empty((starts.size, FFT_SIZE), np.complex64)
        if not _cut_blocks(self._padded, starts.flatten(), radians.flatten(), blocks):
            raise IndexError("a block lies outside the capture and its margins")
        return fft.along_last_axis(blocks).reshape(*starts.shape, FFT_SIZE)


def remove_dc(samples: ComplexArray) -> None:
    """In place, and not from silence: that would leave a tone there, which an even level makes loud."""
    dc = samples.mean()
    runs = (
        samples[: len(samples) - len(samples) % _LEVEL_SAMPLES]
        .view(np.float32)
        .reshape(-1, 2 * _LEVEL_SAMPLES)
    )
    is_silent = np.einsum("ij,ij->i", runs, runs) < _LEVEL_SAMPLES * abs(dc) ** 2 / 2
    if not is_silent.any():
        samples -= dc
        return
    is_heard = np.pad(np.repeat(~is_silent, _LEVEL_SAMPLES), (0, len(samples) % _LEVEL_SAMPLES), "edge")
    np.subtract(samples, dc * len(samples) / max(is_heard.sum(), 1), out=samples, where=is_heard)


def impulse_response(spectra: ComplexArray) -> ComplexArray:
    """From 128 bins to the 128 DELAYS."""
    return fft.along_last_axis(spectra, inverse=True)


@kernel
def _even_out(samples: ComplexArray) -> None:
    """Scales each run of _LEVEL_SAMPLES to unit power, unless it is far weaker than the mean."""
    levels, mean = np.empty(len(samples) // _LEVEL_SAMPLES, np.float32), 0.0
    for run in range(len(levels)):
        energy = spread(0.0)
        for index in range(0, _LEVEL_SAMPLES, WIDTH):
            values = load(samples, run * _LEVEL_SAMPLES + index)
            energy += dot(values, values)
        levels[run] = total(energy) / _LEVEL_SAMPLES
        mean += levels[run] / len(levels)
    for run in range(len(levels)):
        gain = 1 / np.sqrt(levels[run] + 1e-6 * mean + 1e-20)
        for index in range(0, _LEVEL_SAMPLES, WIDTH):
            store(samples, run * _LEVEL_SAMPLES + index, load(samples, run * _LEVEL_SAMPLES + index) * gain)


@kernel
def _cut_blocks(padded: ComplexArray, starts: IntArray, radians: RealArray, blocks: ComplexArray) -> bool:
    """Each is turned by its `radians` a sample, counted from the capture's first."""
    tone = np.empty(FFT_SIZE, np.complex64)
    for row in range(len(blocks)):
        first = starts[row] + _MARGIN_SAMPLES
        if not 0 <= first <= len(padded) - FFT_SIZE:
            return False
        fill_tone(radians[row], tone)
        turned = cmath.rect(1.0, radians[row] * starts[row])
        for at in range(0, FFT_SIZE, WIDTH):
            store(blocks, (row, at), load(padded, first + at) * (load(tone, at) * turned))
    return True
