"""The first stage of a cell search: where PSS and SSS say that a cell may be."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.lte.capture import DELAYS, Capture, impulse_response
from phy.lte.layout import SYNC_SUBCARRIERS, Layout
from phy.lte.signals import pss, sss
from phy.numerology import FFT_SIZE, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ, SUBCARRIER_SPACING_HZ

OFFSET_STEP_HZ = SUBCARRIER_SPACING_HZ / 2

_SEGMENT_SAMPLES = 512  # of the overlap-save correlation
_HOP_SAMPLES = _SEGMENT_SAMPLES - FFT_SIZE
_LAG_SAMPLES = 2  # the PSS fills under half the band, so every other lag is enough
_SPREADS_LAGS = (2, 6, 18)  # one path, a city's echoes, a whole extended prefix; each divides the next
_PEAKS = 36  # a Zadoff-Chu sequence matches itself at many pairs of wrong time and wrong frequency


@dataclass(frozen=True)
class Candidate:
    score: float  # of its SSS; exponential with mean 1 on noise
    cell_id: int
    layout: Layout
    frame_start_sample: int  # rough, and below one frame; may be negative
    offset_hz: float  # within about OFFSET_STEP_HZ


@dataclass(frozen=True)
class _Peaks:
    """Matches of one sector's PSS, as arrays of one length."""

    offsets_hz: RealArray
    body_starts: IntArray  # of the first path, within a half-frame
    spreads_samples: IntArray


def find_candidates(
    capture: Capture, max_offset_hz: float, cell_id: int | None, layouts: list[Layout]
) -> list[Candidate]:
    """The best cell for each PSS peak and layout, likeliest first."""
    steps = int(np.ceil(max_offset_hz / OFFSET_STEP_HZ - 0.5))
    offsets_hz = OFFSET_STEP_HZ * np.arange(-steps, steps + 1)
    starts = np.arange(0, capture.half_frames * HALF_FRAME_SAMPLES, _HOP_SAMPLES)
    segments = scipy.fft.fft(capture.windows(starts, _SEGMENT_SAMPLES), overwrite_x=True)
    candidates = []
    for sector in range(3) if cell_id is None else [cell_id % 3]:
        peaks = _pick_peaks(_correlate_pss(segments, sector, offsets_hz), offsets_hz)
        groups = np.arange(len(sss(sector))) if cell_id is None else np.array([cell_id // 3])
        candidates += _match_sss(capture, peaks, sector, groups, layouts)
    return sorted(candidates, key=lambda candidate: -candidate.score)


@cache
def _matched_filter(sector: int) -> ComplexArray:
    """The central half of the PSS's conjugate spectrum, in rising frequency."""
    grid = np.zeros(FFT_SIZE, np.complex64)
    grid[SYNC_SUBCARRIERS] = pss(sector)
    spectrum = scipy.fft.fft(scipy.fft.ifft(grid), _SEGMENT_SAMPLES)
    return np.asarray(spectrum[np.arange(-_SEGMENT_SAMPLES // 4, _SEGMENT_SAMPLES // 4)].conj())


def _correlate_pss(segments: ComplexArray, sector: int, offsets_hz: RealArray) -> RealArray:
    """[offset, lag in a half-frame]: correlation power, summed over the half-frames."""
    matched = _matched_filter(sector)
    twice = np.concatenate([segments, segments], axis=1)  # so that any band is one slice
    lags = HALF_FRAME_SAMPLES // _LAG_SAMPLES
    folded = np.empty((len(offsets_hz), lags), np.float32)
    for row, offset_hz in zip(folded, offsets_hz, strict=True):
        lowest = (round(offset_hz / SAMPLE_RATE_HZ * _SEGMENT_SAMPLES) - len(matched) // 2) % _SEGMENT_SAMPLES
        correlation = scipy.fft.ifft(twice[:, lowest : lowest + len(matched)] * matched, overwrite_x=True)
        parts = correlation.view(np.float32).reshape(-1, HALF_FRAME_SAMPLES // _HOP_SAMPLES, 2 * len(matched))
        squares = np.einsum("hsl,hsl->sl", parts, parts)[:, : 2 * _HOP_SAMPLES // _LAG_SAMPLES]
        row[:] = (squares[:, 0::2] + squares[:, 1::2]).ravel()
    return folded


def _pick_peaks(folded: RealArray, offsets_hz: RealArray) -> _Peaks:
    """The spans of lags that stand out most from the power around them, one at most in a block's length."""
    block_lags = FFT_SIZE // _LAG_SAMPLES
    mean = np.pad(folded.mean(axis=0), block_lags // 2, "wrap")
    around = np.convolve(mean, np.full(block_lags, 1 / block_lags, np.float32), "valid")[1:]
    excess = folded / (np.maximum(around, 0.3 * around.mean()) + 1e-20) - 1
    sums = np.pad(excess, [(0, 0), (0, _SPREADS_LAGS[-1])], "wrap")
    scores = []
    for narrower, spread in pairwise((1, *_SPREADS_LAGS)):
        length = sums.shape[1] - spread + narrower
        sums = reduce(np.add, [sums[:, shift : shift + length] for shift in range(0, spread, narrower)])
        scores.append(sums[:, : folded.shape[1]] * spread**-0.5)
    best = reduce(np.maximum, scores).reshape(-1, block_lags)
    places = best.argmax(axis=1)
    chosen = np.argsort(-best[np.arange(len(best)), places])[:_PEAKS]
    rows, lags = np.divmod(chosen * block_lags + places[chosen], folded.shape[1])
    spreads = np.array(_SPREADS_LAGS)[np.argmax([score[rows, lags] for score in scores], axis=0)]
    return _Peaks(offsets_hz[rows], _LAG_SAMPLES * lags, _LAG_SAMPLES * spreads)


def _match_sss(
    capture: Capture, peaks: _Peaks, sector: int, groups: IntArray, layouts: list[Layout]
) -> list[Candidate]:
    """Equalise each peak's SSS with the channel that its PSS shows, and try those of `groups` on it."""
    starts = peaks.body_starts[:, None] + HALF_FRAME_SAMPLES * np.arange(capture.half_frames)
    offsets_hz = peaks.offsets_hz[:, None]
    known = np.zeros(FFT_SIZE, np.complex64)
    known[SYNC_SUBCARRIERS] = pss(sector).conj()
    taps = impulse_response(capture.spectra(starts, offsets_hz) * known)
    taps *= (DELAYS >= -3) & (peaks.spreads_samples[:, None, None] >= DELAYS)
    channel = scipy.fft.fft(taps)[..., SYNC_SUBCARRIERS]

    table = sss(sector)[groups]
    sequences = np.stack([table, table[:, ::-1]], axis=1).reshape(2 * len(groups), -1)  # either half first
    candidates = []
    for layout in layouts:
        pss_start, sss_start = layout.body_starts[[layout.pss_block, layout.sss_block]]
        matched = capture.spectra(starts + sss_start - pss_start, offsets_hz)[..., SYNC_SUBCARRIERS]
        matched *= channel.conj()
        both_halves = np.concatenate([matched[:, 0::2].sum(axis=1), matched[:, 1::2].sum(axis=1)], axis=1)
        scores = power(both_halves @ sequences.T) / (power(matched).sum(axis=(1, 2))[:, None] + 1e-20)
        for peak, best in enumerate(scores.argmax(axis=1)):
            group, first_half = divmod(best, 2)
            start = peaks.body_starts[peak] - pss_start + first_half * HALF_FRAME_SAMPLES
            score, cell_id = float(scores[peak, best]), int(3 * groups[group] + sector)
            candidates.append(Candidate(score, cell_id, layout, int(start), float(peaks.offsets_hz[peak])))
    return candidates
