"""What the turbo code can carry over QAM at a given SINR, for choosing a modulation and a code rate."""

from functools import cache

import numpy as np

from phy.arrays import RealArray
from phy.coding.qam import BITS_PER_SYMBOL, constellation

SINR_STEP_DB = 0.1
SINR_GRID_DB = np.arange(-200, 451) * SINR_STEP_DB


@cache
def symbol_information() -> RealArray:
    """[SINR_GRID_DB, BITS_PER_SYMBOL]: bit-interleaved mutual information in Gaussian noise, bits a symbol."""
    coarse_db = SINR_GRID_DB[::5]
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    table = np.empty((len(SINR_GRID_DB), len(BITS_PER_SYMBOL)))
    for column, width in enumerate(BITS_PER_SYMBOL):
        # The two axes are alike and independent, so integrate over one.
        levels, labels = np.unique(constellation(width).real, return_index=True)
        bits = labels[:, None] >> np.arange(1, width, 2) & 1
        same_bit = (bits[:, None] == bits).astype(float)  # [sent, candidate, bit]
        distances = 10 ** (coarse_db / 20)[:, None, None, None] * (levels[:, None] - levels)[:, None]
        likelihoods = np.exp(
            -np.minimum((distances + nodes[:, None]) ** 2, 200)
        )  # [SINR, sent, node, candidate]
        doubt = np.log2(likelihoods.sum(axis=-1, keepdims=True) / (likelihoods @ same_bit))
        lost = 2 * doubt.sum(axis=-1).mean(axis=1) @ weights / np.sqrt(np.pi)
        table[:, column] = np.interp(SINR_GRID_DB, coarse_db, width - lost)
    return table
