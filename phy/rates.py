"""Spectral efficiency in bit/s/Hz: bits per block over its 160 samples.

There are two rates. The paper adds log2(1 + SINR) over subcarriers, which overcounts a signal that has fewer
dimensions than there are subcarriers. The log-det rate is what a receiver can get.
"""

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.numerology import BLOCK_SAMPLES


def per_subcarrier_rate(sinr: RealArray) -> RealArray:
    """The paper's rate, its equations (13) and (18): R = Σ_i log2(1 + SINR_i) / (N + L).

    Parameters:
        sinr: Linear, [..., subcarrier].

    Returns:
        R in bit/s/Hz, [...].

    Examples:
        >>> round(float(per_subcarrier_rate(np.full(128, 3.0))), 6)
        1.6
    """
    return np.asarray(np.log1p(sinr).sum(axis=-1) / (np.log(2) * BLOCK_SAMPLES))


def logdet_rate(channel: ComplexArray, covariance: ComplexArray) -> RealArray:
    """The achievable rate, which the paper's equation (37) maximises: R = log2 det(I + Gᴴ·C⁻¹·G) / (N + L).

    Parameters:
        channel: G, [..., output, stream], with the streams' power included.
        covariance: C, [..., output, output], of interference plus noise.

    Returns:
        R in bit/s/Hz, [...].

    Examples:
        >>> round(float(logdet_rate(np.eye(128, 8), np.eye(128) / 3)), 6)
        0.1
    """
    return gram_rate(channel.conj().mT @ np.linalg.solve(covariance, channel))


def gram_rate(gram: ComplexArray) -> RealArray:
    """The log-det rate from Gᴴ·C⁻¹·G, [..., stream, stream]."""
    nats = np.linalg.slogdet(np.eye(gram.shape[-1]) + gram).logabsdet
    return np.asarray(nats / (np.log(2) * BLOCK_SAMPLES))


def effective_sinr(sinr: RealArray, training_symbols: float) -> RealArray:
    """The paper's equation (32), SINR²·τ / (1 + (1 + τ)·SINR): what is left after learning the channel.

    Parameters:
        sinr: Linear, [...].
        training_symbols: τ.

    Returns:
        The linear effective SINR, [...].

    Examples:
        >>> effective_sinr(np.array([1.0]), 8)
        array([0.8])
    """
    return np.asarray(sinr**2 * training_symbols / (1 + (1 + training_symbols) * sinr))
