"""The split of power over parallel channels that maximises Σ log(1 + gain·power)."""

import numpy as np

from phy.arrays import RealArray


def water_fill(gains: RealArray, total_power: float) -> RealArray:
    """Powers [level − 1/gain]⁺ that add up to `total_power`. A gain is the SNR at unit power.

    Works along the last axis, in any order. Where no channel has any gain, the split is equal.

    >>> water_fill(np.array([1.0, 0.1, 0.5]), 3.0)
    array([2., 0., 1.])
    """
    gains = np.maximum(np.asarray(gains, float), 1e-300)
    floors = 1 / gains
    floors -= floors.min(axis=-1, keepdims=True)  # or a small total is lost in rounding beside high floors
    rising = np.sort(floors, axis=-1)
    # The level if the best 1, 2, … channels were filled. It falls until a channel is left dry, then rises.
    levels = (total_power + np.cumsum(rising, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))
