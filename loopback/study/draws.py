"""One random network, and the small cells' estimates of it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from loopback.study.layout import LinkGroup, layout_of
from loopback.study.setting import WORLD_KEYS, Setting
from phy.arrays import ComplexArray, RealArray, complex_normal
from phy.channels import Link
from phy.channels.fading import correlated
from phy.numerology import PREFIX_SAMPLES

_SHIFT_REACH = 16  # samples to either side over which a timing error spreads a tap


@dataclass(frozen=True)
class Links:
    """Many links on the same delays. Indexing selects along the leading axes."""

    taps: ComplexArray  # [..., tap]
    first_delay: int
    variances: RealArray  # [..., tap]: the prior's for a true link, the error's for an estimate

    def __getitem__(self, index: Any) -> "Links":
        return Links(self.taps[index], self.first_delay, self.variances[index])

    @property
    def delays(self) -> range:
        return range(self.first_delay, self.first_delay + self.taps.shape[-1])

    def link(self, *index: int) -> Link:
        return Link(self.taps[index], self.first_delay)

    def clean(self) -> "Links":
        """Delays 0 to 32 alone, as `Link.clean_taps` gives them."""
        keep = np.equal.outer(self.delays, np.arange(PREFIX_SAMPLES + 1))
        return Links(self.taps @ keep, 0, self.variances @ keep)


@lru_cache(maxsize=4096)  # it is asked for every setting of every batch
def network_of(setting: Setting) -> Setting:
    """The part of a setting that decides its channels. Settings that agree in it share a draw."""
    keys = ("cells", "macro_users", "profile", "timing_error_samples", "path_gains_db", *WORLD_KEYS)
    return Setting(**{key: getattr(setting, key) for key in keys})


class Draw:
    """Every link of one trial. The seed and the trial's number fix it, whatever the precoder or the SNR."""

    def __init__(self, setting: Setting, seed: int, trial: int) -> None:
        self._setting, self._key, layout = setting, (seed, trial), layout_of(setting)
        self._rng, self._uplink_rng = self.rng(0), self.rng(4)
        self.macro_levels, self.own_windows = layout.macro_levels, layout.own_windows
        self.macro_to_macro = self._links(layout.macro_to_macro)[0][0]  # [macro user]
        self.macro_to_small = self._links(layout.macro_to_small)[0][0]  # [small-cell user]
        self.small_to_small, self._sounded_small = self._links(layout.small_to_small)  # [cell, user]
        to_macro, self._sounded_macro = self._links(layout.small_to_macro)
        self.small_to_macro = self._mistimed(to_macro)  # [cell, macro user]

    def rng(self, *purpose: int) -> np.random.Generator:
        """An independent stream for each purpose, so that one's use does not move another's."""
        return np.random.default_rng(np.random.SeedSequence(self._key[0], spawn_key=(self._key[1], *purpose)))

    def estimates(self, setting: Setting) -> tuple[Links, Links]:
        """What the small cells know of their links to macro users, and to small-cell users."""
        if not setting.training:
            return self._sounded_macro, self._sounded_small
        to_macro = mmse_estimate(self._sounded_macro, self._training_noise[0], setting)
        to_small = mmse_estimate(self._sounded_small, self._training_noise[1], setting)
        return to_macro, to_small

    @cached_property
    def _training_noise(self) -> list[ComplexArray]:
        rng = self.rng(1)
        return [complex_normal(rng, links.taps.shape) for links in (self._sounded_macro, self._sounded_small)]

    def _links(self, group: LinkGroup) -> tuple[Links, Links]:
        """[sender, receiver] twice: as they are, and as each sender infers them from the uplink."""
        gains = uplink = [profile.draw_gains(self._rng) for profile in group.profiles]
        if (reciprocity := self._setting.reciprocity) < 1:
            uplink = [
                correlated(own, complex_normal(self._uplink_rng, len(own)), reciprocity) for own in gains
            ]
        true, sounded = group.true, group.sounded
        return (
            Links(true.taps(gains), true.first_delay, true.variances),
            Links(sounded.taps(uplink), sounded.first_delay, sounded.variances),
        )

    def _mistimed(self, links: Links) -> Links:
        """Each link delayed by its own random fraction of the timing error."""
        limit = self._setting.timing_error_samples
        if not limit:
            return links
        errors = self.rng(2).uniform(-limit, limit, (*links.taps.shape[:-1], 1))
        offsets = np.arange(-_SHIFT_REACH, _SHIFT_REACH + 1) - errors
        pulses = np.sinc(offsets) * np.cos(np.pi / 2 * np.clip(offsets / _SHIFT_REACH, -1, 1)) ** 2
        size = links.taps.shape[-1] + 2 * _SHIFT_REACH
        taps = np.fft.ifft(np.fft.fft(links.taps, size) * np.fft.fft(pulses, size))
        variances = np.pad(links.variances, [(0, 0), (0, 0), (_SHIFT_REACH, _SHIFT_REACH)])
        return Links(taps, links.first_delay - _SHIFT_REACH, variances)


def mmse_estimate(links: Links, unit_noise: ComplexArray, setting: Setting) -> Links:
    """The paper's section V-B: from r = √τ·h + n, each tap's MMSE estimate is ĥ = √τ·v·r / (τ·v + σ²).

    v is the tap's prior variance, and the error's is σ²·v / (τ·v + σ²). All are [..., tap].
    """
    symbols, noise_power = setting.training_symbols, setting.noise_power
    observed = np.sqrt(symbols) * links.taps + np.sqrt(noise_power) * unit_noise
    weights = links.variances / (symbols * links.variances + noise_power)
    return replace(links, taps=np.sqrt(symbols) * weights * observed, variances=noise_power * weights)
