"""Telling each layer's modulation from its symbols alone."""

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.coding.qam import BITS_PER_SYMBOL, constellation
from radios.transport.mcs import Modulations

_NOISE_SCALES = np.array([0.7, 1.4, 2.8, 5.6], np.float32)  # the stated SINR is itself an estimate
_OUTLIER_DENSITY = 1e-3
_LEVELS = {width: np.unique(constellation(width).real) for width in BITS_PER_SYMBOL}


def log_likelihoods(symbols: ComplexArray, sinr: RealArray, modulations: Modulations) -> RealArray:
    """[layer, modulation], from [uses, layers] unbiased symbols and their SINR."""
    axes = np.concatenate([symbols.real, symbols.imag])
    precision = np.concatenate([sinr, sinr]) / _NOISE_SCALES[:, None, None]
    columns = []
    for levels in (_LEVELS[width] for width in modulations):
        exponents = precision * (axes - levels[:, None, None, None]) ** 2
        density = np.sqrt(precision / np.pi) * np.exp(-np.minimum(exponents, 50)).mean(axis=0)
        columns.append(np.logaddexp.reduce(np.log(density + _OUTLIER_DENSITY).sum(axis=1)))
    return np.stack(columns, axis=1)
