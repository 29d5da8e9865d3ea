"""The split of power over parallel channels that maximises Σ log(1 + gain·power)."""

import numpy as np

from phy.arrays import RealArray


def water_fill(gains: RealArray, total_power: float) -> RealArray:
    """The paper's equation (43), p_i = [μ − 1/λ_i]⁺, with the level μ at which Σ p_i is `total_power`.

    `gains` is λ, [..., channel]: each channel's SNR at unit power, in any order. p has the same shape. Where
    no channel has any gain, the split is equal.

    Examples:
        >>> water_fill(np.array([1.0, 0.1, 0.5]), 3.0)
        array([2., 0., 1.])
    """
    gains = np.maximum(np.asarray(gains, float), 1e-300)
    floors = 1 / gains
    floors -= floors.min(axis=-1, keepdims=True)  # else rounding loses a small total beside large floors
    rising = np.sort(floors, axis=-1)
    # The level if the best 1, 2, … channels were filled. It falls until a channel is left dry, then rises.
    levels = (total_power + np.cumsum(rising, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0))
