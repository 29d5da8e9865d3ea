"""The stations as pure signal processors: samples in, samples and measurements out."""

import numpy as np

from phy import coding
from phy.estimation.sounding import SoundedChannel
from phy.numerology import HALF_FRAME_SAMPLES
from phy.resample import audible_span
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.scenario import load_scenario
from radios.stations.base import Station, Status
from radios.stations.macro_base import MacroBase
from radios.stations.macro_user import MacroUser
from radios.stations.small_base import SmallBase
from radios.stations.small_user import SmallUser

__all__ = ["MacroBase", "MacroUser", "SmallBase", "SmallUser", "Station", "Status", "warm_up"]


def warm_up() -> None:
    """Compile or load every numba kernel. On first use, each would stall a radio for longer than its lead."""
    coding.warm_up()
    scenario = load_scenario("bench", ["macro.users=1"])
    base, user = MacroBase(scenario, DEFAULT_LEAD_SAMPLES), MacroUser(scenario, 0, DEFAULT_LEAD_SAMPLES)
    response = np.ones(72, complex)
    SoundedChannel("lte", response, 1.0).update(response, 1.0)
    silence = np.zeros(HALF_FRAME_SAMPLES, np.complex64)
    for _ in range(16):  # long enough to lock, and to receive
        audible_span(user.process(base.process(silence)))
