"""Array types, powers and decibels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

ComplexArray = NDArray[np.complexfloating[Any, Any]]
RealArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Bits = NDArray[np.uint8]  # one bit an element


def to_db(power_ratio: ArrayLike) -> RealArray:
    """10·log10 of a power ratio."""
    return np.asarray(10 * np.log10(power_ratio))


def from_db(decibels: float) -> float:
    """The power ratio of a figure in dB.

    >>> from_db(20)
    100.0
    """
    return float(10 ** (decibels / 10))


def power(values: ComplexArray) -> RealArray:
    """|x|² of each element."""
    return np.asarray(values.real**2 + values.imag**2)


def energy(values: ComplexArray) -> float:
    """Σ|x|²."""
    return float(np.vdot(values, values).real)


def mean_power(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real) / values.size


def complex_normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> ComplexArray:
    """Circular Gaussian values of unit variance."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))
