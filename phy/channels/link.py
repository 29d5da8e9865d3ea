"""A link as taps, and as a matrix: what one sent block leaves in a receiver's blocks and subcarriers."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phy.arrays import ComplexArray, IntArray
from phy.numerology import BLOCK_SAMPLES, PREFIX_SAMPLES
from phy.ofdm import demodulate


@dataclass(frozen=True)
class Link:
    """An impulse response, one tap a sample, from the sender's block to the receiver's block.

    The receiver's FFT window is samples 32 to 159 of its block, so delays 0 to 32 are the clean ones.

    Parameters:
        taps: [tap], complex.
        first_delay: Of taps[0], in samples. It is negative for a filter's precursors.
        error_covariance: [tap, tap] of an estimate's error, or None when the taps are exact.

    Examples:
        >>> Link(np.array([0.1, 1.0, 0.5]), first_delay=-1).clean_taps()[:3].real
        array([1. , 0.5, 0. ])
    """

    taps: ComplexArray
    first_delay: int = 0
    error_covariance: ComplexArray | None = None

    def clean_taps(self) -> ComplexArray:
        """The 33 taps at delays 0 to 32, which are all that the paper's model has."""
        delays = self.first_delay + np.arange(len(self.taps))
        inside = (delays >= 0) & (delays <= PREFIX_SAMPLES)
        taps = np.zeros(PREFIX_SAMPLES + 1, complex)
        taps[delays[inside]] = self.taps[inside]
        return taps


def block_matrix(link: Link, block_offset: int = 0) -> ComplexArray:
    """The channel matrix H of the paper's equations (2) and (3): H[m, n] = h[m − n + 160·block_offset].

    The paper's H is circulant. This one is the linear convolution, so what the paper wraps round into the
    prefix lands in the next block. They agree in the FFT window for delays 0 to 32.

    Parameters:
        link: The taps h.
        block_offset: How many blocks after the sent one the received one is.

    Returns:
        H, [160 received samples, 160 sent samples].

    Examples:
        >>> echo = Link(np.array([1.0 + 0j]), first_delay=2)
        >>> block_matrix(echo)[:4, 0].real, block_matrix(echo, 1)[:4, 159].real
        (array([0., 0., 1., 0.]), array([0., 1., 0., 0.]))
    """
    lags = link.first_delay + np.arange(len(link.taps)) - block_offset * BLOCK_SAMPLES
    inside = np.abs(lags) < BLOCK_SAMPLES
    diagonals = np.zeros(2 * BLOCK_SAMPLES - 1, complex)
    diagonals[BLOCK_SAMPLES - 1 - lags[inside]] = link.taps[inside]
    return np.array(sliding_window_view(diagonals, BLOCK_SAMPLES)[::-1])


def subcarrier_matrix(link: Link, subcarriers: IntArray, block_offset: int = 0) -> ComplexArray:
    """What an OFDM receiver keeps of a sent block: T = D·F·B·H in the paper's equation (5).

    Parameters:
        link: The taps behind H, [160, 160].
        subcarriers: The signed subcarriers that D keeps.
        block_offset: How many blocks after the sent one the received one is.

    Returns:
        T without its rows of zeros, [subcarrier, 160 sent samples].

    Examples:
        On a flat channel, nothing in the prefix gets through.

        >>> matrix = subcarrier_matrix(Link(np.ones(1)), np.array([-1, 1]))
        >>> matrix.shape, bool(matrix[:, :32].any())
        ((2, 160), False)
    """
    return np.asarray(demodulate(block_matrix(link, block_offset).T).T[subcarriers])


def block_offsets(link: Link) -> range:
    """The receiver's blocks that one sent block reaches, counted from its own.

    >>> list(block_offsets(Link(np.ones(1)))), list(block_offsets(Link(np.ones(9), first_delay=-4)))
    ([0], [-1, 0, 1])
    """
    last_sample = link.first_delay + len(link.taps) - 1 + BLOCK_SAMPLES - 1
    return range(link.first_delay // BLOCK_SAMPLES, last_sample // BLOCK_SAMPLES + 1)
