"""The tracker's arithmetic: a half-frame's response, and how it departs from a reference one.

All arrays are single precision, and span the subcarriers that have pilots.
"""

import cmath
import math

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, conjugate, dot, load, spread, store, times_j, total
from phy.numerology import FFT_SIZE
from phy.products import inner, squared_norm

_MAX_STEP_SAMPLES = 0.7  # a phase slope stops measuring a delay as the band's edges near a quarter turn
_RADIANS = 2 * np.pi / FFT_SIZE  # from one subcarrier to the next, for each sample of delay


@kernel
def average(
    responses: ComplexArray, reference: ComplexArray, mean: ComplexArray
) -> tuple[float, float, float, float, complex]:
    """Fills in the mean of [pilot, subcarrier] over the pilots.

    Returns:
        The pilots' energy. The mean's power, and the noise left in it. How far the last pilot matches the
        reference: noise alone matches 1 on average, and a perfect match is the number of subcarriers. The
        mean product of the second pilot and the first one's conjugate.
    """
    pilots, count = responses.shape
    level = scatter = spread(0.0)
    for at in range(0, count, WIDTH):
        centre = spread(0j)
        for pilot in range(pilots):
            centre += load(responses, (pilot, at))
        centre = centre / pilots
        store(mean, at, centre)
        for pilot in range(pilots):
            value = load(responses, (pilot, at))
            level += dot(value, value)
            scatter += dot(value - centre, value - centre)
    last = responses[pilots - 1]
    shared = inner(reference, last)
    match = (shared.real**2 + shared.imag**2) / (
        (squared_norm(reference) + 1e-30) * (squared_norm(last) + 1e-30)
    )
    noise = (total(scatter) + 1e-30) / (count * pilots * (pilots - 1))
    turn = inner(responses[0], responses[1]) / count
    return total(level), squared_norm(mean) / count, noise, count * match, turn


@kernel
def compare(
    response: ComplexArray,
    reference: ComplexArray,
    subcarriers: RealArray,
    fit_delay: bool,
    surprise: ComplexArray,
) -> tuple[float, float, float]:
    """The response's delay in samples and its phase against the reference, and the power of the rest.

    That rest, which is what differs besides, is put in `surprise`.
    """
    late = _delay(response, reference, subcarriers) if fit_delay else 0.0
    reached = subcarriers[0]
    phasor, step = cmath.rect(1.0, _RADIANS * late * reached), cmath.rect(1.0, _RADIANS * late)
    for index in range(len(response)):
        while reached < subcarriers[index]:
            reached += 1
            phasor *= step
        surprise[index] = response[index] * phasor
    shared = inner(reference, surprise)
    phase = math.atan2(shared.imag, shared.real)
    back = cmath.rect(1.0, -phase)
    for at in range(0, len(response), WIDTH):
        store(surprise, at, load(surprise, at) * back - load(reference, at))
    return late, phase, squared_norm(surprise) / len(response) + 1e-30


@kernel
def blend(reference: ComplexArray, surprise: ComplexArray, gain: float) -> None:
    for at in range(0, len(reference), WIDTH):
        store(reference, at, load(reference, at) + load(surprise, at) * gain)


@subroutine
def _delay(response: ComplexArray, reference: ComplexArray, subcarriers: RealArray) -> float:
    """By the slope of their phase difference, about the subcarrier at the centre of the reference's power."""
    shared, moment = inner(reference, response), spread(0.0)
    for at in range(0, len(response), WIDTH):
        moment += dot(load(reference, at), load(reference, at)) * load(subcarriers, at)
    centre, direction = (
        total(moment) / (squared_norm(reference) + 1e-30),
        spread(shared / (abs(shared) + 1e-300)),
    )
    slope = width = spread(0.0)
    for at in range(0, len(response), WIDTH):
        product, lever = load(response, at) * conjugate(load(reference, at)), load(subcarriers, at) - centre
        slope += lever * dot(product, times_j(direction))
        width += lever * lever * dot(product, direction)
    if total(width) <= 0:
        return 0.0
    return float(min(max(-total(slope) / total(width) / _RADIANS, -_MAX_STEP_SAMPLES), _MAX_STEP_SAMPLES))
