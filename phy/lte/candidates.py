"""The first stage of a cell search: where PSS and SSS say that a cell may be."""

from dataclasses import dataclass

import numpy as np

from phy import fft
from phy.arrays import IntArray, power
from phy.lte.capture import DELAYS, Capture, impulse_response
from phy.lte.layout import SYNC_SUBCARRIERS, Layout
from phy.lte.pss_peaks import Peaks, PssCorrelator, pick_peaks
from phy.lte.signals import pss, sss
from phy.numerology import FFT_SIZE, HALF_FRAME_SAMPLES, SUBCARRIER_SPACING_HZ

OFFSET_STEP_HZ = SUBCARRIER_SPACING_HZ / 2


@dataclass(frozen=True)
class Candidate:
    score: float  # of its SSS; exponential with mean 1 on noise
    clarity: float  # the same against all that repeats with it, such as a tone; at most 124
    cell_id: int
    layout: Layout
    frame_start_sample: int  # rough, and below one frame; may be negative
    offset_hz: float  # within about OFFSET_STEP_HZ


def find_candidates(
    capture: Capture, max_offset_hz: float, cell_id: int | None, layouts: list[Layout]
) -> list[Candidate]:
    """The best cell for each PSS peak and layout, likeliest first."""
    steps = int(np.ceil(max_offset_hz / OFFSET_STEP_HZ - 0.5))
    offsets_hz = OFFSET_STEP_HZ * np.arange(-steps, steps + 1)
    correlator = PssCorrelator(capture)
    candidates = []
    for sector in range(3) if cell_id is None else [cell_id % 3]:
        peaks = pick_peaks(correlator.powers(sector, offsets_hz), offsets_hz)
        groups = np.arange(len(sss(sector))) if cell_id is None else np.array([cell_id // 3])
        candidates += _match_sss(capture, peaks, sector, groups, layouts)
    return sorted(candidates, key=lambda candidate: -candidate.score)


def _match_sss(
    capture: Capture, peaks: Peaks, sector: int, groups: IntArray, layouts: list[Layout]
) -> list[Candidate]:
    """Equalise each peak's SSS with the channel that its PSS shows, and try those of `groups` on it."""
    starts = peaks.body_starts[:, None] + HALF_FRAME_SAMPLES * np.arange(capture.half_frames)
    offsets_hz = peaks.offsets_hz[:, None]
    known = np.zeros(FFT_SIZE, np.complex64)
    known[SYNC_SUBCARRIERS] = pss(sector).conj()
    taps = impulse_response(capture.spectra(starts, offsets_hz) * known)
    taps *= (DELAYS >= -3) & (peaks.spreads_samples[:, None, None] >= DELAYS)
    channel = fft.along_last_axis(taps)[..., SYNC_SUBCARRIERS]

    table = sss(sector)[groups]
    sequences = np.stack([table, table[:, ::-1]], axis=1).reshape(2 * len(groups), -1)  # either half first
    candidates = []
    for layout in layouts:
        pss_start, sss_start = layout.body_starts[[layout.pss_block, layout.sss_block]]
        matched = capture.spectra(starts + sss_start - pss_start, offsets_hz)[..., SYNC_SUBCARRIERS]
        matched *= channel.conj()
        both_halves = np.concatenate([matched[:, 0::2].sum(axis=1), matched[:, 1::2].sum(axis=1)], axis=1)
        matches = power(both_halves @ sequences.T)
        best_matches = matches.max(axis=1)
        scores = (best_matches / (power(matched).sum(axis=(1, 2)) + 1e-20)).tolist()
        clarities = (best_matches / (power(both_halves).sum(axis=1) + 1e-20)).tolist()
        for peak, best in enumerate(matches.argmax(axis=1).tolist()):
            group, first_half = divmod(best, 2)
            start = peaks.body_starts[peak] - pss_start + first_half * HALF_FRAME_SAMPLES
            cell_id, offset_hz = int(3 * groups[group] + sector), float(peaks.offsets_hz[peak])
            candidates.append(
                Candidate(scores[peak], clarities[peak], cell_id, layout, int(start), offset_hz)
            )
    return candidates
