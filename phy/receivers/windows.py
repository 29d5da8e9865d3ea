"""Noise plus interference as the macro receiver measures it, at every FFT window that one could use."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import tones
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, Lanes, conjugate, dot, load, spread, store
from phy.numerology import BLOCK_SAMPLES, EARLIEST_WINDOW, FFT_SIZE, LATEST_WINDOW, PREFIX_SAMPLES
from phy.products import multiply
from phy.receivers.pilot_meter import combine_pilots, noise_left
from phy.waveform.pilots import PILOTS, PilotPattern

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
    """`own` are the user's columns among the macro's pilots."""

    def __init__(self, pilots: PilotPattern, own: slice) -> None:
        self._all_pilots, self._pilots = pilots, pilots.part(own)
        self._turns = np.exp(2j * np.pi * self._pilots.subcarriers / FFT_SIZE).astype(np.complex64)

    def measure(
        self,
        samples: ComplexArray,
        known: ComplexArray,
        responses: ComplexArray,
        first_path: int,
        bases: Sequence[RealArray],
    ) -> WindowReading:
        """Read a half-frame's samples, in whose blocks the first path has the delay `first_path`.

        `known` is the symbols, [pilot, own subcarrier], and `responses` is at all the macro's pilots.
        They and the samples are complex64. Each comb's basis, [row, pilot], spans what the receiver's fit of
        the channel leaves as noise.
        """
        opening, known, by_comb = PREFIX_SAMPLES + first_path, np.ascontiguousarray(known), []
        own = self._pilots.match(samples, known, opening)
        for blocks, basis in zip(self._pilots.blocks, bases, strict=True):
            by_comb.append(np.empty((len(WINDOWS), len(self._turns)), np.float32))
            _slide(samples, blocks, opening, own, known, self._turns, basis, by_comb[-1])
        overrun = np.empty(LATE_WINDOWS)
        _overrun(responses, _path_finder(self._all_pilots, first_path), overrun)
        return WindowReading(self._pilots.merge(by_comb), overrun, len(bases[0]))


@cache
def _path_finder(pilots: PilotPattern, first_path: int) -> ComplexArray:
    """[subcarrier, delay]: from a response to the gains of its first paths."""
    subcarriers = pilots.subcarriers
    taper = np.hanning(len(subcarriers) + 2)[1:-1, None] ** 0.5 / len(subcarriers)
    return np.asarray(taper * tones(subcarriers, _PATH_DELAYS + first_path).conj(), np.complex64)


@kernel
def _overrun(responses: ComplexArray, path_finder: ComplexArray, overrun: RealArray) -> None:
    """Fills in each path's power times the samples that a window takes of its next block.

    Powers are products of two pilots, so that interference adds nothing to their mean.
    """
    paths = np.empty((PILOTS, len(_PATH_DELAYS)), np.complex64)
    for pilot in range(PILOTS):
        multiply(responses[pilot], path_finder, paths[pilot])
    for window in range(LATE_WINDOWS):
        overrun[window] = 0
    for place in range(len(_PATH_DELAYS)):
        strength = 0.0
        for pilot in _NEAR_PILOTS:
            strength += (np.complex128(paths[pilot, place]) * paths[pilot + 1, place].conjugate()).real
        for window in range(LATE_WINDOWS):
            overrun[window] += strength * max(LATE_WINDOWS - window - _PATH_DELAYS[place] - 0.5, 0)


@kernel
def _slide(
    samples: ComplexArray,
    blocks: IntArray,
    opening: int,
    responses: ComplexArray,
    pilots: ComplexArray,
    turns: ComplexArray,
    basis: RealArray,
    noise: RealArray,
) -> None:
    """Fills in `noise` from window 0's responses, by a sliding DFT: each gains a sample and loses one."""
    earlier = np.empty((EARLIEST_WINDOW + 1, PILOTS), np.complex64)
    for window in range(len(earlier)):
        for pilot in range(PILOTS):
            gained = blocks[pilot] * BLOCK_SAMPLES + opening - window - 1
            earlier[window, pilot] = samples[gained] - samples[gained + FFT_SIZE]
    later = np.empty((len(_FOLLOWED_BLOCKS), LATE_WINDOWS), np.complex64)
    for row in range(len(later)):
        for late in range(LATE_WINDOWS):
            lost = _FOLLOWED_BLOCKS[row] * BLOCK_SAMPLES + opening + late
            later[row, late] = samples[lost + FFT_SIZE] - samples[lost]
    slid = np.empty((PILOTS, WIDTH), np.complex64)
    for first in range(0, len(turns), WIDTH):
        at = min(first, len(turns) - WIDTH)
        for pilot in range(PILOTS):
            store(slid, (pilot, 0), load(responses, (pilot, at)))
        _slide_earlier(earlier, slid, pilots, load(turns, at), basis, noise, at)
        _slide_later(later, blocks, responses, pilots, load(turns, at), basis, noise, at)


@subroutine
def _slide_earlier(
    steps: ComplexArray,
    slid: ComplexArray,
    pilots: ComplexArray,
    turn: Lanes,
    basis: RealArray,
    noise: RealArray,
    at: int,
) -> None:
    """Window 0 and those before it, from subcarrier `at` on. `slid` starts as those responses."""
    tone = spread(complex(FFT_SIZE**-0.5))
    for window in range(len(steps)):
        store(noise, (LATE_WINDOWS + window, at), noise_left(basis, slid, 0))
        tone *= turn
        for pilot in range(PILOTS):
            change = conjugate(load(pilots, (pilot, at))) * tone * steps[window, pilot]
            store(slid, (pilot, 0), load(slid, (pilot, 0)) + change)


@subroutine
def _slide_later(
    steps: ComplexArray,
    blocks: IntArray,
    responses: ComplexArray,
    pilots: ComplexArray,
    turn: Lanes,
    basis: RealArray,
    noise: RealArray,
    at: int,
) -> None:
    """The late windows, by |r + d|² = |r|² + 2·Re(r·d*) + |d|².

    r is window 0's noise, and d what the slide changes. Most of d is the macro's next block: a few random
    samples that all subcarriers share, so six pilots would measure it badly. |d|² needs no pilot, and is
    taken over all blocks.
    """
    for late in range(LATE_WINDOWS):
        store(noise, (late, at), load(noise, (LATE_WINDOWS, at)))
    pilot = 0
    for row in range(len(steps)):
        residual = change = spread(0j)
        if pilot < PILOTS and _FOLLOWED_BLOCKS[row] == blocks[pilot]:
            for part in range(len(basis)):
                residual += combine_pilots(basis, part, responses, at) * basis[part, pilot]
            residual *= load(pilots, (pilot, at)) * (2 / len(basis))
            pilot += 1
        tone = spread(complex(FFT_SIZE**-0.5))
        for late in range(LATE_WINDOWS):
            change += tone * steps[row, late]
            place = LATE_WINDOWS - 1 - late, at
            store(
                noise,
                place,
                load(noise, place) + dot(change, residual + change * (1 / len(_FOLLOWED_BLOCKS))),
            )
            tone *= conjugate(turn)
