"""Followed frames, cut again so that they can be sent in a loop."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from phy.arrays import ComplexArray, RealArray
from phy.lte.carrier import Carrier
from phy.lte.following.half_frames import FollowedHalfFrame
from phy.lte.following.pilots import CellPilots
from phy.numerology import HALF_FRAME_S, HALF_FRAME_SAMPLES

_HALF_FRAMES_A_DEGREE = 64  # a longer recording shows more of its crystals' drift
_MAX_DEGREE = 5
_ON_A_SAMPLE = 0.02  # a timing this near to the recording's own samples is not worth resampling for
_EARLY_SAMPLES = 2  # of the FFT windows that measure


def looped(half_frames: Sequence[FollowedHalfFrame], carrier: Carrier) -> ComplexArray:
    """[half-frame, 9600] of whole frames in a row, with no offset of clock or carrier left.

    Each has its first path at sample 0, and port 0's CRS has unit mean power. On a still channel the first
    follows the last with no jump. The phase of the first sample stays as it was.
    """
    count, pilots = len(half_frames), CellPilots(carrier)
    edges = np.arange(count + 1.0)
    starts = _smooth(edges[:-1], np.array([each.timing.clock_sample for each in half_frames]), 1)(edges)
    starts += half_frames[-1].timing.first_path_samples
    on_samples = round(starts[0]) + HALF_FRAME_SAMPLES * edges
    if np.abs(starts - on_samples).max() < _ON_A_SAMPLE:
        starts = on_samples
    steps = np.diff(starts) / HALF_FRAME_SAMPLES

    def cut(turns: RealArray, early: int) -> ComplexArray:
        offsets_hz, out = np.diff(turns) / HALF_FRAME_S, np.empty((count, HALF_FRAME_SAMPLES), np.complex64)
        for at, each in enumerate(half_frames):
            out[at] = each.excerpt.cut(starts[at] - early, steps[at], offsets_hz[at], turns[at])
        return out

    offsets_hz = _smooth(edges[:-1], np.array([each.timing.offset_hz for each in half_frames]), 0)(edges[:-1])
    turns = np.append(0, np.cumsum(offsets_hz * HALF_FRAME_S))
    rough = enumerate(cut(turns, _EARLY_SAMPLES))
    gains = np.stack([pilots.gains(pilots.grid(each), at % 2)[:2, 0] for at, each in rough])
    samples = cut(turns + _turns_left(gains), 0)
    # Noise adds nothing to the product of two slots' pilots.
    samples /= np.float32(np.abs((gains[:, 0, 1] * gains[:, 0, 0].conj()).mean(axis=1)).mean() ** 0.5)
    return samples


def _turns_left(gains: ComplexArray) -> RealArray:
    """At the edges of the half-frames, from their first subframes' `gains` [half-frame, ...]."""
    count = len(gains)
    rises = np.angle((gains[1:] * gains[:-1].conj()).reshape(count - 1, -1).sum(axis=1)) / (2 * np.pi)
    measured, times = np.append(0, np.cumsum(rises)), np.arange(count) + 0.1
    curve = _smooth(times, measured, 2)
    # What wander the curve misses is spread over the whole loop, and not left at its seam.
    missed = measured - curve(times)
    edges = np.arange(count + 1)
    return np.asarray(curve(edges) - curve(0) + (missed[-1] - missed[0]) * edges / (count - 1))


def _smooth(times: RealArray, values: RealArray, least_degree: int) -> Polynomial:
    degree = min(least_degree + len(times) // _HALF_FRAMES_A_DEGREE, _MAX_DEGREE, len(times) - 1)
    return Polynomial.fit(times, values, degree)
