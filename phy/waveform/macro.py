"""The macro's downlink: LTE's broadcast signals, wideband pilots and OFDMA data."""

from functools import cache, partial

import numpy as np
import scipy.fft

from phy import lte
from phy.arrays import ComplexArray, IntArray
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.kernels import kernel
from phy.lte.grid import write_pbch
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    HALF_FRAME_NUMBERS,
    PREFIX_SAMPLES,
    Profile,
    active_subcarriers,
    allocate,
)
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS


def pilots(profile: Profile, cell_id: int, half_frame: int) -> ComplexArray:
    """They differ for every half-frame number, so a station that has the number wrong cannot stay locked."""
    count = pilot_places(profile).size
    return _pilot_sequence(cell_id)[half_frame : half_frame + count].reshape(len(MACRO_PILOT_BLOCKS), -1)


@cache
def _pilot_sequence(cell_id: int) -> ComplexArray:
    count = HALF_FRAME_NUMBERS + len(MACRO_PILOT_BLOCKS) * FFT_SIZE
    return qam.modulate(gold_sequence(0x10000 + cell_id, 2 * count), 2)


@cache
def data_elements(
    profile: Profile, cell_id: int, macro_users: int, user: int, half: int
) -> tuple[IntArray, IntArray]:
    """The blocks and signed subcarriers of a user's data, in the first (0) or second (1) half of a frame."""
    own = allocate(profile, macro_users)[user]
    blocks = np.setdiff1d(DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS)
    rows, columns = np.nonzero(~lte.reserved_elements(cell_id)[blocks + half * HALF_FRAME_BLOCKS][:, own])
    return blocks[rows], own[columns]


@cache
def pilot_places(profile: Profile) -> IntArray:
    return _flat(MACRO_PILOT_BLOCKS[:, None], active_subcarriers(profile))


class MacroTransmitter:
    """It keeps a [downlink block, FFT bin] grid for each half of the frame, and rewrites what changes."""

    def __init__(self, profile: Profile, cell_id: int, macro_users: int) -> None:
        self._profile, self._cell_id = profile, cell_id
        halves = lte.broadcast_grid(cell_id, 0).reshape(2, HALF_FRAME_BLOCKS, FFT_SIZE)
        self._grids = [half[DOWNLINK_BLOCKS] for half in halves]
        self._pilot_places = _flat_in_downlink(MACRO_PILOT_BLOCKS[:, None], active_subcarriers(profile))
        elements = partial(data_elements, profile, cell_id, macro_users)
        self._data_places = [
            [_flat_in_downlink(*elements(user, half)) for user in range(macro_users)] for half in (0, 1)
        ]

    def capacity(self, half_frame: int, user: int) -> int:
        """How many data symbols the user gets."""
        return len(self._data_places[half_frame % 2][user])

    def half_frame(self, half_frame: int, symbols: list[ComplexArray]) -> ComplexArray:
        """9600 samples that carry each user's symbols."""
        frame, half = divmod(half_frame, 2)
        grid = self._grids[half]
        if half == 0:
            write_pbch(grid, self._cell_id, frame)
        grid.ravel()[self._pilot_places] = pilots(self._profile, self._cell_id, half_frame)
        for places, own in zip(self._data_places[half], symbols, strict=True):
            grid.ravel()[places] = own.ravel()
        return _lay_out(scipy.fft.ifft(grid, norm="ortho"))


@kernel
def _lay_out(bodies: ComplexArray) -> ComplexArray:
    """`ofdm.modulate`'s prefix, and the silent uplink, in one pass."""
    samples = np.zeros(HALF_FRAME_BLOCKS * BLOCK_SAMPLES, np.complex64)
    for row in range(len(bodies)):
        body, block = bodies[row], samples[DOWNLINK_BLOCKS[row] * BLOCK_SAMPLES :]
        for index in range(PREFIX_SAMPLES):
            block[index] = body[FFT_SIZE - PREFIX_SAMPLES + index]
        for index in range(FFT_SIZE):
            block[PREFIX_SAMPLES + index] = body[index]
    return samples


def _flat(blocks: IntArray, subcarriers: IntArray) -> IntArray:
    return blocks * FFT_SIZE + subcarriers % FFT_SIZE


def _flat_in_downlink(blocks: IntArray, subcarriers: IntArray) -> IntArray:
    return _flat(np.searchsorted(DOWNLINK_BLOCKS, blocks), subcarriers)
