"""Takes steady tones out of a stream: spurs, and other radios' carrier leaks.

A leak 30 dB under a cell is only 11 dB under the subcarrier that it falls on. Nothing about the cell need be
known: a tone's amplitude is fitted mostly where the stream is quiet, as in a guard or an empty block.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, RealArray, power
from phy.lte.following.pilots import vertex
from phy.numerology import BAND_EDGE_HZ, BLOCK_SAMPLES, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.resample import audible_span, rotate

_BATCH_SAMPLES = 16 * HALF_FRAME_SAMPLES
_BINS = 2**18  # hold a batch and a half
_SLOT_BINS, _GROUP_SLOTS = 16, 64  # 117 Hz, and 7.5 kHz
_RANK = 6  # a tone is compared with this highest slot of its group
_TONE_RATIO, _TONE_OVER_MEDIAN = 4.5, 36  # noise reaches the second in one bin of 10¹¹
# What a cell repeats in each frame is a comb of lines, whose heights scatter more than the slots of noise do.
_COMB_RATIO, _COMB_OVER_MEDIAN = 9, 10
_MAX_TONES = 8
_RUN_SAMPLES = BLOCK_SAMPLES // 2
_DEGREE = 2  # of an amplitude's course through a batch


def without_tones(pieces: Iterable[ComplexArray]) -> Iterator[ComplexArray]:
    """The same stream at 1.92 Msps, in other pieces."""
    held: ComplexArray = np.zeros(0, np.complex64)
    for piece in pieces:
        held = np.concatenate([held, piece], dtype=np.complex64)
        while len(held) > 1.5 * _BATCH_SAMPLES:
            yield _clean(held[:_BATCH_SAMPLES])
            held = held[_BATCH_SAMPLES:]
    yield _clean(held)


def _clean(samples: ComplexArray) -> ComplexArray:
    """In place. Digital silence at either end has no tone, and stays."""
    start, stop = audible_span(samples)
    audible = samples[start:stop]
    whole = len(audible) // _RUN_SAMPLES * _RUN_SAMPLES
    if whole < HALF_FRAME_SAMPLES or not (frequencies := _find_tones(audible[:whole])):
        return samples
    runs = np.pad(audible, (0, whole + _RUN_SAMPLES - len(audible))).reshape(-1, _RUN_SAMPLES)
    curves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(runs)), _DEGREE)
    for _ in range(2):  # the quiet runs show better once the strongest tones have gone
        levels = _levels(runs[:-1])
        weighted = curves[:-1].T / (levels + 1e-6 * levels.mean())
        fit = np.linalg.solve(weighted @ curves[:-1], weighted)
        for frequency in frequencies:
            centred = rotate(runs.ravel(), 0, -frequency).reshape(runs.shape)
            centred -= (curves @ (fit @ centred[:-1].mean(axis=1))).astype(np.complex64)[:, None]
            runs = rotate(centred.ravel(), 0, frequency).reshape(runs.shape)
    audible[:] = runs.ravel()[: len(audible)]
    return samples


def _find_tones(samples: ComplexArray) -> list[float]:
    """In turns a sample, strongest first. Bursts, as of a near user's uplink, are turned down."""
    runs = samples.reshape(-1, _RUN_SAMPLES)
    levels = _levels(runs)
    loud = np.quantile(levels, 0.6)
    evened = np.zeros(_BINS, np.complex64)
    evened[: len(samples)] = (runs * (loud / np.maximum(levels, loud)).astype(np.float32)[:, None]).ravel()
    group_bins = _SLOT_BINS * _GROUP_SLOTS
    reach = group_bins * round(BAND_EDGE_HZ / SAMPLE_RATE_HZ * _BINS / group_bins)
    spectrum = fft.along_last_axis(evened)
    powers = power(np.concatenate([spectrum[-reach:], spectrum[:reach]]))
    slots = powers.reshape(-1, _GROUP_SLOTS, _SLOT_BINS).max(axis=2)
    others = np.sort(slots, axis=1)[:, -_RANK]
    medians = np.median(powers.reshape(-1, group_bins)[:, ::4], axis=1)
    ratios = np.where(others > _COMB_OVER_MEDIAN * medians, _COMB_RATIO, _TONE_RATIO)
    floors = np.repeat(np.maximum(ratios * others, _TONE_OVER_MEDIAN * medians), _GROUP_SLOTS)
    slots = slots.ravel()
    is_tone = (slots > floors) & (slots > np.roll(slots, 1)) & (slots >= np.roll(slots, -1))
    strongest = sorted(np.flatnonzero(is_tone), key=lambda slot: -slots[slot])[:_MAX_TONES]
    peaks = [slot * _SLOT_BINS + int(powers[slot * _SLOT_BINS :][:_SLOT_BINS].argmax()) for slot in strongest]
    return [(vertex(powers, int(peak)) - reach) / _BINS for peak in peaks]


def _levels(runs: ComplexArray) -> RealArray:
    parts = runs.view(np.float32)
    return np.asarray(np.einsum("ij,ij->i", parts, parts).astype(float) + 1e-30)
