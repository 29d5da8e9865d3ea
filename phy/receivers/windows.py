"""Noise plus interference as the macro receiver measures it, at every FFT window that one could use."""

from functools import cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import tones
from phy.kernels import kernel
from phy.numerology import (
    BLOCK_SAMPLES,
    EARLIEST_WINDOW,
    FFT_SIZE,
    LATEST_WINDOW,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
)
from phy.receivers.macro import RESIDUAL_BASIS
from phy.waveform.frame import MACRO_PILOT_BLOCKS

WINDOWS = np.arange(LATEST_WINDOW, EARLIEST_WINDOW + 1)  # samples before the first path's prefix ends
LATE_WINDOWS = -LATEST_WINDOW  # so many of them close inside the next block

# Those that another follows. A cell may be silent in blocks 12 to 14, which would flatter it.
_FOLLOWED_BLOCKS = np.r_[0:11, 15:19, 36:59]
_NEAR_PILOTS = np.array([0, 1, 3, 4])  # the channel has hardly changed from each of these to the next
_PATH_DELAYS = np.arange(-3, LATE_WINDOWS)  # from the first path, whose pulse begins before it


class WindowReading(NamedTuple):
    """Of one half-frame."""

    noise: RealArray  # [window, subcarrier], with the interference
    overrun: RealArray  # [late window]: in proportion to the power of the macro's next block in it
    degrees_of_freedom: int  # of the noise on one subcarrier


class WindowMeter:
    """`subcarriers` are the user's own."""

    def __init__(self, profile: Profile, subcarriers: IntArray) -> None:
        self._profile = profile
        self._bins = subcarriers % FFT_SIZE
        self._turns = np.exp(2j * np.pi * subcarriers / FFT_SIZE).astype(np.complex64)

    def measure(
        self,
        samples: ComplexArray,
        pilots: ComplexArray,
        responses: ComplexArray,
        first_path: int,
        basis: RealArray = RESIDUAL_BASIS,
    ) -> WindowReading:
        """Read a half-frame's samples, in whose blocks the first path has the delay `first_path`.

        `pilots` is [pilot block, own subcarrier], and `responses` [pilot block, active subcarrier].
        `basis`, [row, pilot block], spans what the receiver's fit of the channel leaves as noise.
        """
        opening = PREFIX_SAMPLES + first_path
        starts = MACRO_PILOT_BLOCKS * BLOCK_SAMPLES + opening
        bodies = samples[starts[:, None] + np.arange(FFT_SIZE)]
        spectra = np.fft.fft(bodies, norm="ortho").take(self._bins, axis=1)
        inverse_pilots = np.conj(pilots)
        noise = np.zeros((len(WINDOWS), len(self._bins)))
        _slide_earlier(samples, starts, spectra, self._turns, inverse_pilots, basis, noise[LATE_WINDOWS:])
        residuals = (basis.T @ basis) @ (spectra * inverse_pilots) * pilots / len(basis)
        _slide_later(samples, opening, residuals, self._turns, noise[: LATE_WINDOWS + 1])
        paths = responses @ _path_finder(self._profile, first_path)
        return WindowReading(noise, _overrun(paths), len(basis))


@cache
def _path_finder(profile: Profile, first_path: int) -> ComplexArray:
    """[active subcarrier, delay]: from a response to the gains of its first paths."""
    subcarriers = active_subcarriers(profile)
    taper = np.hanning(len(subcarriers) + 2)[1:-1, None] ** 0.5 / len(subcarriers)
    return np.asarray(taper * tones(subcarriers, _PATH_DELAYS + first_path).conj(), np.complex64)


@kernel
def _overrun(paths: ComplexArray) -> RealArray:
    """Each path's power times the samples that a window takes of its next block.

    Powers are products of two pilots, so that interference adds nothing to their mean.
    """
    overrun = np.zeros(LATE_WINDOWS)
    for place, delay in enumerate(_PATH_DELAYS):
        strength = 0.0
        for pilot in _NEAR_PILOTS:
            strength += (np.complex128(paths[pilot, place]) * paths[pilot + 1, place].conjugate()).real
        for window in range(LATE_WINDOWS):
            overrun[window] += strength * max(LATE_WINDOWS - window - delay - 0.5, 0)
    return overrun


@kernel
def _slide_earlier(
    samples: ComplexArray,
    starts: IntArray,
    spectra: ComplexArray,
    turns: ComplexArray,
    inverse_pilots: ComplexArray,
    basis: RealArray,
    noise: RealArray,
) -> None:
    """Fills in `noise` from window 0. A sliding DFT: each earlier window gains one sample and loses one."""
    blocks, count = spectra.shape
    responses, weights = spectra * inverse_pilots, inverse_pilots * np.float32(FFT_SIZE**-0.5)
    residual = np.empty(count, np.complex64)
    for window in range(len(noise)):
        for row in basis:
            residual[:] = 0
            for block in range(blocks):
                for column in range(count):
                    residual[column] += row[block] * responses[block, column]
            for column in range(count):
                value = np.complex128(residual[column])
                noise[window, column] += (value.real**2 + value.imag**2) / len(basis)
        for block in range(blocks):
            gained = starts[block] - window - 1
            step = samples[gained] - samples[gained + FFT_SIZE]
            for column in range(count):
                weights[block, column] *= turns[column]
                responses[block, column] += step * weights[block, column]


@kernel
def _slide_later(
    samples: ComplexArray, opening: int, residuals: ComplexArray, turns: ComplexArray, noise: RealArray
) -> None:
    """Fills in `noise` before its last row, which is window 0's, by |r + d|² = |r|² + 2·Re(r·d*) + |d|².

    r is window 0's noise, and d what the slide changes. Most of d is the macro's next block: a few random
    samples that all subcarriers share, so six pilots would measure it badly. |d|² needs no pilot, and is
    taken over all blocks.
    """
    count = len(turns)
    tone, weights = (
        np.full(count, FFT_SIZE**-0.5, np.complex128),
        np.empty((LATE_WINDOWS, count), np.complex128),
    )
    for late in range(LATE_WINDOWS):
        weights[late] = tone
        tone *= turns.conj()
        noise[late] = noise[LATE_WINDOWS]
    change, pilot = np.empty(count, np.complex128), 0
    for block in _FOLLOWED_BLOCKS:
        is_pilot = pilot < len(MACRO_PILOT_BLOCKS) and block == MACRO_PILOT_BLOCKS[pilot]
        change[:] = 0
        for late in range(LATE_WINDOWS):
            lost, row = block * BLOCK_SAMPLES + opening + late, noise[LATE_WINDOWS - 1 - late]
            step = samples[lost + FFT_SIZE] - samples[lost]
            for column in range(count):
                change[column] += step * weights[late, column]
                row[column] += (change[column].real ** 2 + change[column].imag ** 2) / len(_FOLLOWED_BLOCKS)
            for column in range(count if is_pilot else 0):
                row[column] += 2 * (residuals[pilot, column] * change[column].conjugate()).real
        pilot += is_pilot
