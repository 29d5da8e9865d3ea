"""What a small cell knows when it builds a precoder. The link and the study fill in the same record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from phy.arrays import ComplexArray, IntArray
from phy.channels.link import Link
from phy.numerology import BAND_EDGE_HZ, Profile

Strategy = Literal["a", "b", "tdma"]
ReceiverName = Literal["ofdm", "block"]


@dataclass(frozen=True)
class Knowledge:
    """One small cell's view of the network. Gains and powers share the scale of `noise_power`."""

    profile: Profile
    allocation: list[IntArray]  # each macro user's signed subcarriers
    to_macro_users: list[Link]
    to_own_user: Link
    to_other_users: list[Link]  # the other small cells' users: K − 1 of them
    noise_power: float  # per sample, at any receiver
    macro_power: float  # per active subcarrier, as a small-cell user is taken to hear it
    block_energy: float  # the most that a block may carry, summed over its 160 samples
    streams: int  # θ; an upper limit for a precoder that chooses its own
    rng: np.random.Generator
    strategy: Strategy = "a"
    receiver: ReceiverName = "ofdm"
    leakage_db: float = -12.0  # allowed over a macro user's noise, all cells together
    timing_margin_samples: float = 1.0  # how far a macro user's window may be from where it is believed to be
    band_hz: tuple[float, float] = (-BAND_EDGE_HZ, BAND_EDGE_HZ)  # what an `lte` signal must stay inside


# Returns Z, [160 samples, stream], power included: a block is Z @ (unit-power symbols).
Precoder = Callable[[Knowledge], ComplexArray]
