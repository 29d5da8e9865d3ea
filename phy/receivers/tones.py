"""Removes the steady tones that radios add: every transmitter's carrier leak, and what is left of the DC.

Each leak lies at its own crystal's offset from the macro, and fades with its own link. So its amplitude is
fitted afresh in each half-frame, and only its frequency and its usual size are remembered.
"""

import numpy as np

from phy import fft
from phy.arrays import BoolArray, ComplexArray, RealArray
from phy.kernels import kernel
from phy.lanes import WIDTH, load, store
from phy.numerology import HALF_FRAME_S, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.receivers.tone_evidence import evidence_of
from phy.receivers.tone_fit import (
    CURVES,
    GAP_START,
    MAX_TONES,
    PIECE_SAMPLES,
    TRENDS,
    Gap,
    ToneFit,
    ToneFitter,
)
from phy.waveform.pilots import PilotPattern, private_pilots, standard_pilots

# trends*·_TURNING·trends is the rate at which a curve turns, in Hz, times its power.
_TURNING = CURVES @ np.gradient(CURVES, axis=1).T / (2j * np.pi * HALF_FRAME_S)
_FIRST_SHARES = np.array([1, 0.2, 0.02, 0.002])  # of a new tone's power, in each trend
# Of a trend's power to the one before. The gap alone cannot tell a bend from a level; fading bends little.
_MIN_FALL, _MAX_FALL = 1e-4, 0.25
_SIZE_GAIN, _FREQUENCY_GAIN = 1 / 16, 1 / 32

_FINDS_AT_ONCE = 4  # each find costs one more fit
_REACH_HZ = 330e3  # two crystals of ±25 ppm at 6 GHz, which is well inside the uplink's band
_SEARCH_BINS = 4096
_REACH_BINS = round(_REACH_HZ / SAMPLE_RATE_HZ * _SEARCH_BINS)
_SEARCH_EVERY = 4  # half-frames, unless the last search found a tone
_FOUND_RATIO = 28  # of a peak to the noise round it, which noise alone reaches less than once a day
_KEPT_RATIO = 1e-3  # of a tone to the noise: below this it is 9 dB under the noise on its own subcarrier
_SAME_TONE_HZ = 120  # one tone's trends cover another that is this near


class ToneCanceller:
    """Give it each half-frame in turn, on the macro's clock."""

    def __init__(self, pilots: PilotPattern) -> None:
        self._fitter = ToneFitter(evidence_of(pilots))
        self._own_hz: RealArray = np.zeros(0)  # as the radio gives them, so that retuning does not move them
        self._ages: RealArray = np.zeros(0)
        # Both [tone, trend], averaged: each fitted value's power, and how far the samples decided it.
        self._powers: RealArray = np.zeros((0, TRENDS))
        self._decided: RealArray = np.zeros((0, TRENDS))
        self._half_frames_to_search = 0

    @property
    def frequencies_hz(self) -> RealArray:
        """Of the tones that it follows, from the radio's own centre frequency."""
        return np.sort(self._own_hz)

    def cancel(self, samples: ComplexArray, half_frame: int, offset_hz: float = 0.0) -> ComplexArray:
        """The half-frame without its tones, or the very same array if it has none.

        `offset_hz` is the frequency correction that the samples have had.
        """
        self._half_frames_to_search -= 1
        if self._half_frames_to_search > 0 and not len(self._own_hz):
            return samples
        contiguous = np.ascontiguousarray(samples, np.complex64)
        if len(contiguous) != HALF_FRAME_SAMPLES:
            raise ValueError(f"a half-frame has {HALF_FRAME_SAMPLES} samples; got {len(contiguous)}")
        if (gap := Gap.of(contiguous)) is None:
            return samples
        fit = self._fit(contiguous, gap, half_frame, offset_hz) if len(self._own_hz) else None
        searching = self._half_frames_to_search <= 0
        if searching:
            self._half_frames_to_search = _SEARCH_EVERY
            for _ in range(min(_FINDS_AT_ONCE, MAX_TONES - len(self._own_hz))):
                if not self._add_strongest(fit.rest if fit else contiguous, gap, offset_hz):
                    break
                fit, self._half_frames_to_search = self._fit(contiguous, gap, half_frame, offset_hz), 1
        if fit is None:
            return samples
        _learn(fit.trends, fit.decided, self._ages, self._powers, self._decided, self._own_hz)
        if searching:
            self._forget(gap.noise)
        return fit.rest

    def _fit(self, samples: ComplexArray, gap: Gap, half_frame: int, offset_hz: float) -> ToneFit:
        sizes, frequencies_hz = np.empty(self._powers.shape), np.empty(len(self._own_hz))
        _expect(self._powers, self._decided, self._own_hz, float(offset_hz), sizes, frequencies_hz)
        return self._fitter.fit(samples, gap, half_frame, frequencies_hz, sizes)

    def _forget(self, noise: float) -> None:
        kept = np.empty(len(self._own_hz), bool)
        if _mark_kept(self._own_hz, self._powers, noise, kept) < len(kept):
            self._own_hz, self._ages = self._own_hz[kept], self._ages[kept]
            self._powers, self._decided = self._powers[kept], self._decided[kept]

    def _add_strongest(self, rest: ComplexArray, gap: Gap, offset_hz: float) -> bool:
        """Start to follow the strongest tone in what is left. Returns whether there was one."""
        levels = np.empty(2 * _REACH_BINS + 3, np.float32)
        peak, level, count = _gap_spectrum(rest, gap.quiet, fft.twiddles(_SEARCH_BINS), levels)
        if not level > _FOUND_RATIO * gap.noise * count:
            return False
        # A faint uplink passes for quiet, and is denser in its band than the noise.
        if not level > _FOUND_RATIO * np.partition(levels, _REACH_BINS)[_REACH_BINS] / np.log(2):
            return False
        before, at, after = np.sqrt(levels[peak - 1 : peak + 2], dtype=float)
        between = np.clip((after - before) / max(2 * (2 * at - before - after), 1e-30), -0.5, 0.5)
        found_hz = (peak - _REACH_BINS - 1 + between) * SAMPLE_RATE_HZ / _SEARCH_BINS
        self._own_hz, self._ages = np.append(self._own_hz, found_hz + offset_hz), np.append(self._ages, 0)
        self._powers = np.vstack([self._powers, level / count**2 * _FIRST_SHARES])
        self._decided = np.vstack([self._decided, np.ones(TRENDS)])
        return True


def warm_up() -> None:
    """Compile or load the kernels, of which most run only once a tone has been found."""
    for pilots in private_pilots("lte", 0), standard_pilots(0):
        ToneCanceller(pilots).cancel(np.ones(HALF_FRAME_SAMPLES, np.complex64), 0)


@kernel
def _expect(
    powers: RealArray,
    decided: RealArray,
    own_hz: RealArray,
    offset_hz: float,
    sizes: RealArray,
    frequencies_hz: RealArray,
) -> None:
    """Fills in each trend's amplitude, and each tone's frequency in the samples.

    Dividing by what the samples decided undoes the fit's shrinking.
    """
    for tone in range(len(powers)):
        frequencies_hz[tone], size = own_hz[tone] - offset_hz, 0.0
        for trend in range(TRENDS):
            usual = powers[tone, trend] / decided[tone, trend]
            size = min(max(usual, _MIN_FALL * size), _MAX_FALL * size) if trend else usual
            sizes[tone, trend] = size**0.5


@kernel
def _learn(
    trends: ComplexArray,
    decided: RealArray,
    ages: RealArray,
    powers: RealArray,
    usually_decided: RealArray,
    own_hz: RealArray,
) -> None:
    """Takes a fit into the last four."""
    for tone in range(len(ages)):
        ages[tone] += 1
        gain, turning, strength = max(1 / (ages[tone] + 1), _SIZE_GAIN), 0.0, 0.0
        for trend in range(TRENDS):
            value = trends[tone, trend]
            found = value.real**2 + value.imag**2
            powers[tone, trend] += gain * (found - powers[tone, trend])
            usually_decided[tone, trend] += gain * (decided[tone, trend] - usually_decided[tone, trend])
            strength += max(powers[tone, trend], found)
            for second in range(TRENDS):
                turning += (value.conjugate() * _TURNING[trend, second] * trends[tone, second]).real
        own_hz[tone] += max(3 / (ages[tone] + 2), _FREQUENCY_GAIN) * turning / strength


@kernel
def _mark_kept(own_hz: RealArray, powers: RealArray, noise: float, kept: BoolArray) -> int:
    """All but the tones that have gone, and the weaker of two that have met. Returns how many that is."""
    strengths, count = np.zeros(len(kept)), 0
    for tone in range(len(kept)):
        for trend in range(TRENDS):
            strengths[tone] += powers[tone, trend]
    for tone in range(len(kept)):
        kept[tone] = strengths[tone] > _KEPT_RATIO * noise
        for other in range(len(kept)):
            if abs(own_hz[tone] - own_hz[other]) < _SAME_TONE_HZ and strengths[tone] < strengths[other]:
                kept[tone] = False
        count += kept[tone]
    return count


@kernel
def _gap_spectrum(
    samples: ComplexArray, quiet: RealArray, roots: ComplexArray, levels: RealArray
) -> tuple[int, float, int]:
    """Fills in the power spectrum of the quiet pieces, around 0 Hz and one bin past the reach either way.

    Returns where the peak is, its level, and how many samples went in.
    """
    values, count = np.zeros(_SEARCH_BINS, np.complex64), 0
    for piece in range(len(quiet)):
        if quiet[piece]:
            count += PIECE_SAMPLES
            for at in range(piece * PIECE_SAMPLES, (piece + 1) * PIECE_SAMPLES, WIDTH):
                store(values, at, load(samples, GAP_START * PIECE_SAMPLES + at))
    fft.transform(values, roots, np.empty(2 * _SEARCH_BINS, np.complex64), values)
    peak, highest = 1, np.float32(0)
    for index in range(len(levels)):
        value = values[index - _REACH_BINS - 1]
        levels[index] = (value.real**2 + value.imag**2) * np.float32(_SEARCH_BINS)
        if levels[index] > highest and 0 < index < len(levels) - 1:
            peak, highest = index, levels[index]
    return peak, float(highest), count
