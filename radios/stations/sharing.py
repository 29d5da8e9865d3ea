"""How small cells divide the air. No message passes between them, so each decides from what it overhears."""

import math
from abc import ABC, abstractmethod

from phy.arrays import mean_power
from phy.waveform.frame import tdma_turn
from phy.waveform.uplink import small_identity
from radios.scenario.model import Small
from radios.stations.neighbourhood import Neighbourhood

_REACH_GAIN = 1 / 32  # of the mean power at each user, a sounding: turns must not follow the fading
_WORTH_A_CHANGE = 1.1  # in rate, as a change of turns costs a new precoder


class Sharing(ABC):
    """Call `follow` once a half-frame, with the soundings just taken."""

    def __init__(self, small: Small, cell: int) -> None:
        self._small, self._own_user = small, small_identity(cell)
        self.sending_cells = 1  # at most, this one included. They share the allowed leakage

    @abstractmethod
    def follow(self, neighbours: Neighbourhood) -> None: ...

    @property
    @abstractmethod
    def other_users(self) -> list[int]:
        """Those of the cells with which this one divides the streams."""

    @abstractmethod
    def has_turn(self, half_frame: int) -> bool: ...


class ByCount(Sharing):
    """The paper's way: the K cells whose users are heard divide the streams, or with `tdma` the frames."""

    def __init__(self, small: Small, cell: int) -> None:
        super().__init__(small, cell)
        self._users = [self._own_user]

    def follow(self, neighbours: Neighbourhood) -> None:
        self._users = sorted({*neighbours.small_users, self._own_user})
        self.sending_cells = 1 if self._small.strategy == "tdma" else len(self._users)

    @property
    def other_users(self) -> list[int]:
        return [user for user in self._users if user != self._own_user]

    def has_turn(self, half_frame: int) -> bool:
        turn = tdma_turn(half_frame, self._small.quiet_every, len(self._users))
        return self._small.strategy != "tdma" or self._users[turn] == self._own_user


class ByReach(Sharing):
    """Take turns with the cells whose users this one would drown, and send on top of all the others.

    On a short channel all cells have the same few good modes, so dividing those loses more than taking turns.
    Every cell ranks the cells alike in each frame, and sends if it comes before all its rivals.
    """

    def __init__(self, small: Small, cell: int) -> None:
        super().__init__(small, cell)
        self._snrs: dict[int, float] = {}
        self._rivals: set[int] = set()
        self._cells = max(small.cells, cell + 1)
        self.sending_cells = self._cells

    def follow(self, neighbours: Neighbourhood) -> None:
        if not neighbours.just_heard.isdisjoint(users := neighbours.small_users) or len(users) < len(
            self._snrs
        ):
            self._snrs = {user: self._mean_snr(neighbours, user) for user in users}
            self._choose_rivals()

    @property
    def other_users(self) -> list[int]:
        return []

    def has_turn(self, half_frame: int) -> bool:
        # The order turns round after each cycle, or a cell would nearly always beat the one after it.
        cycle, first = divmod(tdma_turn(half_frame, self._small.quiet_every, 2 * self._cells), self._cells)

        def rank(user: int) -> int:
            return (user - small_identity(first)) * (-1) ** cycle % self._cells

        return all(rank(self._own_user) < rank(rival) for rival in self._rivals)

    def _mean_snr(self, neighbours: Neighbourhood, user: int) -> float:
        channel = neighbours.channels[user]
        snr = mean_power(channel.response) / neighbours.noise_power
        mean, gain = self._snrs.get(user, snr), max(1 / channel.soundings, _REACH_GAIN)
        return mean + gain * (user in neighbours.just_heard) * (snr - mean)

    def _choose_rivals(self) -> None:
        others = sorted(self._snrs.keys() - {self._own_user}, key=self._snrs.__getitem__, reverse=True)
        best = max((set(others[:count]) for count in range(len(others) + 1)), key=self._rate)
        self._rivals &= self._snrs.keys()
        if self._rate(best) > _WORTH_A_CHANGE * self._rate(self._rivals):
            self._rivals = best
        # A cell that is too far to hear may still reach the macro's users, so the scenario's count stands.
        self._cells = max(self._cells, max(self._snrs, default=0) - small_identity(0) + 1)
        self.sending_cells = self._cells - len(self._rivals)

    def _rate(self, rivals: set[int]) -> float:
        """Presuming that each other cell reaches this one's user as strongly as this one reaches theirs."""
        snr = self._snrs.get(self._own_user) or max(self._snrs.values(), default=0.0)
        interference = sum(self._snrs[user] for user in self._snrs.keys() - rivals - {self._own_user})
        return math.log2(1 + snr / (1 + interference)) / (1 + len(rivals))


def make_sharing(small: Small, cell: int) -> Sharing:
    return (ByReach if small.shares_by_reach else ByCount)(small, cell)
