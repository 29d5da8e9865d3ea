"""A precoder as a small cell runs it: what its design needs, and how it is kept up to date."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from phy.arrays import ComplexArray
from phy.precoding.knowledge import Knowledge, Steps, finish
from phy.precoding.upkeep import PowerControl, Redesign


@dataclass(frozen=True)
class Scheme:
    """A precoder with all that the link and the study must know of it. A bare function gets the defaults.

    Parameters:
        design: From `Knowledge` to Z, [160, stream]. A slow one can be a generator that returns Z: on the
            link, each `yield` pauses it until the next half-frame.
        needs_macro_csi: If false, the cell sends whether or not it hears the macro users, and
            `knowledge.to_macro_users` is empty.
        chooses_streams: Whether it finds its own θ, so that `small.streams = "auto"` gives it an upper limit.
        upkeep: `Redesign` or `PowerControl`: what the cell does when the channels move.
        bounds_leakage: Whether the design already keeps to `knowledge.leakage_db`. A study, whose channels
            hold still, then saves the upkeep's time.
        is_fixed: Whether Z follows from the scenario alone. The user then computes it too, and needs no
            training. A user never loads a plug-in, so this counts only for the built-in schemes.

    Examples:
        Power control turns even a random precoder down until it leaks 12 dB under the noise.

        >>> import numpy as np
        >>> from phy.precoding import Link, random_precoder, subcarrier_matrix
        >>> link, own, rng = Link(np.ones(1)), np.arange(-64, 64), np.random.default_rng(0)
        >>> knowledge = Knowledge("full", [own], [link], link, [], 1.0, 1.0, 160.0, 4, rng)
        >>> precoder = Scheme(random_precoder, upkeep=PowerControl)(knowledge)
        >>> leaked = np.sum(abs(subcarrier_matrix(link, own) @ precoder) ** 2) / len(own)
        >>> round(10 * np.log10(leaked))
        -12
    """

    design: Callable[[Knowledge], ComplexArray | Steps[ComplexArray]]
    needs_macro_csi: bool = True
    chooses_streams: bool = False
    upkeep: type[Redesign] = Redesign
    bounds_leakage: bool = False
    is_fixed: bool = False

    def __post_init__(self) -> None:
        if issubclass(self.upkeep, PowerControl) and not self.needs_macro_csi:
            raise ValueError("PowerControl follows the macro users' channels: leave needs_macro_csi true")

    def __call__(self, knowledge: Knowledge) -> ComplexArray:
        """Z in one go, at the power that the upkeep gives it on these channels."""
        precoder = finish(self.in_steps(knowledge))
        if self.bounds_leakage:
            return precoder
        upkeep = self.upkeep(knowledge)
        finish(upkeep.start(precoder))
        upkeep.follow(precoder, (), knowledge.noise_power, knowledge.cells_at_once)
        return precoder * float(upkeep.power_scale**0.5)

    def in_steps(self, knowledge: Knowledge) -> Steps[ComplexArray]:
        """Z as designed, with a pause wherever the design has one."""
        result = self.design(knowledge if self.needs_macro_csi else replace(knowledge, to_macro_users=[]))
        return (yield from result) if isinstance(result, Generator) else result
