"""Means over trials, with 95 % confidence intervals. Axis 0 is always the trial."""

from typing import NamedTuple

import numpy as np
import scipy.special

from phy.arrays import RealArray


class Estimate(NamedTuple):
    """A mean over trials.

    Attributes:
        mean: The estimate.
        half_width: The 95 % confidence interval is mean ± half_width.

    Examples:
        >>> mean, half_width = Estimate(2.0, 0.25)
        >>> mean - half_width, mean + half_width
        (1.75, 2.25)
    """

    mean: float
    half_width: float


def half_width(samples: RealArray) -> RealArray:
    """Of the mean's 95 % interval, by Student's t."""
    trials = len(samples)
    quantile = scipy.special.stdtrit(trials - 1, 0.975)
    return np.asarray(quantile * samples.std(axis=0, ddof=1) / np.sqrt(trials))


def paired_ratio(above: RealArray, below: RealArray) -> RealArray:
    """Samples whose mean is mean(above) / mean(below), and whose spread gives that ratio's interval.

    This is the delta method. Both come from the same draws, so much of their variation cancels.
    """
    ratio = above.mean(axis=0) / below.mean(axis=0)
    return np.asarray(ratio + (above - ratio * below) / below.mean(axis=0))
