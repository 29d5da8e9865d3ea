"""A small cell's downlink: its pilots, and how it tells its user of a new precoder.

The user knows neither the precoder nor the number of streams. After each change the cell therefore fills its
frames with an announcement and training, until the user's feedback repeats the announced epoch.
An announcement is one of 256 sequences on the first stream, which can be told apart on any channel.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg

from phy.arrays import Bits, BoolArray, ComplexArray, IntArray, power
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.frame import DOWNLINK_BLOCKS, SMALL_PILOT_BLOCKS
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    MAX_STREAMS,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
)
from phy.precoding.knowledge import Receiver

EPOCH_BITS = 3
EPOCHS = 2**EPOCH_BITS - 1  # numbered from 1; a user that knows no precoder reports 0
_BLOCKS = len(DOWNLINK_BLOCKS)
_CYCLE = 64  # half-frames until the known symbols repeat
_EVIDENCE_KEPT = 0.85
_EVIDENCE_NEEDED = 2.0


@dataclass(frozen=True)
class Announcement:
    epoch: int
    streams: int

    @property
    def index(self) -> int:
        return self.epoch * MAX_STREAMS + self.streams - 1


def epoch_to_bits(epoch: int) -> Bits:
    return np.asarray(epoch >> np.arange(EPOCH_BITS) & 1, np.uint8)


def epoch_from_bits(bits: Bits) -> int:
    return int(bits @ (1 << np.arange(EPOCH_BITS)))


@cache
def is_pilot(profile: Profile) -> BoolArray:
    """For each downlink block."""
    return np.isin(DOWNLINK_BLOCKS, SMALL_PILOT_BLOCKS[profile])


def known_symbols(cell: int, half_frame: int, streams: int) -> ComplexArray:
    """[downlink block, stream]: all of them in training, and otherwise the pilot blocks' rows."""
    return (
        _sequences(0x20000 + cell, _CYCLE * MAX_STREAMS)
        .reshape(_CYCLE, MAX_STREAMS, -1)[half_frame % _CYCLE, :streams]
        .T
    )


def announcement_symbols(cell: int, half_frame: int, announcement: Announcement) -> ComplexArray:
    """[downlink block] of unit power."""
    return np.asarray(_codewords(cell)[announcement.index] * known_symbols(cell, half_frame, 1)[:, 0])


def precode(precoder: ComplexArray, symbols: ComplexArray) -> ComplexArray:
    """A half-frame's 9600 samples from [downlink block, stream] symbols."""
    blocks = np.zeros((HALF_FRAME_BLOCKS, BLOCK_SAMPLES), np.complex64)
    blocks[DOWNLINK_BLOCKS] = symbols @ precoder.T
    return blocks.ravel()


def observe(samples: ComplexArray, grid: ComplexArray, profile: Profile, receiver: Receiver) -> ComplexArray:
    """[downlink block, observation]: the active subcarriers first, which are all that `ofdm` keeps.

    `block` keeps all 160 dimensions: it adds the empty subcarriers, and the prefix minus the tail that it
    would repeat. The macro's signal cancels in that difference, but for its echoes.
    """
    subcarriers = grid.take(_kept_places(profile, receiver))
    if receiver == "ofdm":
        return subcarriers
    blocks = samples.reshape(-1, BLOCK_SAMPLES)
    differences = blocks[:, :PREFIX_SAMPLES] - blocks[:, FFT_SIZE:]
    return np.concatenate([subcarriers, differences[DOWNLINK_BLOCKS]], axis=1)


class AnnouncementDetector:
    """Weighs the evidence for each announcement over successive frames, so that a weak one is found too."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._evidence = np.zeros(len(_codewords(cell)))

    def forget(self) -> None:
        """The cell was heard sending something else."""
        self._evidence[:] = 0

    def listen(self, observations: ComplexArray, half_frame: int) -> Announcement | None:
        """What this first half of a frame announces, if anything."""
        levelled = observations / np.sqrt(power(observations).sum(axis=0) + 1e-30)
        levelled *= known_symbols(self._cell, half_frame, 1).conj()
        gram = (levelled @ levelled.conj().T + 1e-2 * np.eye(_BLOCKS)).astype(np.complex64)
        # Capon's test, c*·M⁻¹·c: it is small only for a sequence that is there, whatever else is.
        root = scipy.linalg.cholesky(gram, lower=True, check_finite=False)
        whitened = scipy.linalg.solve_triangular(
            root, _codewords(self._cell).T, lower=True, check_finite=False
        )
        scores = -np.log(power(whitened).sum(axis=0))
        scores -= scores.mean()
        self._evidence = _EVIDENCE_KEPT * self._evidence + scores
        best = int(np.argmax(self._evidence))
        # Old evidence names the announcement, but this frame must look like those before it.
        usual_score = (1 - _EVIDENCE_KEPT) * self._evidence[best]
        if self._evidence[best] < _EVIDENCE_NEEDED or best < MAX_STREAMS:
            return None
        if scores[best] < usual_score / 2:
            self._evidence[best] /= 2
            return None
        return Announcement(best // MAX_STREAMS, best % MAX_STREAMS + 1)


def _codewords(cell: int) -> ComplexArray:
    return _sequences(0x30000 + cell, (EPOCHS + 1) * MAX_STREAMS)


@cache
def _sequences(seed: int, count: int) -> ComplexArray:
    return qam.modulate(gold_sequence(seed, 2 * count * _BLOCKS), 2).reshape(count, _BLOCKS)


@cache
def _kept_places(profile: Profile, receiver: Receiver) -> IntArray:
    bins = active_subcarriers(profile) % FFT_SIZE
    if receiver == "block":
        bins = np.concatenate([bins, np.setdiff1d(np.arange(FFT_SIZE), bins)])
    return np.asarray(DOWNLINK_BLOCKS[:, None] * FFT_SIZE + bins)
