"""Fits tones of known frequency to a half-frame by least squares, and takes them out.

A tone can be seen wherever the rest of the signal is absent or known: in the guard and the empty uplink
slots, and at the macro's pilots once the macro's channel is taken out. Those are spread over the
half-frame, so each tone's amplitude is fitted as a curve in time.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from phy import ofdm
from phy.arrays import ComplexArray, RealArray
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, dot, load, spread, store, total
from phy.numerology import BLOCK_SAMPLES, HALF_FRAME_SAMPLES, PREFIX_SAMPLES, SAMPLE_RATE_HZ
from phy.products import fill_tone, inner, ranked, squared_norm
from phy.waveform.frame import GUARD_START_SAMPLE, UPLINK_SLOT_SAMPLES, UPLINK_SLOTS, UPLINK_START_SAMPLE
from phy.waveform.pilots import PilotPattern

MAX_TONES = 16
PIECE_SAMPLES = 40  # over which a tone's amplitude is taken to hold still
GAP_START = math.ceil(GUARD_START_SAMPLE / PIECE_SAMPLES)  # the first piece of the guard and the uplink
_GAP_PIECES = (UPLINK_START_SAMPLE + UPLINK_SLOTS * UPLINK_SLOT_SAMPLES) // PIECE_SAMPLES - GAP_START
_PIECES, BLOCK_PIECES = HALF_FRAME_SAMPLES // PIECE_SAMPLES, BLOCK_SAMPLES // PIECE_SAMPLES
_QUIET_RANK, _BUSY_RATIO = 3, 4  # the guard has five pieces; one that is 6 dB rougher holds someone's uplink
_DYNAMIC_RANGE = 1e-7  # the noise is taken to be at least this share of the samples' power

# Legendre polynomials of unit power, [trend, piece]. At 70 Hz of Doppler, a cubic misses by under −40 dB.
TRENDS = 4
CURVES = np.polynomial.legendre.legvander((np.arange(_PIECES) + 0.5) * 2 / _PIECES - 1, TRENDS - 1)
CURVES = np.ascontiguousarray((CURVES * np.sqrt(2 * np.arange(TRENDS) + 1)).T, np.float32)


class Gap(NamedTuple):
    """What the guard and the uplink show of a half-frame."""

    quiet: RealArray  # [piece of the gap]: 1 where nobody sends
    noise: float

    @classmethod
    def of(cls, samples: ComplexArray) -> "Gap | None":
        """None if the complex64 samples are silent, or not finite."""
        quiet = np.empty(_GAP_PIECES, np.float32)
        noise, level = _find_quiet(samples, quiet)
        least_noise = _DYNAMIC_RANGE * level
        return cls(quiet, max(noise, least_noise)) if 1e-30 < least_noise < math.inf else None


class ToneFit(NamedTuple):
    rest: ComplexArray  # the samples without the tones
    trends: ComplexArray  # [tone, trend]
    decided: RealArray  # [tone, trend]: how far by the samples, rather than by the usual size


class PilotEvidence(Protocol):
    """What the macro's pilots show of the tones."""

    pilots: PilotPattern

    def add_to(
        self,
        system: ComplexArray,
        responses: ComplexArray,
        known: ComplexArray,
        spectra: ComplexArray,
        starts: ComplexArray,
        noise: float,
    ) -> None:
        """To the normal equations. `responses` and `known` are [pilot, subcarrier].

        `spectra` is [tone, subcarrier] of unit tones in the first block, and `starts` their [tone, piece].
        """


class ToneFitter:
    def __init__(self, evidence: PilotEvidence) -> None:
        self._evidence, self._pilots = evidence, evidence.pilots
        self._rows = np.arange(MAX_TONES)
        self._ones = np.ones((MAX_TONES, len(self._pilots.subcarriers)), np.complex64)

    def fit(
        self,
        samples: ComplexArray,
        gap: Gap,
        half_frame: int,
        frequencies_hz: RealArray,
        sizes: RealArray,
    ) -> ToneFit:
        """Each trend is shrunk to its usual size, which `sizes` gives as an amplitude, [tone, trend]."""
        tones = len(frequencies_hz)
        starts, ramps = (
            np.empty((tones, _PIECES), np.complex64),
            np.empty((tones, BLOCK_SAMPLES), np.complex64),
        )
        _fill_tones(frequencies_hz, starts, ramps)
        spectra = ofdm.match(ramps.ravel(), self._rows, PREFIX_SAMPLES, self._pilots.bins, self._ones[:tones])
        responses, known = self._pilots.responses(samples, half_frame), self._pilots.symbols(half_frame)

        # The normal equations in units of the noise: the lower triangle, and then a row for the samples.
        system = np.zeros((tones * TRENDS + 1, tones * TRENDS), complex)
        _add_gap(samples, gap.quiet, starts, ramps, system)
        self._evidence.add_to(system, responses, known, spectra, starts, gap.noise)
        fit = ToneFit(np.empty_like(samples), np.empty(sizes.shape, complex), np.empty(sizes.shape))
        _solve(system, sizes.ravel(), gap.noise, fit.trends.ravel(), fit.decided.ravel())
        _subtract(samples, fit.trends, starts, ramps, fit.rest)
        return fit


@kernel
def _find_quiet(samples: ComplexArray, quiet: RealArray) -> tuple[float, float]:
    """Marks each piece that holds only tones and noise. Returns that noise's power, and that of all samples.

    It goes by the second difference, which passes most of an uplink's band and little of a tone near 0 Hz.
    """
    levels = np.empty(_GAP_PIECES, np.float32)
    for piece in range(_GAP_PIECES):
        energy, start = spread(0.0), (GAP_START + piece) * PIECE_SAMPLES
        for at in range(start, start + PIECE_SAMPLES - 4, WIDTH):
            rough = load(samples, at) + load(samples, at + 4) - load(samples, at + 2) * 2
            energy += dot(rough, rough)
        levels[piece] = total(energy) / (6 * (PIECE_SAMPLES - 4))
    limit, summed, taken = _BUSY_RATIO * ranked(levels, _QUIET_RANK), 0.0, 0
    for piece in range(_GAP_PIECES):
        quiet[piece] = 0
        if max(levels[max(piece - 1, 0)], levels[piece], levels[min(piece + 1, _GAP_PIECES - 1)]) <= limit:
            quiet[piece], summed, taken = 1, summed + levels[piece], taken + 1
    return summed / taken if taken else limit, squared_norm(samples) / len(samples)


@kernel
def _fill_tones(frequencies_hz: RealArray, starts: ComplexArray, ramps: ComplexArray) -> None:
    """Unit tones: [tone, piece] at each piece's start, and [tone, sample] within a block."""
    for tone in range(len(frequencies_hz)):
        radians = 2 * np.pi * frequencies_hz[tone] / SAMPLE_RATE_HZ
        fill_tone(radians, ramps[tone])
        fill_tone(radians * PIECE_SAMPLES, starts[tone])


@kernel
def _add_gap(
    samples: ComplexArray, quiet: RealArray, starts: ComplexArray, ramps: ComplexArray, system: ComplexArray
) -> None:
    """All quiet pieces hold the same shapes, so two tones' products are summed over them first."""
    tones, turned = len(ramps), np.empty(_GAP_PIECES, np.complex128)
    for tone in range(tones):
        shape = ramps[tone][:PIECE_SAMPLES]
        for piece in range(GAP_START, GAP_START + _GAP_PIECES):
            if quiet[piece - GAP_START]:
                match = starts[tone, piece].conjugate() * inner(shape, samples[piece * PIECE_SAMPLES :])
                for trend in range(TRENDS):
                    system[-1, tone * TRENDS + trend] += match * CURVES[trend, piece]
        for other in range(tone + 1):
            overlap = inner(shape, ramps[other])
            for place in range(_GAP_PIECES):
                earlier, later = starts[tone, GAP_START + place], starts[other, GAP_START + place]
                turned[place] = np.complex128(earlier.conjugate()) * later if quiet[place] else 0
            for trend in range(TRENDS):
                for second in range(trend + 1):
                    real = imaginary = 0.0
                    for place in range(_GAP_PIECES):
                        weight = (
                            np.float64(CURVES[trend, GAP_START + place]) * CURVES[second, GAP_START + place]
                        )
                        real, imaginary = (
                            real + weight * turned[place].real,
                            imaginary + weight * turned[place].imag,
                        )
                    system[tone * TRENDS + trend, other * TRENDS + second] = overlap * complex(
                        real, imaginary
                    )
                    system[tone * TRENDS + second, other * TRENDS + trend] = overlap * complex(
                        real, imaginary
                    )


@kernel
def _solve(
    system: ComplexArray, sizes: RealArray, noise: float, values: ComplexArray, decided: RealArray
) -> None:
    """With priors of these sizes, fills in the values, and the share of each that the samples decided."""
    count, unit = len(sizes), 1 / math.sqrt(noise)
    for row in range(count):
        for column in range(row + 1):
            system[row, column] *= sizes[row] * sizes[column] / noise
        system[row, row] += 1
        values[row], decided[row] = 0, 1
    if not _invert_root(system):  # rounding, with two very strong tones on one frequency
        return
    for row in range(count):
        whitened = 0j
        for column in range(row + 1):
            whitened += system[row, column] * system[count, column] * (sizes[column] * unit)
        for column in range(row + 1):
            values[column] += system[row, column].conjugate() * whitened * (sizes[column] * unit)
            decided[column] = max(
                decided[column] - system[row, column].real ** 2 - system[row, column].imag ** 2, 1e-9
            )


@subroutine
def _invert_root(matrix: ComplexArray) -> bool:
    """Replaces the lower triangle of L·Lᴴ by that of L⁻¹, if it is positive definite."""
    count = matrix.shape[1]
    for row in range(count):  # Cholesky's, with the diagonal kept inverted
        for column in range(row + 1):
            left = matrix[row, column]
            for index in range(column):
                left -= matrix[row, index] * matrix[column, index].conjugate()
            if column < row:
                matrix[row, column] = left * matrix[column, column].real
            elif left.real > 0:
                matrix[row, row] = 1 / math.sqrt(left.real)
            else:
                return False
    for row in range(count):
        for column in range(row):
            left = 0j
            for index in range(column, row):
                left -= matrix[row, index] * matrix[index, column]
            matrix[row, column] = left * matrix[row, row].real
    return True


@kernel
def _subtract(
    samples: ComplexArray, trends: ComplexArray, starts: ComplexArray, ramps: ComplexArray, rest: ComplexArray
) -> None:
    """Fills in `rest`, and leaves each tone's value in `starts`."""
    for tone in range(len(ramps)):
        for piece in range(0, _PIECES, WIDTH):
            amplitude = spread(0j)
            for trend in range(TRENDS):
                amplitude += load(CURVES, (trend, piece)) * trends[tone, trend]
            store(starts, (tone, piece), load(starts, (tone, piece)) * amplitude)
    for piece in range(_PIECES):
        for tone in range(len(ramps)):
            source, value = rest if tone else samples, starts[tone, piece]
            for index in range(0, PIECE_SAMPLES, WIDTH):
                at = piece * PIECE_SAMPLES + index
                store(rest, at, load(source, at) - load(ramps, (tone, index)) * value)
