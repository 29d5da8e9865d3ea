"""The macro's private downlink: LTE's broadcast signals, wideband pilots and OFDMA data."""

from functools import cache, partial

import numpy as np

from phy import lte, ofdm
from phy.arrays import ComplexArray, IntArray
from phy.kernels import kernel
from phy.lte import pbch
from phy.lte.grid import pbch_places
from phy.numerology import (
    FFT_SIZE,
    FRAME_NUMBERS,
    HALF_FRAME_BLOCKS,
    Profile,
    active_subcarriers,
    allocate,
)
from phy.waveform.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS
from phy.waveform.pilots import private_pilots


@cache
def data_elements(
    profile: Profile, cell_id: int, macro_users: int, user: int, half: int
) -> tuple[IntArray, IntArray]:
    """The blocks and signed subcarriers of a user's data, in the first (0) or second (1) half of a frame."""
    own = allocate(profile, macro_users)[user]
    blocks = np.setdiff1d(DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS)
    rows, columns = np.nonzero(~lte.reserved_elements(cell_id)[blocks + half * HALF_FRAME_BLOCKS][:, own])
    return blocks[rows], own[columns]


class MacroTransmitter:
    """It keeps a [downlink block, FFT bin] grid for each half of the frame, and rewrites what changes."""

    def __init__(self, profile: Profile, cell_id: int, macro_users: int) -> None:
        self._pilots = private_pilots(profile, cell_id)
        halves = lte.broadcast_grid(cell_id, 0).reshape(2, HALF_FRAME_BLOCKS, FFT_SIZE)
        self._grids = [half[DOWNLINK_BLOCKS] for half in halves]
        self._pilot_places = _flat_in_downlink(MACRO_PILOT_BLOCKS[:, None], active_subcarriers(profile))
        self._pbch = pbch.encode_every_frame(cell_id, "extended", pbch.Mib(0))[0]
        self._pbch_places = _flat_in_downlink(*np.divmod(pbch_places(cell_id), FFT_SIZE))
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
            _put(self._pbch[frame % FRAME_NUMBERS], self._pbch_places, grid)
        _put(self._pilots.symbols(half_frame).ravel(), self._pilot_places, grid)
        for places, own in zip(self._data_places[half], symbols, strict=True):
            if own.size != len(places):
                raise ValueError(
                    f"a user has room for {len(places)} symbols in this half-frame; got {own.size}"
                )
            _put(np.asarray(own, np.complex64).ravel(), places, grid)
        return ofdm.lay_out(grid, DOWNLINK_BLOCKS, HALF_FRAME_BLOCKS)


@kernel
def _put(symbols: ComplexArray, places: IntArray, grid: ComplexArray) -> None:
    flat = grid.ravel()
    for index in range(len(places)):
        flat[places[index]] = symbols[index]


def _flat_in_downlink(blocks: IntArray, subcarriers: IntArray) -> IntArray:
    rows = np.searchsorted(DOWNLINK_BLOCKS, blocks)
    return np.asarray(rows * FFT_SIZE + subcarriers % FFT_SIZE, np.uint16).ravel()
