"""The samples that a cell search works on, and the transforms that its stages share."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from phy.arrays import ComplexArray, IntArray, power
from phy.numerology import FFT_SIZE, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ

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
        own.real, own.imag = samples.real / peak, samples.imag / peak
        own -= own.mean()
        runs = self._padded[_MARGIN_SAMPLES:-_MARGIN_SAMPLES].reshape(-1, _LEVEL_SAMPLES)
        levels = power(runs).mean(axis=1, keepdims=True)
        runs *= (levels + 1e-6 * levels.mean() + 1e-20) ** -0.5

    def windows(self, starts: IntArray, length: int) -> ComplexArray:
        """[..., length]: a copy of the samples from each of `starts`."""
        return np.lib.stride_tricks.sliding_window_view(self._padded, length)[starts + _MARGIN_SAMPLES]

    def spectra(self, starts: IntArray, offset_hz: ArrayLike) -> ComplexArray:
        """[..., 128 bins] of the blocks at `starts`, with a frequency offset taken out. The two broadcast."""
        radians = -2 * np.pi * np.asarray(offset_hz)[..., None] / SAMPLE_RATE_HZ
        blocks = self.windows(starts, FFT_SIZE)
        blocks *= np.exp(1j * radians * np.arange(FFT_SIZE)).astype(np.complex64)
        blocks *= np.exp(1j * radians * starts[..., None]).astype(np.complex64)
        return np.asarray(scipy.fft.fft(blocks, norm="ortho", overwrite_x=True))


def impulse_response(spectra: ComplexArray) -> ComplexArray:
    """From 128 bins to the 128 DELAYS."""
    return np.asarray(scipy.fft.ifft(spectra, norm="ortho"))
