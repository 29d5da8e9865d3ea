"""Where a setting's paths lie in each user's blocks, and how strong they are. Every draw shares it.

A link is scaled by its receiver's noise figure, so that all have the same noise. As on the link, each
station's blocks start when the macro's reach it.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from statistics import median
from typing import NamedTuple

import numpy as np

from loopback.study.setting import Setting
from loopback.world.propagation import World
from phy.arrays import ComplexArray, RealArray
from phy.channels.models import PathShapes, path_shapes
from phy.channels.profiles import DelayProfile
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY


class Placement:
    """Links, [sender, receiver], on the delays that cover them all."""

    def __init__(self, links: list[tuple[PathShapes, float]], senders: int) -> None:
        """Each link is its shapes and its mean gain."""
        self.first_delay = min(shapes.first_delay for shapes, _ in links)
        self._links = []
        for shapes, gain in links:
            first = shapes.first_delay - self.first_delay
            self._links.append((shapes.taps, np.sqrt(gain), slice(first, first + shapes.taps.shape[1])))
        variances = np.zeros((len(links), max(place.stop for *_, place in self._links)))
        for row, (shapes, gain), (*_, place) in zip(variances, links, self._links, strict=True):
            row[place] = gain * np.sum(shapes.taps**2, axis=0)
        self.variances: RealArray = variances.reshape(senders, len(links) // senders, -1)

    def taps(self, gains: Sequence[ComplexArray]) -> ComplexArray:
        """[sender, receiver, tap], from each link's path gains."""
        taps = np.zeros((len(gains), self.variances.shape[-1]), complex)
        for row, own, (shapes, amplitude, place) in zip(taps, gains, self._links, strict=True):
            row[place] = own @ shapes * amplitude
        return taps.reshape(self.variances.shape)


class LinkGroup(NamedTuple):
    profiles: list[DelayProfile]
    true: Placement
    sounded: Placement  # as each sender infers them from the uplink


class PathLayout:
    def __init__(self, setting: Setting, world: World) -> None:
        self._setting, self._world = setting, world
        macro_users = [f"mue{user}" for user in range(setting.macro_users)]
        cells = [f"sbs{cell}" for cell in range(setting.cells)]
        small_users = [f"sue{cell}" for cell in range(setting.cells)]
        self._sending_delays = {"mbs": 0} | {cell: self._sending_delay(cell, macro_users) for cell in cells}
        self.own_windows = [self._own_window(user) for user in macro_users]
        self.macro_to_macro = self._group(["mbs"], macro_users)
        self.macro_to_small = self._group(["mbs"], small_users)
        self.small_to_small = self._group(cells, small_users)
        self.small_to_macro = self._group(cells, macro_users)
        # [cell]: the macro's power there, which it takes for that at its user. α comes on top.
        losses_db = np.array([world.path_loss_db("mbs", cell) for cell in cells])
        self.macro_levels: RealArray = 10 ** (-losses_db / 10) / list(map(world.noise_factor, cells))

    def _group(self, senders: list[str], receivers: list[str]) -> LinkGroup:
        pairs = list(product(senders, receivers))
        true = [self._link(a, b, self._flight(a, b), noise_of=b) for a, b in pairs]
        # A sender takes a sounding's lateness for the user's clock, so the time of flight counts twice.
        sounded = [self._link(a, b, -self._flight(a, b), noise_of=a) for a, b in pairs]
        profiles = [self._world.profile(a, b) for a, b in pairs]
        return LinkGroup(profiles, Placement(true, len(senders)), Placement(sounded, len(senders)))

    def _link(self, sender: str, receiver: str, flight: float, noise_of: str) -> tuple[PathShapes, float]:
        world, profile = self._world, self._world.profile(sender, receiver)
        delay: float = self._own_window(receiver)
        delay += self._clock_gap(sender, receiver) + self._sending_delays[sender] + flight
        shapes = path_shapes(profile, self._setting.filter, delay - profile.first_path_samples)
        return shapes, world.gain(sender, receiver) / world.noise_factor(noise_of)

    def _own_window(self, user: str) -> int:
        """On a short channel a user starts its block before the macro's first path."""
        return 0 if self._world.profile("mbs", user).fills_prefix else SHORT_CHANNEL_DELAY

    def _flight(self, a: str, b: str) -> float:
        """Until the first path arrives, in samples."""
        return (
            0.0 if a == b else self._world.delay_samples(a, b) + self._world.profile(a, b).first_path_samples
        )

    def _clock_gap(self, sender: str, receiver: str) -> float:
        """How much later the sender's blocks start than the receiver's."""
        return self._flight("mbs", sender) - self._flight("mbs", receiver)

    def _sending_delay(self, cell: str, macro_users: list[str]) -> int:
        """On a shared clock, a cell follows the median lateness of the macro users' soundings."""
        if self._setting.profile == "lte":
            return 0
        return round(median(self._flight(cell, user) - self._clock_gap(cell, user) for user in macro_users))


def layout_of(setting: Setting) -> PathLayout:
    return _layout(setting, tuple(setting.world().profiles.values()))


@lru_cache(maxsize=8)
def _layout(setting: Setting, profiles: tuple[DelayProfile, ...]) -> PathLayout:
    """The profiles are in the key, since a file may have been edited."""
    return PathLayout(setting, setting.world())
