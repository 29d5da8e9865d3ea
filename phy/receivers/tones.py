"""Removes the steady tones that radios add: every transmitter's carrier leak, and what is left of the DC.

Each leak lies at its own crystal's offset from the macro, and fades with its own link. It can be seen
wherever the rest of the signal is absent or known: in the guard and the empty uplink slots, and in the
macro's pilot blocks once the macro's channel is taken out. Those are spread over the half-frame, so each
tone's amplitude is fitted afresh as a curve in time. Only its frequency and its usual size are remembered.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from phy import ofdm
from phy.arrays import ComplexArray, RealArray, mean_power, power
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel
from phy.numerology import (
    BLOCK_SAMPLES,
    HALF_FRAME_S,
    HALF_FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    Profile,
    active_subcarriers,
)
from phy.waveform.frame import (
    GUARD_START_SAMPLE,
    MACRO_PILOT_BLOCKS,
    UPLINK_SLOT_SAMPLES,
    UPLINK_SLOTS,
    UPLINK_START_SAMPLE,
)
from phy.waveform.macro import pilots

_PIECE_SAMPLES = 40  # over which a tone's amplitude is taken to hold still
_PIECES, _BLOCK_PIECES = HALF_FRAME_SAMPLES // _PIECE_SAMPLES, BLOCK_SAMPLES // _PIECE_SAMPLES
_GAP_START = math.ceil(GUARD_START_SAMPLE / _PIECE_SAMPLES)
_GAP = slice(_GAP_START, (UPLINK_START_SAMPLE + UPLINK_SLOTS * UPLINK_SLOT_SAMPLES) // _PIECE_SAMPLES)
_MEAN_OVER_MEDIAN = 2  # of the noise's power in a pilot block, of which the macro's channel has taken a third
_QUIET_RANK, _BUSY_RATIO = 3, 4  # the guard has five pieces; one that is 6 dB rougher holds someone's uplink

# Legendre polynomials of unit power, [piece, trend]. At 70 Hz of Doppler, a cubic misses by under −40 dB.
_TRENDS = 4
_CURVES = np.polynomial.legendre.legvander((np.arange(_PIECES) + 0.5) * 2 / _PIECES - 1, _TRENDS - 1)
_CURVES = (_CURVES * np.sqrt(2 * np.arange(_TRENDS) + 1)).astype(np.float32)
_PILOT_PIECES = MACRO_PILOT_BLOCKS * _BLOCK_PIECES
# trends·_TURNING·trendsᴴ is the rate at which a curve turns, in Hz, times its power.
_TURNING = np.gradient(_CURVES, axis=0).T @ _CURVES / (2j * np.pi * HALF_FRAME_S)
_FIRST_SHARES = np.array([1, 0.2, 0.02, 0.002])  # of a new tone's power, in each trend
# Of a trend's power to the one before. The gap alone cannot tell a bend from a level; fading bends little.
_MIN_FALL, _MAX_FALL = 1e-4, 0.25
_SIZE_GAIN, _FREQUENCY_GAIN = 1 / 16, 1 / 32

_MAX_TONES, _FINDS_AT_ONCE = 16, 4  # each find costs one more fit
_REACH_HZ = 330e3  # two crystals of ±25 ppm at 6 GHz, which is well inside the uplink's band
_SEARCH_BINS = 4096
_SEARCH_EVERY = 4  # half-frames, unless the last search found a tone
_FOUND_RATIO = 28  # of a peak to the noise round it, which noise alone reaches less than once a day
_KEPT_RATIO = 1e-3  # of a tone to the noise: below this it is 9 dB under the noise on its own subcarrier
_SAME_TONE_HZ = 120  # one tone's trends cover another that is this near
_DYNAMIC_RANGE = 1e-7  # the noise is taken to be at least this share of the samples' power


class _Heard(NamedTuple):
    pieces: ComplexArray  # [piece, sample]
    quiet: RealArray  # [piece of the gap]: 1 where nobody sends
    noise: float
    pilots: ComplexArray
    offset_hz: float


class _Fit(NamedTuple):
    rest: ComplexArray  # [piece, sample], without the tones
    trends: ComplexArray  # [tone, trend]
    decided: RealArray  # [tone, trend]: how far by the samples, rather than by the usual size


class ToneCanceller:
    """Give it each half-frame in turn, on the macro's clock."""

    def __init__(self, profile: Profile, cell_id: int) -> None:
        self._profile, self._cell_id = profile, cell_id
        subcarriers = active_subcarriers(profile)
        self._to_subcarriers = ofdm.demodulate(np.eye(BLOCK_SAMPLES, dtype=np.complex64))[:, subcarriers]
        echoes = echo_basis(subcarriers)
        self._without_echoes = np.eye(len(subcarriers), dtype=np.complex64) - echoes @ echoes.conj().T
        self._own_hz: RealArray = np.zeros(0)  # as the radio gives them, so that retuning does not move them
        self._ages: RealArray = np.zeros(0)
        # Both [tone, trend], averaged: each fitted value's power, and how far the samples decided it.
        self._powers: RealArray = np.zeros((0, _TRENDS))
        self._decided: RealArray = np.zeros((0, _TRENDS))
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
        least_noise = _DYNAMIC_RANGE * mean_power(samples)
        if not 1e-30 < least_noise < math.inf:
            return samples
        pieces = np.ascontiguousarray(samples, np.complex64).reshape(_PIECES, _PIECE_SAMPLES)
        quiet, noise = _find_quiet(pieces[_GAP])
        known = pilots(self._profile, self._cell_id, half_frame)
        heard = _Heard(pieces, quiet, max(noise, least_noise), known, offset_hz)
        fit = self._fit(heard) if len(self._own_hz) else None
        searching = self._half_frames_to_search <= 0
        if searching:
            self._half_frames_to_search = _SEARCH_EVERY
            for _ in range(min(_FINDS_AT_ONCE, _MAX_TONES - len(self._own_hz))):
                if not self._add_strongest(heard, fit.rest if fit else pieces):
                    break
                fit, self._half_frames_to_search = self._fit(heard), 1
        if fit is None:
            return samples
        self._learn(fit)
        if searching:
            self._forget(heard.noise)
        return fit.rest.ravel()

    def _fit(self, heard: _Heard) -> _Fit:
        """By least squares, with each trend shrunk to its usual size."""
        pieces, quiet, noise, known, offset_hz = heard
        starts, ramps = _phasors(self._own_hz - offset_hz)
        blocks = (starts[:_BLOCK_PIECES].T[:, :, None] * ramps[:, None]).reshape(-1, BLOCK_SAMPLES)
        pilot_blocks = pieces.reshape(-1, BLOCK_SAMPLES)[MACRO_PILOT_BLOCKS]
        spectra = np.concatenate([pilot_blocks, blocks]) @ self._to_subcarriers
        responses = _divide_by_pilots(spectra, known) @ self._without_echoes  # so without the macro
        gram, matched = _normal_equations(pieces, quiet, noise, responses, starts, ramps)

        values, decided = _solve(gram, matched, _usual_sizes(self._powers, self._decided) / noise**0.5)
        trends = values.reshape(-1, _TRENDS)
        return _Fit(_subtract(pieces, trends, starts, ramps), trends, decided.reshape(-1, _TRENDS))

    def _learn(self, fit: _Fit) -> None:
        _, trends, decided = fit
        self._ages += 1
        gains = np.maximum(1 / (self._ages + 1), _SIZE_GAIN)[:, None]
        powers = power(trends)
        self._powers += gains * (powers - self._powers)
        self._decided += gains * (decided - self._decided)
        errors_hz = np.vecdot(trends, trends @ _TURNING).real / np.maximum(self._powers, powers).sum(axis=1)
        self._own_hz += np.maximum(3 / (self._ages + 2), _FREQUENCY_GAIN) * errors_hz

    def _forget(self, noise: float) -> None:
        """Tones that have gone, and the weaker of two that have met."""
        strengths = self._powers.sum(axis=1)
        near = np.abs(self._own_hz[:, None] - self._own_hz) < _SAME_TONE_HZ
        kept = (strengths > _KEPT_RATIO * noise) & ~(near & (strengths[:, None] < strengths)).any(axis=1)
        self._own_hz, self._ages = self._own_hz[kept], self._ages[kept]
        self._powers, self._decided = self._powers[kept], self._decided[kept]

    def _add_strongest(self, heard: _Heard, rest: ComplexArray) -> bool:
        """Start to follow the strongest tone in what is left. Returns whether there was one."""
        _, quiet, noise, _, offset_hz = heard
        count, reach = float(quiet.sum()) * _PIECE_SAMPLES, round(_REACH_HZ / SAMPLE_RATE_HZ * _SEARCH_BINS)
        spectrum = scipy.fft.fft((rest[_GAP] * quiet[:, None]).ravel(), _SEARCH_BINS)
        levels = power(np.concatenate([spectrum[-reach - 1 :], spectrum[: reach + 2]]))
        peak = 1 + int(levels[1:-1].argmax())
        # A faint uplink passes for quiet, and is denser in its band than the noise.
        floor = max(noise * count, float(np.partition(levels, reach)[reach]) / np.log(2))
        if not levels[peak] > _FOUND_RATIO * floor:
            return False
        before, at, after = np.sqrt(levels[peak - 1 : peak + 2])
        between = np.clip((after - before) / max(2 * (2 * at - before - after), 1e-30), -0.5, 0.5)
        found_hz = (peak - reach - 1 + between) * SAMPLE_RATE_HZ / _SEARCH_BINS
        self._own_hz, self._ages = np.append(self._own_hz, found_hz + offset_hz), np.append(self._ages, 0)
        self._powers = np.vstack([self._powers, levels[peak] / count**2 * _FIRST_SHARES])
        self._decided = np.vstack([self._decided, np.ones(_TRENDS)])
        return True


def warm_up() -> None:
    """Compile or load the kernels, of which most run only once a tone has been found."""
    ToneCanceller("lte", 0).cancel(np.ones(HALF_FRAME_SAMPLES, np.complex64), 0)


@kernel
def _find_quiet(gap: ComplexArray) -> tuple[RealArray, float]:
    """1 for each piece that holds only tones and noise, and that noise's power.

    It goes by the second difference, which passes most of an uplink's band and little of a tone near 0 Hz.
    """
    count, samples = gap.shape
    levels = np.zeros(count)
    for piece in range(count):
        for index in range(samples - 4):
            rough = gap[piece, index] + gap[piece, index + 4] - np.float32(2) * gap[piece, index + 2]
            levels[piece] += (rough.real**2 + rough.imag**2) / (6 * (samples - 4))
    limit = _BUSY_RATIO * _ranked(levels, _QUIET_RANK)
    quiet, total, taken = np.zeros(count, np.float32), 0.0, 0
    for piece in range(count):
        if max(levels[max(piece - 1, 0)], levels[piece], levels[min(piece + 1, count - 1)]) <= limit:
            quiet[piece], total, taken = 1, total + levels[piece], taken + 1
    return quiet, total / taken if taken else limit


@kernel
def _ranked(values: RealArray, rank: int) -> float:
    """The value that so many others lie under. For a few values this beats sorting, and compiles at once."""
    for value in values:
        under = equal = 0
        for other in values:
            under += other < value
            equal += other == value
        if under <= rank < under + equal:
            return float(value)
    return 0.0


@kernel
def _phasors(frequencies_hz: RealArray) -> tuple[ComplexArray, ComplexArray]:
    """Unit tones: [piece, tone] at each piece's start, and [tone, sample] within a piece."""
    starts = np.empty((_PIECES, len(frequencies_hz)), np.complex64)
    ramps = np.empty((len(frequencies_hz), _PIECE_SAMPLES), np.complex64)
    for tone in range(len(frequencies_hz)):
        step, phasor = np.exp(2j * np.pi * frequencies_hz[tone] / SAMPLE_RATE_HZ), 1 + 0j
        for index in range(_PIECE_SAMPLES):
            ramps[tone, index] = phasor
            phasor *= step
        step, phasor = phasor, 1 + 0j
        for piece in range(_PIECES):
            starts[piece, tone] = phasor
            phasor *= step
    return starts, ramps


def _divide_by_pilots(spectra: ComplexArray, known: ComplexArray) -> ComplexArray:
    """From [pilot block then tone, subcarrier] to, for each pilot block, its own row and each tone's."""
    blocks, subcarriers = known.shape
    rows = np.empty((blocks, 1 + len(spectra) - blocks, subcarriers), np.complex64)
    rows[:, 0], rows[:, 1:] = spectra[:blocks], spectra[blocks:]
    rows *= known.conj()[:, None]
    return rows.reshape(-1, subcarriers)


@kernel
def _normal_equations(
    pieces: ComplexArray,
    quiet: RealArray,
    noise: float,
    responses: ComplexArray,
    starts: ComplexArray,
    ramps: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """For the unknowns [tone·trend], in units of the noise. A pilot block counts less if it is noisier."""
    tones, subcarriers = len(ramps), responses.shape[1]
    gram = np.zeros((tones, _TRENDS, tones, _TRENDS), np.complex128)
    matched = np.zeros((tones, _TRENDS), np.complex128)
    overlaps, levels = np.empty((tones, tones), np.complex128), np.empty(subcarriers)
    for tone in range(tones):
        for other in range(tone + 1):
            overlaps[tone, other] = _inner(ramps[tone], ramps[other])
    for place in range(len(quiet) + len(_PILOT_PIECES)):
        if place < len(quiet):
            if not quiet[place]:
                continue
            start = middle = _GAP_START + place
            heard, shapes, weight = pieces[start], ramps, 1.0
        else:
            start, row = _PILOT_PIECES[place - len(quiet)], (place - len(quiet)) * (tones + 1)
            middle, heard, shapes = start + 2, responses[row], responses[row + 1 : row + 1 + tones]
            for index in range(subcarriers):
                levels[index] = heard[index].real ** 2 + heard[index].imag ** 2
            weight = noise / max(noise, _MEAN_OVER_MEDIAN * _ranked(levels, subcarriers // 2))
            for tone in range(tones):
                for other in range(tone + 1):
                    overlaps[tone, other] = _inner(shapes[tone], shapes[other])
        curve = _CURVES[middle]
        for tone in range(tones):
            back = weight * starts[start, tone].conjugate()
            match = back * _inner(shapes[tone], heard)
            for trend in range(_TRENDS):
                matched[tone, trend] += match * curve[trend]
            for other in range(tone + 1):
                overlap = back * starts[start, other] * overlaps[tone, other]
                for trend in range(_TRENDS):
                    for second in range(_TRENDS):
                        gram[tone, trend, other, second] += overlap * (curve[trend] * curve[second])
    return gram.reshape(tones * _TRENDS, tones * _TRENDS), matched.reshape(tones * _TRENDS)


@kernel
def _inner(first: ComplexArray, second: ComplexArray) -> complex:
    total = np.complex64(0)
    for index in range(len(first)):
        total += first[index].conjugate() * second[index]
    return complex(total)


@kernel
def _usual_sizes(powers: RealArray, decided: RealArray) -> RealArray:
    """[tone·trend], as amplitudes. Dividing by what the samples decided undoes the fit's shrinking."""
    sizes = np.empty(powers.size)
    for tone in range(len(powers)):
        size = 0.0
        for trend in range(_TRENDS):
            usual = powers[tone, trend] / decided[tone, trend]
            size = min(max(usual, _MIN_FALL * size), _MAX_FALL * size) if trend else usual
            sizes[tone * _TRENDS + trend] = size**0.5
    return sizes


def _solve(gram: ComplexArray, matched: ComplexArray, scales: RealArray) -> tuple[ComplexArray, RealArray]:
    """With priors of these sizes over the noise: the values, and the share of each that the samples decided.

    Only the lower triangle of `gram` is read.
    """
    system = gram * np.outer(scales, scales)
    system.flat[:: len(system) + 1] += 1
    root, failed = scipy.linalg.lapack.zpotrf(system, lower=True)
    if failed:  # rounding, with two very strong tones on one frequency
        return np.zeros(len(scales), complex), np.ones(len(scales))
    inverse, _ = scipy.linalg.lapack.ztrtri(root, lower=True)
    values = scales * (inverse.conj().T @ (inverse @ (scales * matched)))
    return values, np.maximum(1 - power(inverse).sum(axis=0), 1e-9)


@kernel
def _subtract(
    pieces: ComplexArray, trends: ComplexArray, starts: ComplexArray, ramps: ComplexArray
) -> ComplexArray:
    """I and Q are taken as one run of real numbers, as that loop vectorises."""
    rest = pieces.copy()
    parts, along, across = (
        rest.view(np.float32),
        ramps.view(np.float32),
        (ramps * np.complex64(1j)).view(np.float32),
    )
    for piece in range(len(pieces)):
        for tone in range(len(ramps)):
            amplitude = 0j
            for trend in range(_TRENDS):
                amplitude += trends[tone, trend] * _CURVES[piece, trend]
            first = np.complex64(amplitude * starts[piece, tone])
            for index in range(parts.shape[1]):
                parts[piece, index] -= first.real * along[tone, index] + first.imag * across[tone, index]
    return rest
