"""Every way in which a block may reach a macro user's FFT window, for all that the cell knows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phy.arrays import from_db
from phy.channels.link import Link
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY, TAP_DELAYS, path_pulse
from phy.precoding.knowledge import Knowledge

NOMINAL_SNR_DB = 25.0  # at an own user that is not known. It decides only which weak streams are worth having


class Exposure(NamedTuple):
    """The leakage must stay within the user's budget at each shift, and not just on their average."""

    user: int
    link: Link
    shifts: range  # of the window, in samples earlier. That is the same as a channel so many samples later


def exposures(knowledge: Knowledge) -> Iterator[Exposure]:
    """A heard user's link. For one that is not heard, the strongest path that it may have, at any delay."""
    own = knowledge.own_window
    first, last = knowledge.protected_windows or (own, own)
    flights = knowledge.flight_samples or [0.0] * len(knowledge.allocation)
    for user, (link, flight) in enumerate(zip(knowledge.to_macro_users, flights, strict=True)):
        latest = last - own + round(2 * flight)  # the cell's clock may be that late, and its signal too
        if user not in knowledge.unheard_users:
            yield Exposure(user, link, range(first - own, latest + 1))
            continue
        gain = from_db(knowledge.max_coupling_db) * knowledge.noise_power
        last_half_step = 2 * latest + math.ceil(2 * knowledge.max_echo_samples)
        for half in (0, 1):  # a path between two samples rings
            if shifts := range(first - own, (last_half_step - half) // 2 + 1):
                yield Exposure(user, lone_path(gain, own + half / 2), shifts)


def nominal_link(noise_power: float, delay_samples: float = SHORT_CHANNEL_DELAY) -> Link:
    """A stand-in for the link to an own user that is not known."""
    return lone_path(from_db(NOMINAL_SNR_DB) * noise_power, delay_samples)


def lone_path(gain: float, delay_samples: float) -> Link:
    """A stand-in for a link that is not known. `gain` is of power."""
    return Link(np.sqrt(gain + 0j) * path_pulse(TAP_DELAYS - delay_samples), int(TAP_DELAYS[0]))
