"""OFDM with a unitary FFT and a cyclic prefix. Leading axes pass through, and so does the precision."""

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray
from phy.numerology import PREFIX_SAMPLES


def modulate(grid: ComplexArray) -> ComplexArray:
    """The paper's equation (1), x = A·F⁻¹·s. F, [128, 128], is the DFT; A, [160, 128], adds a prefix.

    Parameters:
        grid: s, [..., 128 bins in FFT order].

    Returns:
        x, [..., 160 samples].

    Examples:
        >>> block = modulate(np.exp(1j * np.arange(128)))
        >>> block.shape, bool(np.allclose(block[:32], block[-32:]))
        ((160,), True)
    """
    body = scipy.fft.ifft(grid, norm="ortho")
    return np.concatenate([body[..., -PREFIX_SAMPLES:], body], axis=-1)


def demodulate(blocks: ComplexArray) -> ComplexArray:
    """The receiver of the paper's equations (2) and (3), y = F·B·r. B, [128, 160], drops the prefix.

    Parameters:
        blocks: r, [..., 160 samples].

    Returns:
        y, [..., 128 bins in FFT order].

    Examples:
        >>> grid = np.exp(1j * np.arange(128))
        >>> bool(np.allclose(demodulate(modulate(grid)), grid))
        True
    """
    return np.asarray(scipy.fft.fft(blocks[..., PREFIX_SAMPLES:], norm="ortho"))
