"""OFDM with a unitary FFT and a cyclic prefix. Leading axes pass through, and so does the precision."""

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray
from phy.numerology import PREFIX_SAMPLES


def modulate(grid: ComplexArray) -> ComplexArray:
    """[..., 128 bins in FFT order] to [..., 160 samples]: the paper's A·F⁻¹."""
    body = scipy.fft.ifft(grid, norm="ortho")
    return np.concatenate([body[..., -PREFIX_SAMPLES:], body], axis=-1)


def demodulate(blocks: ComplexArray) -> ComplexArray:
    """[..., 160 samples] to [..., 128 bins in FFT order]: the paper's F·B.

    >>> grid = np.exp(1j * np.arange(128))
    >>> bool(np.allclose(demodulate(modulate(grid)), grid))
    True
    """
    return np.asarray(scipy.fft.fft(blocks[..., PREFIX_SAMPLES:], norm="ortho"))
