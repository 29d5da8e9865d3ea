"""One random network, and the small cells' estimates of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopback.study.setting import Setting
from phy.arrays import ComplexArray, RealArray, complex_normal, from_db
from phy.channels import Link, draw_link
from phy.channels.models import path_shapes
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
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


def network_of(setting: Setting) -> Setting:
    """The part of a setting that decides its channels. Settings that agree in it share a draw."""
    keys = ("cells", "macro_users", "model", "filter", "timing_error_samples", "path_gains_db")
    return Setting(**{key: getattr(setting, key) for key in keys})


class Draw:
    """Every link of one trial. The seed and the trial's number fix it, whatever the precoder or the SNR."""

    def __init__(self, setting: Setting, seed: int, trial: int) -> None:
        self._setting, self._key = setting, (seed, trial)
        self._gains_db = dict(setting.path_gains_db)
        self._rng = self.rng(0)
        macro_users = [f"mue{user}" for user in range(setting.macro_users)]
        cells = [f"sbs{cell}" for cell in range(setting.cells)]
        small_users = [f"sue{cell}" for cell in range(setting.cells)]

        self.macro_to_macro = self._links(["mbs"], macro_users)[0]  # [macro user]
        self.macro_to_small = self._links(["mbs"], small_users)[0]  # [small-cell user]
        self.small_to_small = self._links(cells, small_users)  # [cell, small-cell user]
        self._sounded = self._links(cells, macro_users)
        self.small_to_macro = self._mistimed(self._sounded)  # [cell, macro user]

    def rng(self, *purpose: int) -> np.random.Generator:
        """An independent stream for each purpose, so that one's use does not move another's."""
        return np.random.default_rng(np.random.SeedSequence(self._key[0], spawn_key=(self._key[1], *purpose)))

    def estimates(self, setting: Setting) -> tuple[Links, Links]:
        """What the small cells know of their links to macro users, and to small-cell users."""
        if not setting.training:
            return self._sounded, self.small_to_small
        to_macro = mmse_estimate(self._sounded, self._training_noise[0], setting)
        to_small = mmse_estimate(self.small_to_small, self._training_noise[1], setting)
        return to_macro, to_small

    @cached_property
    def _training_noise(self) -> list[ComplexArray]:
        rng = self.rng(1)
        return [complex_normal(rng, links.taps.shape) for links in (self._sounded, self.small_to_small)]

    def _links(self, senders: list[str], receivers: list[str]) -> Links:
        model, filter = self._setting.model, self._setting.filter
        shapes = path_shapes(model, filter)
        delay = 0 if model == "rayleigh" else SHORT_CHANNEL_DELAY  # where users put their blocks on the link
        taps = np.array([[draw_link(model, self._rng, filter).taps for _ in receivers] for _ in senders])
        gains = np.array([[[self._gain(sender, receiver)] for receiver in receivers] for sender in senders])
        variances = gains * np.sum(shapes.taps**2, axis=0)
        return Links(taps * np.sqrt(gains), shapes.first_delay + delay, variances)

    def _gain(self, one: str, other: str) -> float:
        return from_db(self._gains_db.get(f"{one}-{other}", self._gains_db.get(f"{other}-{one}", 0.0)))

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
