"""What a precoder is given, and what it gives back. The link and the study fill in the same record."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar, cast

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, from_db
from phy.channels.link import Link
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.numerology import BAND_EDGE_HZ, Profile
from phy.receivers.small import ReceiverChoice

Strategy = Literal["a", "b", "tdma"]


@dataclass(frozen=True)
class Knowledge:
    """One small cell's view of the network: its CSI and its limits. All share the scale of `noise_power`.

    Parameters:
        profile: `full` or `lte`.
        allocation: Each macro user's signed subcarriers.
        to_macro_users: A link to each macro user.
        to_own_user: The link to the cell's own user.
        to_other_users: The links to the other cells' users: K − 1 of them.
        noise_power: Per sample, at any receiver.
        macro_power: Per active subcarrier, as a small-cell user is taken to hear it.
        block_energy: The most that a block may carry, summed over its 160 samples.
        streams: θ, or an upper limit for a precoder that chooses its own.
        rng: For anything random, so that runs repeat.
        strategy: `a`, `b` or `tdma`.
        receiver: The own user's, by its name in `phy.receivers.small.RECEIVERS`, or else a `SmallReceiver`.
        leakage_db: Allowed over a macro user's noise, all cells together.
        timing_margin_samples: How far a macro user's window may be from where it is believed to be.
        band_hz: What an `lte` signal must stay inside.
        protected_windows: The first and last FFT window to protect, in samples early. None is `own_window`.
        own_window: How many samples early the window is that the links are timed to.
        flight_samples: For each macro user, the time of flight that its link may lack. Empty is none.
        unheard_users: The macro users whose links are only stand-ins.
        max_echo_samples: The last echo on the way to such a user.
        max_coupling_db: How far over its noise such a user may hear a cell that sends at the macro's power.
        sending_cells: How many cells may send at once. None counts them from `to_other_users`.

    Examples:
        >>> link, own, rng = Link(np.ones(1)), np.arange(-64, 64), np.random.default_rng(0)
        >>> knowledge = Knowledge("full", [own], [link], link, [], 1.0, 1.0, 160.0, 4, rng, leakage_db=-10)
        >>> knowledge.leakage_budgets()
        array([12.8])
    """

    profile: Profile
    allocation: list[IntArray]
    to_macro_users: list[Link]
    to_own_user: Link
    to_other_users: list[Link]
    noise_power: float
    macro_power: float
    block_energy: float
    streams: int
    rng: np.random.Generator
    strategy: Strategy = "a"
    receiver: ReceiverChoice = "ofdm"
    leakage_db: float = -12.0
    timing_margin_samples: float = 1.0
    band_hz: tuple[float, float] = (-BAND_EDGE_HZ, BAND_EDGE_HZ)
    protected_windows: tuple[int, int] | None = None
    own_window: int = SHORT_CHANNEL_DELAY
    flight_samples: Sequence[float] = ()
    unheard_users: Sequence[int] = ()
    max_echo_samples: float = 1.0
    max_coupling_db: float = 35.0
    sending_cells: int | None = None

    @property
    def cells_at_once(self) -> int:
        """Those that share the allowed leakage."""
        return 1 if self.strategy == "tdma" else self.sending_cells or 1 + len(self.to_other_users)

    def leakage_budgets(self) -> RealArray:
        """[macro user]: the energy that one of this cell's blocks may put on that user's subcarriers."""
        per_subcarrier = from_db(self.leakage_db) * self.noise_power / self.cells_at_once
        return np.array([per_subcarrier * len(own) for own in self.allocation])


# Returns Z, [160 samples, stream], power included: a block is Z @ (unit-power symbols).
Precoder = Callable[[Knowledge], ComplexArray]

_StepsResult = TypeVar("_StepsResult")
Steps = Generator[
    None, None, _StepsResult
]  # work that pauses every few milliseconds, so that no radio runs dry


def finish(steps: Steps[_StepsResult]) -> _StepsResult:
    """The result, without the pauses."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(_StepsResult, end.value)
