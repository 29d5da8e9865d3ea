"""White Gaussian noise in which each sample is a function of a key and its own index.

So a stream does not depend on how it is chunked, and the loop has no state to keep it from vectorising.
"""

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.kernels import kernel


@kernel
def _add_box_muller(parts: RealArray, power: float, key: np.uint64, first: np.uint64) -> None:
    single, unsigned = np.float32, np.uint64
    scale = single(power)
    for index in range(len(parts) // 2):
        # SplitMix64 of the index: 40 bits for the radius (out to 14 dB over the mean), 24 for the angle.
        bits = key + (first + unsigned(index)) * unsigned(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> unsigned(27))) * unsigned(0x94D049BB133111EB)
        bits ^= bits >> unsigned(31)

        # libm's logarithm and sine do not vectorise; these series are as exact in single precision.
        uniform = single(np.int64(bits >> unsigned(24)) + 1) * single(2.0**-40)
        pattern = single(uniform).view(np.int32)
        exponent = np.int32(np.int32(pattern - 0x3F3504F3) >> 23)  # leaves a mantissa in [√½, √2)
        mantissa = np.int32(pattern - (exponent << 23)).view(np.float32)
        ratio = (mantissa - single(1)) / (mantissa + single(1))
        square = ratio * ratio
        series = single(2) + square * (single(2 / 3) + square * (single(2 / 5) + square * single(2 / 7)))
        radius = np.sqrt(scale * abs(single(exponent) * single(np.log(2.0)) + ratio * series))

        steps = single(np.int32(bits & unsigned(0xFFFFFF))) - single(2**23 - 0.5)
        half_angle = steps * single(np.pi / 2**24)
        square = half_angle * half_angle
        sine, cosine = single(1), single(1)
        for order in (12, 10, 8, 6, 4, 2):
            sine = single(1) - sine * square * single(1 / (order * (order + 1)))
            cosine = single(1) - cosine * square * single(1 / (order * (order - 1)))
        sine *= half_angle
        parts[2 * index] += radius * (cosine * cosine - sine * sine)
        parts[2 * index + 1] += radius * single(2) * sine * cosine


def add_noise(samples: ComplexArray, power: float, key: int, first_index: int) -> None:
    """Add circular Gaussian noise to contiguous complex64 samples, in place. `key` is 64 random bits."""
    if samples.dtype != np.complex64:
        raise TypeError(f"noise is added to complex64 samples, not {samples.dtype}")
    _add_box_muller(samples.view(np.float32), float(power), np.uint64(key), np.uint64(first_index % 2**64))
