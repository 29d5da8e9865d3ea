"""One operating point of the study, and what is computed at it."""

from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from loopback.world.propagation import World
from phy.arrays import from_db
from phy.channels import Filter
from phy.channels.link import Link
from phy.channels.models import path_shapes
from phy.numerology import MAX_MACRO_USERS, MAX_STREAMS, Profile, macro_block_energy
from phy.precoding.knowledge import Strategy
from phy.receivers.small import SmallReceiver
from radios.errors import BadInputError
from radios.scenario import Scenario
from radios.scenario.channel import Channel
from radios.scenario.load import check_channel, check_small
from radios.scenario.model import SharingName, Small
from radios.scenario.names import station_names
from radios.scenario.precoders import resolve_precoder
from radios.scenario.receivers import resolve_receiver
from radios.scenario.theta import choose_streams

COHERENCE_SYMBOLS = 1000  # the paper's T, which it does not state
MAX_CELLS = 128

MacroPower = Literal["water-filled", "uniform"]


class Outcome(NamedTuple):
    """Of one draw at one setting. Rates are in bit/s/Hz, summed over the users of a tier.

    With `protected_windows`, the loss is that of each macro user's worst one.
    """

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
_USUAL, _USUAL_SMALL = Channel(), Small()
# A scenario's `channel.` keys that a setting holds under the same names.
_TABLE_KEYS = ("link_models", "delay_ns", "positions_m", "noise_figure_db")
_LAW_KEYS = ("path_loss_exponent", "reference_distance_m", "macro_reference_distance_m", "wall_loss_db")
_OPTIONAL_WORLD_KEYS = ("reciprocity", "delay_spread_ns", *_TABLE_KEYS, *_LAW_KEYS)
WORLD_KEYS = ("model", "filter", *_OPTIONAL_WORLD_KEYS)
# And its `small.` keys, which a `Small` checks.
_BOUND_KEYS = (
    "protected_windows",
    "assumed_reciprocity",
    "max_flight_ns",
    "max_echo_samples",
    "max_coupling_db",
)
_OPTIONAL_KEYS = (*_OPTIONAL_WORLD_KEYS, *_BOUND_KEYS, "sharing")


@dataclass(frozen=True, kw_only=True, repr=False)
class Setting:
    """One operating point. The defaults are the paper's network, with perfect CSI.

    Parameters:
        cells: K.
        snr_db: Per active subcarrier, at unit channel gain.
        streams: θ. It is an upper limit for TDMA, and for a precoder that chooses its own.
        alpha: Scales the macro's power at small-cell users.
        training: τ/T. 0 is perfect CSI at no cost.
        power_db: A small cell's mean sample power over the macro's.
        precoder, receiver: As a scenario's `small.` keys: a name, or a function of your own.
        strategy, leakage_db, timing_margin_samples: As its `small.` keys.
        sharing, protected_windows, assumed_reciprocity: The same.
        max_flight_ns, max_echo_samples, max_coupling_db: The same.
        model, filter, reciprocity, delay_spread_ns: As its `channel.` keys.
        link_models, delay_ns, positions_m, noise_figure_db: The same, each as a dict or as its pairs.
        path_loss_exponent, reference_distance_m, macro_reference_distance_m, wall_loss_db: The same.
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
    precoder: Any = "cia"  # a function is taken too, and becomes a name
    receiver: Any = "ofdm"  # likewise
    model: str = "rayleigh"
    filter: Filter = "none"
    profile: Profile = "full"
    macro_users: int = 4
    macro_power: MacroPower = "water-filled"
    leakage_db: float = -12.0
    timing_margin_samples: float = 1.0
    timing_error_samples: float = 0.0
    path_gains_db: tuple[tuple[str, float], ...] = ()
    reciprocity: float = _USUAL.reciprocity
    delay_spread_ns: float = _USUAL.delay_spread_ns
    link_models: tuple[tuple[str, str], ...] = ()
    delay_ns: tuple[tuple[str, float], ...] = ()
    positions_m: tuple[tuple[str, tuple[float, float]], ...] = ()
    noise_figure_db: tuple[tuple[str, float], ...] = ()
    path_loss_exponent: float = _USUAL.path_loss_exponent
    reference_distance_m: float = _USUAL.reference_distance_m
    macro_reference_distance_m: float = _USUAL.macro_reference_distance_m
    wall_loss_db: float = _USUAL.wall_loss_db
    sharing: SharingName = _USUAL_SMALL.sharing
    protected_windows: tuple[int, int] | None = None
    assumed_reciprocity: float = _USUAL_SMALL.assumed_reciprocity
    max_flight_ns: float | None = None
    max_echo_samples: float = _USUAL_SMALL.max_echo_samples
    max_coupling_db: float = _USUAL_SMALL.max_coupling_db

    def __post_init__(self) -> None:
        for field in fields(self):
            if get_origin(field.type) is Literal and getattr(self, field.name) not in get_args(field.type):
                self._refuse(field.name, "one of " + ", ".join(get_args(field.type)))
        for name, (low, high) in _LIMITS.items():
            value, whole = getattr(self, name), isinstance(low, int)
            if isinstance(value, str) or not low <= value <= high or (whole and value != int(value)):
                self._refuse(name, f"a {'whole ' * whole}number from {low:g} to {high:g}")
            object.__setattr__(self, name, type(low)(value))  # so that equal settings are stored alike
        if not isinstance(self.precoder, str):
            object.__setattr__(self, "precoder", check_small({"precoder": self.precoder}).precoder)
        object.__setattr__(self, "path_gains_db", tuple(sorted(dict(self.path_gains_db).items())))
        small = check_small({key: getattr(self, key) for key in ("receiver", *_BOUND_KEYS)})
        for key in ("receiver", *_BOUND_KEYS):
            object.__setattr__(self, key, getattr(small, key))
        channel = self._channel()
        for key in WORLD_KEYS:
            value = getattr(channel, key)
            object.__setattr__(self, key, tuple(sorted(value.items())) if key in _TABLE_KEYS else value)
        try:
            channel.check_positions(station_names(self.macro_users, self.cells))
        except ValueError as error:
            raise BadInputError(str(error)) from None

    def __repr__(self) -> str:
        """Checkpoints are named by this. Optional keys appear only when set, so that stored names hold."""
        shown = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.name not in _OPTIONAL_KEYS or getattr(self, field.name) != field.default
        )
        return f"Setting({', '.join(shown)})"

    def world(self) -> World:
        """Its links' gains, delays and profiles."""
        return World(self._channel().model_copy(update={"path_gain_db": dict(self.path_gains_db)}))

    def _channel(self) -> Channel:
        tables = {key: dict(getattr(self, key)) for key in _TABLE_KEYS}
        return check_channel({key: getattr(self, key) for key in WORLD_KEYS} | tables)

    def _refuse(self, name: str, allowed: str) -> None:
        raise BadInputError(f"{name} = {getattr(self, name)!r} is not allowed: give {allowed}")

    @classmethod
    def from_scenario(cls, scenario: Scenario, **changes: Any) -> "Setting":
        """What the block model covers of a scenario: it has no Doppler, clocks or radio faults."""
        small, channel = scenario.small, scenario.channel
        keys = set(cls.__dataclass_fields__)
        values = small.model_dump(include=keys) | channel.model_dump(include=keys)
        values |= {"profile": scenario.air.profile, "macro_users": scenario.macro.users}
        values |= {"path_gains_db": channel.path_gain_db} | changes
        if values["streams"] == "auto":
            del values["streams"]
            checked = cls(**values)
            changed = {key: getattr(checked, key) for key in ("strategy", "receiver")}
            shapes = path_shapes(checked.world().profile("sbs0", "sue0"), checked.filter)
            typical = Link(np.linalg.norm(shapes.taps, axis=0))
            small = small.model_copy(update=changed | {"streams": "auto"})
            scheme = resolve_precoder(checked.precoder)
            values["streams"] = choose_streams(
                small, scheme, 1 if checked.shares_by_reach else checked.cells, typical, checked.profile
            )
        return cls(**values)

    @property
    def has_fast_path(self) -> bool:
        """Whether `loopback.study.fast` covers it, where one null space serves every θ."""
        return self.precoder == "cia" and not (self.protected_windows or self.shares_by_reach)

    @property
    def shares_by_reach(self) -> bool:
        return Small.model_construct(
            precoder=self.precoder, strategy=self.strategy, sharing=self.sharing
        ).shares_by_reach

    @property
    def small_receiver(self) -> SmallReceiver:
        return resolve_receiver(self.receiver, self.profile)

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
