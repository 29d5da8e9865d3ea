"""Delay profiles, and the taps that a set of path gains makes at 1.92 Msps."""

from dataclasses import dataclass
from functools import cache
from typing import Literal, get_args

import numpy as np

from phy.arrays import ComplexArray, RealArray, complex_normal
from phy.channels.link import Link
from phy.numerology import PREFIX_SAMPLES, SAMPLE_RATE_HZ

Model = Literal["flat", "rayleigh", "epa", "eva", "etu"]
Filter = Literal["none", "pluto"]
MODELS: tuple[Model, ...] = get_args(Model)

_PULSE_REACH_SAMPLES = 24  # a path spreads this far to either side of its delay

# TS 36.104 annex B.2: delays in ns, and relative powers in dB.
_LTE_PROFILES = {
    "epa": ([0, 30, 70, 90, 110, 190, 410], [0, -1, -2, -3, -8, -17.2, -20.8]),
    "eva": (
        [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
        [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
    ),
    "etu": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
}


def delay_profile(model: Model) -> tuple[RealArray, RealArray]:
    """Each path's delay in samples and its mean power. The powers add up to 1."""
    if model == "flat":
        return np.zeros(1), np.ones(1)
    if model == "rayleigh":
        paths = PREFIX_SAMPLES + 1
        return np.arange(float(paths)), np.full(paths, 1 / paths)
    if model not in _LTE_PROFILES:
        raise ValueError(f"no channel model {model!r}: choose from {', '.join(MODELS)}")
    delays_ns, powers_db = _LTE_PROFILES[model]
    powers = 10 ** (np.array(powers_db) / 10)
    return np.array(delays_ns) * SAMPLE_RATE_HZ / 1e9, powers / powers.sum()


def _interpolation_pulse(offsets: RealArray) -> RealArray:
    """A Kaiser-windowed sinc: an ideal delay up to ±0.88 MHz."""
    inside = np.maximum(0, 1 - (offsets / _PULSE_REACH_SAMPLES) ** 2)
    return np.asarray(np.sinc(offsets) * np.i0(6.0 * np.sqrt(inside)) / np.i0(6.0) * (inside > 0))


def _pluto_pulse(offsets: RealArray) -> RealArray:
    """The TX and RX FIRs of a Pluto in cascade. Each has 128 taps at four times the sample rate."""
    oversampling, length, cutoff_hz = 4, 128, 0.955e6
    fir = np.sinc(2 * cutoff_hz / (oversampling * SAMPLE_RATE_HZ) * (np.arange(length) - (length - 1) / 2))
    fir *= np.kaiser(length, 5.0)
    both = np.convolve(fir, fir) / fir.sum() ** 2
    between = oversampling * offsets[..., None] - np.arange(1 - length, length)
    return np.asarray(oversampling * np.sinc(between) @ both)


@dataclass(frozen=True)
class PathShapes:
    """What each path adds to the taps at unit gain, its mean power included."""

    taps: RealArray  # [path, tap]
    first_delay: int

    def link(self, gains: ComplexArray) -> Link:
        return Link(gains @ self.taps, self.first_delay)


@cache
def path_shapes(model: Model, filter: Filter = "none") -> PathShapes:
    """Filters and interpolation are zero-phase, so the first path peaks at delay 0."""
    if filter not in get_args(Filter):
        raise ValueError(f"no filter {filter!r}: choose from {', '.join(get_args(Filter))}")
    delays, powers = delay_profile(model)
    pulses: RealArray
    if filter == "none" and model not in _LTE_PROFILES:
        first_delay, pulses = 0, np.eye(len(delays))
    else:
        first_delay = -_PULSE_REACH_SAMPLES
        offsets = np.arange(first_delay, np.ceil(delays[-1]) + _PULSE_REACH_SAMPLES + 1) - delays[:, None]
        pulses = (_pluto_pulse if filter == "pluto" else _interpolation_pulse)(offsets)
    taps = np.sqrt(powers)[:, None] * pulses
    taps.flags.writeable = False
    return PathShapes(taps, first_delay)


def draw_gains(model: Model, rng: np.random.Generator) -> ComplexArray:
    """One gain of unit mean power for each path: Rayleigh, but for `flat`, which has magnitude 1."""
    if model == "flat":
        return np.asarray(np.exp(2j * np.pi * rng.random(1)))
    return complex_normal(rng, len(path_shapes(model).taps))


def draw_link(model: Model, rng: np.random.Generator, filter: Filter = "none") -> Link:
    """A random link whose paths have unit mean energy: its mean gain is 1 on each passband subcarrier.

    Parameters:
        model: `flat`, `rayleigh` (the paper's 33 equal taps), `epa`, `eva` or `etu`.
        rng: The generator to draw from.
        filter: `none`, or `pluto` for a Pluto's transmit and receive filters.

    Returns:
        A link whose first path is at delay 0.

    Examples:
        >>> link = draw_link("rayleigh", np.random.default_rng(0))
        >>> len(link.taps), link.first_delay
        (33, 0)
    """
    return path_shapes(model, filter).link(draw_gains(model, rng))
