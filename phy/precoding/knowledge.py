"""What a precoder is given, and what it gives back. The link and the study fill in the same record."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal, TypeVar, cast

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, from_db
from phy.channels.link import Link
from phy.numerology import BAND_EDGE_HZ, Profile
from phy.receivers.small import ReceiverName

Strategy = Literal["a", "b", "tdma"]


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

    def leakage_budgets(self) -> RealArray:
        """[macro user]: the energy that one of this cell's blocks may put on that user's subcarriers."""
        cells = 1 if self.strategy == "tdma" else 1 + len(self.to_other_users)
        per_subcarrier = from_db(self.leakage_db) * self.noise_power / cells
        return np.array([per_subcarrier * len(own) for own in self.allocation])


# Returns Z, [160 samples, stream], power included: a block is Z @ (unit-power symbols).
Precoder = Callable[[Knowledge], ComplexArray]

_Result = TypeVar("_Result")
Steps = Generator[None, None, _Result]  # work that pauses every few milliseconds, so that no radio runs dry


def finish(steps: Steps[_Result]) -> _Result:
    """The result, without the pauses."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(_Result, end.value)
