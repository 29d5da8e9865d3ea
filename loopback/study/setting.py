"""One operating point of the study, and what is computed at it."""

from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from phy.arrays import from_db
from phy.channels import Filter, Model
from phy.channels.link import Link
from phy.channels.models import path_shapes
from phy.numerology import MAX_MACRO_USERS, MAX_STREAMS, Profile, macro_block_energy
from phy.precoding.knowledge import Strategy
from phy.receivers.small import ReceiverName
from radios.errors import BadInputError
from radios.scenario import Scenario
from radios.scenario.precoders import resolve_precoder
from radios.scenario.theta import choose_streams

COHERENCE_SYMBOLS = 1000  # the paper's T, which it does not state
MAX_CELLS = 128

MacroPower = Literal["water-filled", "uniform"]


class Outcome(NamedTuple):
    """Of one draw at one setting. Rates are in bit/s/Hz, summed over the users of a tier."""

    macro_alone_rate: float  # with no small cell and no training
    macro_rate: float
    small_rate_per_subcarrier: float
    small_rate_logdet: float
    macro_loss_db: float  # SINR alone over SINR among small cells, mean in dB over the powered subcarriers


MACRO_ALONE, MACRO, PER_SUBCARRIER, LOGDET, LOSS = range(len(Outcome._fields))

_LIMITS = {
    "cells": (1, MAX_CELLS),
    "streams": (1, MAX_STREAMS),
    "macro_users": (1, MAX_MACRO_USERS),
    "snr_db": (-30.0, 100.0),
    "alpha": (0.0, 100.0),
    "training": (0.0, 1.0),
    "power_db": (-60.0, 30.0),
    "leakage_db": (-60.0, 30.0),
    "timing_margin_samples": (0.0, 4.0),
    "timing_error_samples": (0.0, 4.0),
}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One operating point. The defaults are the paper's network, with perfect CSI.

    Parameters:
        cells: K.
        snr_db: Per active subcarrier, at unit channel gain.
        streams: θ. It is an upper limit for TDMA, and for a precoder that chooses its own.
        alpha: Scales the macro's power at small-cell users.
        training: τ/T. 0 is perfect CSI at no cost.
        power_db: A small cell's mean sample power over the macro's.
        strategy, precoder, receiver, leakage_db, timing_margin_samples: As a scenario's `small.` keys.
        model, filter: As its `channel.` keys.
        profile: `full` or `lte`.
        macro_users: M.
        macro_power: `water-filled` as in the paper, or `uniform` as on the link.
        timing_error_samples: Each macro user's window is off by up to this, unknown to the small cells.
        path_gains_db: Extra gains of single links, as (("sbs0-mue1", -10.0), ...).

    Examples:
        >>> from radios.scenario import load_scenario
        >>> Setting(snr_db=20).noise_power, Setting.from_scenario(load_scenario("bench")).precoder
        (0.01, 'bounded')
    """

    cells: int = 4
    snr_db: float = 25.0
    streams: int = 4
    alpha: float = 1.0
    training: float = 0.0
    power_db: float = -6.0
    strategy: Strategy = "a"
    precoder: str = "cia"
    receiver: ReceiverName = "ofdm"
    model: Model = "rayleigh"
    filter: Filter = "none"
    profile: Profile = "full"
    macro_users: int = 4
    macro_power: MacroPower = "water-filled"
    leakage_db: float = -12.0
    timing_margin_samples: float = 1.0
    timing_error_samples: float = 0.0
    path_gains_db: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            if get_origin(field.type) is Literal and getattr(self, field.name) not in get_args(field.type):
                self._refuse(field.name, "one of " + ", ".join(get_args(field.type)))
        for name, (low, high) in _LIMITS.items():
            value, whole = getattr(self, name), isinstance(low, int)
            if isinstance(value, str) or not low <= value <= high or (whole and value != int(value)):
                self._refuse(name, f"a {'whole ' * whole}number from {low:g} to {high:g}")
            object.__setattr__(self, name, type(low)(value))  # so that equal settings are stored alike
        object.__setattr__(self, "path_gains_db", tuple(sorted(dict(self.path_gains_db).items())))

    def _refuse(self, name: str, allowed: str) -> None:
        raise BadInputError(f"{name} = {getattr(self, name)!r} is not allowed: give {allowed}")

    @classmethod
    def from_scenario(cls, scenario: Scenario, **changes: Any) -> "Setting":
        """What the block model covers of a scenario: it has no Doppler, clocks or impairments."""
        small, channel = scenario.small, scenario.channel
        keys = set(cls.__dataclass_fields__)
        values = small.model_dump(include=keys) | channel.model_dump(include=keys)
        values |= {"profile": scenario.air.profile, "macro_users": scenario.macro.users}
        values |= {"path_gains_db": channel.path_gain_db} | changes
        if values["streams"] == "auto":
            del values["streams"]
            checked = cls(**values)
            changed = {key: getattr(checked, key) for key in ("strategy", "receiver")}
            typical = Link(np.linalg.norm(path_shapes(checked.model, checked.filter).taps, axis=0))
            small = small.model_copy(update=changed | {"streams": "auto"})
            scheme = resolve_precoder(checked.precoder)
            values["streams"] = choose_streams(small, scheme, checked.cells, typical)
        return cls(**values)

    @property
    def has_fast_path(self) -> bool:
        """Whether `loopback.study.fast` covers it, where one null space serves every θ."""
        return self.precoder == "cia"

    @property
    def noise_power(self) -> float:
        return from_db(-self.snr_db)

    @property
    def block_energy(self) -> float:
        return from_db(self.power_db) * macro_block_energy(self.profile)

    @property
    def training_symbols(self) -> float:
        """The paper's τ."""
        return self.training * COHERENCE_SYMBOLS
