"""The part of a frame that lets any LTE receiver find the cell: PSS, SSS, CRS and PBCH."""

from functools import lru_cache

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray
from phy.lte import pbch
from phy.lte.layout import (
    CELL_IDS,
    PORT_COUNTS,
    SUBCARRIERS,
    SYNC_SUBCARRIERS,
    TDD_SUBFRAMES,
    Duplex,
    Layout,
    Prefix,
)
from phy.lte.signals import crs, crs_carriers, pss, sss
from phy.numerology import FFT_SIZE, FRAME_NUMBERS

SPECIAL_DOWNLINK_BLOCKS = 8
_OWN_LAYOUT = Layout("tdd", "extended")


def broadcast_grid(
    cell_id: int,
    frame_number: int,
    *,
    duplex: Duplex = "tdd",
    cp: Prefix = "extended",
    ul_dl_config: int = 2,
    phich_resource: str = "1/6",
    ports: int = 1,
    port: int = 0,
) -> ComplexArray:
    """One frame's PSS, SSS, CRS and PBCH. The defaults are this link's frame.

    Parameters:
        cell_id: 0 to 503.
        frame_number: The SFN.
        duplex: `fdd` or `tdd`.
        cp: The prefix: `normal` or `extended`.
        ul_dl_config: TDD's configuration, 0 to 6.
        phich_resource: What the MIB says: `1/6`, `1/2`, `1` or `2`.
        ports: The cell's antenna ports: 1, 2 or 4.
        port: The one whose signal is wanted.

    Returns:
        A new complex64 array, [120 blocks, 128 bins in FFT order]. The normal prefix has 140 blocks.

    Examples:
        >>> int(np.count_nonzero(broadcast_grid(1, 0)[14]))  # the PSS
        62
    """
    layout = Layout(duplex, cp)
    if ports not in PORT_COUNTS or not 0 <= port < ports:
        raise ValueError(f"a cell has 1, 2 or 4 ports, counted from 0; got port {port} of {ports}")
    grid = _steady_grid(cell_id, layout, ul_dl_config, port).copy()
    place = frame_number % pbch.PERIOD_FRAMES
    mib = pbch.Mib(sfn=(frame_number - place) % FRAME_NUMBERS, phich_resource=phich_resource)
    grid.put(pbch_places(cell_id, layout), pbch.encode(mib, cell_id, layout.cp, ports)[port, place])
    return grid


def reserved_elements(cell_id: int) -> BoolArray:
    """The broadcast's elements in this link's frame, and those left empty around PSS, SSS and PBCH.

    Parameters:
        cell_id: 0 to 503.

    Returns:
        A mask, [120 blocks, 128 bins]. Guard and uplink blocks are not marked.

    Examples:
        >>> int(reserved_elements(1)[14].sum())
        72
    """
    layout = _OWN_LAYOUT
    reserved = broadcast_grid(cell_id, 0) != 0
    sync_blocks = np.array([layout.pss_block, layout.sss_block])
    blocks = np.concatenate([sync_blocks, sync_blocks + layout.frame_blocks // 2, layout.pbch_blocks])
    reserved[blocks[:, None], SUBCARRIERS] = True
    return np.asarray(reserved)


@lru_cache(maxsize=8)
def pbch_places(cell_id: int, layout: Layout = _OWN_LAYOUT) -> IntArray:
    """In a frame's flattened grid, of the one part that differs from frame to frame."""
    blocks, carriers = np.nonzero(pbch.elements(cell_id, layout.cp))
    return np.asarray(layout.pbch_blocks[blocks] * FFT_SIZE + SUBCARRIERS[carriers] % FFT_SIZE)


def half_frame_heads(cell_id: int, layout: Layout, port: int) -> ComplexArray:
    """[half of the frame, Layout.steady_blocks, 128 bins]: a port's CRS, and on port 0 the PSS and SSS.

    They are the same in every TDD configuration. Don't write to them.
    """
    return _steady_grid(cell_id, layout, 2, port).reshape(2, -1, FFT_SIZE)[:, : layout.steady_blocks]


@lru_cache(maxsize=16)
def _steady_grid(cell_id: int, layout: Layout, ul_dl_config: int, port: int) -> ComplexArray:
    """What every frame repeats."""
    grid = steady_signals(cell_id, layout, port)
    if layout.duplex == "tdd":
        for kind, subframe in zip(TDD_SUBFRAMES[ul_dl_config], grid.reshape(10, -1, FFT_SIZE), strict=True):
            subframe[{"D": len(subframe), "S": SPECIAL_DOWNLINK_BLOCKS, "U": 0}[kind] :] = 0
    return grid


def steady_signals(cell_id: int, layout: Layout, port: int) -> ComplexArray:
    """A new [block of the frame, 128 bins]: CRS as if all were downlink, and on port 0 the PSS and SSS."""
    if not 0 <= cell_id < CELL_IDS:
        raise ValueError(f"cell ids run from 0 to {CELL_IDS - 1}; got {cell_id}")
    grid = np.zeros((layout.frame_blocks, FFT_SIZE), np.complex64)
    bins = SUBCARRIERS[crs_carriers(cell_id, port)]
    grid[layout.crs_blocks(port)[:, None], bins] = crs(cell_id, layout.cp, port)
    if port == 0:
        group, sector = divmod(cell_id, 3)
        for half, blocks in enumerate(grid.reshape(2, -1, FFT_SIZE)):
            blocks[layout.pss_block, SYNC_SUBCARRIERS] = pss(sector)
            blocks[layout.sss_block, SYNC_SUBCARRIERS] = sss(sector)[group, half]
    return grid
