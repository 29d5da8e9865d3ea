"""Reading the frame number of a standard cell that is being tracked. Its CRS are the same in every frame."""

import numpy as np

from phy import ofdm
from phy.arrays import ComplexArray
from phy.estimation.delay_profile import tones
from phy.lte import pbch
from phy.lte.carrier import Carrier
from phy.lte.layout import SUBCARRIERS
from phy.lte.signals import crs, crs_carriers
from phy.numerology import BLOCK_SAMPLES


def read_frame_number(samples: ComplexArray, carrier: Carrier, first_path: float) -> int | None:
    """From the first half of a frame with the extended prefix. None if its PBCH cannot be decoded alone."""
    cell_id, layout = carrier.cell_id, carrier.layout
    blocks = samples.reshape(-1, BLOCK_SAMPLES)[: 2 * layout.slot_blocks]
    grid = ofdm.demodulate(blocks)[:, SUBCARRIERS] * tones(SUBCARRIERS, np.array([-first_path]))[:, 0]
    rows, carriers = np.nonzero(pbch.elements(cell_id, layout.cp))
    channels = np.array([_channel(grid, carrier, port)[carriers] for port in range(carrier.ports)])
    llrs = pbch.soft_bits(grid[layout.pbch_blocks[rows], carriers], channels)
    decoded = pbch.decode_frames(llrs[None], cell_id, layout.cp, carrier.ports)
    return decoded[1] if decoded else None


def _channel(grid: ComplexArray, carrier: Carrier, port: int) -> ComplexArray:
    """On each carrier, by straight lines between the last two blocks' CRS, which is plenty for the PBCH."""
    blocks = carrier.layout.crs_blocks(port)
    last = np.flatnonzero(blocks < len(grid))[-2:]
    carriers = crs_carriers(carrier.cell_id, port)[last]
    seen = grid[blocks[last, None], carriers] * crs(carrier.cell_id, carrier.cp, port)[last].conj()
    rising = np.argsort(carriers, axis=None)
    return np.asarray(np.interp(np.arange(len(SUBCARRIERS)), carriers.take(rising), seen.take(rising)))
