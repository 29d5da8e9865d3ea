"""A small base station on the macro's own radio, where their samples are added before the DAC."""

from typing import Any

from phy.arrays import ComplexArray, mean_power
from phy.channels import Link
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.numerology import HALF_FRAME_NUMBERS, HALF_FRAME_SAMPLES, Profile
from phy.sync.clock import MacroClock, half_frames_ahead
from phy.sync.tracking import Tracker
from phy.waveform.pilots import PilotPattern
from radios.scenario import Scenario
from radios.stations.clocked import HalfFrame
from radios.stations.neighbourhood import Neighbourhood
from radios.stations.small_base import SmallBase


class _Unmoved(Tracker):
    """On a clock that is the macro's own, whatever the receiver hears of it."""

    def __init__(self, lead_samples: int, profile: Profile, pilots: PilotPattern) -> None:
        # As the MBS counts, but from its second half-frame: a block starts before its first path.
        number = (1 - half_frames_ahead(lead_samples)) % HALF_FRAME_NUMBERS
        start_sample = HALF_FRAME_SAMPLES - SHORT_CHANNEL_DELAY
        super().__init__(MacroClock(number, start_sample, lead_samples, free_running=True), profile, pilots)

    @property
    def pulled_in(self) -> bool:
        return True

    @property
    def steady(self) -> bool:
        return True

    def observe(self, responses: ComplexArray) -> None:
        """There is nothing to follow."""


class _SharedPaths(Neighbourhood):
    """The cell's signal takes the macro's paths to each user, so the uplink's timing says nothing of it."""

    def link(self, identity: int, sending_delay: float, half_frames_ahead: int) -> Link:
        channel = self.channels[identity]
        lag_samples = channel.fit().first_path_samples - self.early_samples
        return super().link(identity, sending_delay + lag_samples, half_frames_ahead)

    def late_samples(self, identity: int) -> float:
        return 0.0


class CoSitedSmallBase(SmallBase):
    """Give it the same samples as the MBS, from the first one on. It needs to hear only the users."""

    _neighbourhood_type = _SharedPaths

    def __init__(self, scenario: Scenario, id: int, lead_samples: int, **given: Any) -> None:
        super().__init__(scenario, id, lead_samples, **given)
        self._tracker = _Unmoved(lead_samples, self._air.profile, self._pilots)

    def restart(self) -> None:
        """It keeps the macro's time, but the soundings may have moved."""
        self._neighbours = None

    def _on_half_frame(self, tracker: Tracker, heard: HalfFrame) -> None:
        # The macro reaches its user through the very channel that this cell does.
        if self._neighbours and (own := self._neighbours.channels.get(self._neighbours.own_user)):
            tracker.macro_power = mean_power(own.response)
        super()._on_half_frame(tracker, heard)
