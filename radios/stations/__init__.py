"""The stations as pure signal processors: samples in, samples and measurements out."""

import numpy as np

from phy import coding, lte, ofdm
from phy.numerology import FRAME_SAMPLES
from phy.resample import REACH_SAMPLES, resample, rotate
from radios.stations.base import Station, Status
from radios.stations.macro_base import MacroBase
from radios.stations.macro_user import MacroUser
from radios.stations.small_base import SmallBase
from radios.stations.small_user import SmallUser

__all__ = ["MacroBase", "MacroUser", "SmallBase", "SmallUser", "Station", "Status", "warm_up"]


def warm_up() -> None:
    """Compile or load every numba kernel. On first use, each would stall a radio for longer than its lead."""
    coding.warm_up()
    frame = ofdm.modulate(lte.broadcast_grid(0, 0)).ravel()
    lte.find_cell(np.tile(frame, 2), cell_id=0, duplex="tdd", cp="extended")
    resample(rotate(frame, 0, 0), REACH_SAMPLES, 1.0, FRAME_SAMPLES // 2)
