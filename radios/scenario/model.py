"""The scenario's keys, their limits and their defaults, which are those of configs/paper.toml."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from phy.channels import Filter, Model
from phy.numerology import MAX_MACRO_USERS, MAX_SMALL_CELLS, MAX_STREAMS, Profile
from phy.precoding import SCHEMES
from phy.precoding.knowledge import Strategy
from phy.receivers.small import ReceiverName
from radios.scenario.pluto import Pluto
from radios.scenario.table import Table

MAX_LTE_MACRO_USERS = 6  # one resource block each
_PRECODERS = "".join(f'"{name}", ' for name in SCHEMES) + '"package.module:function" or "file.py:function"'

Streams = Annotated[int, Field(ge=1, le=MAX_STREAMS)]


class AirInterface(Table):
    profile: Profile = "full"
    carrier_hz: float = Field(default=915e6, ge=30e6, le=6e9)


class Macro(Table):
    cell_id: int = Field(default=1, ge=0, le=503)
    users: int = Field(default=4, ge=1, le=MAX_MACRO_USERS)
    settle_frames: int = Field(default=40, ge=0, le=10_000)


class Small(Table):
    cells: int = Field(default=4, ge=0, le=MAX_SMALL_CELLS)
    power_db: float = Field(default=-6.0, ge=-60, le=30)
    precoder: str = Field(default="cia", description=_PRECODERS)
    strategy: Strategy = "a"
    streams: Streams | Literal["auto"] = "auto"
    receiver: ReceiverName = "ofdm"
    leakage_db: float = Field(default=-12.0, ge=-60, le=30)
    quiet_every: int = Field(
        default=8, ge=0, le=1024, description="0 (never) or a whole number from 2 to 1024"
    )
    timing_margin_samples: float = Field(default=1.0, ge=0, le=4)
    theta_table: str = Field(default="", description="the path of a θ table, or an empty text")

    @field_validator("precoder")
    @classmethod
    def _built_in_or_plug_in(cls, name: str) -> str:
        if name.lower() in SCHEMES:
            return name.lower()
        if not re.fullmatch(r".+:[^\W\d]\w*", name):
            raise ValueError("neither built in nor a plug-in")
        return name

    @field_validator("quiet_every")
    @classmethod
    def _not_always_quiet(cls, every: int) -> int:
        if every == 1:
            raise ValueError("every frame would be quiet")
        return every


class Channel(Table):
    """The emulator's truth. No station reads it."""

    model: Model = "rayleigh"
    snr_db: float = Field(default=25.0, ge=-30, le=100)
    alpha: float = Field(
        default=1.0, gt=0, le=100, description="a number above 0, up to 100 (a SUE needs the macro's timing)"
    )
    doppler_hz: float = Field(default=0.0, ge=0, le=500)
    clock_ppm: float = Field(default=0.0, ge=0, le=100)
    crystals_ppm: dict[str, Annotated[float, Field(ge=-100, le=100)]] = Field(default_factory=dict)
    filter: Filter = "none"
    dc_offset_db: float | None = Field(default=None, ge=-120, le=20)
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    phase_noise_hz: float = Field(default=0.0, ge=0, le=10_000)
    adc_bits: int = Field(default=0, ge=0, le=24)
    adc_headroom_db: float = Field(default=20.0, ge=-20, le=80)
    path_gain_db: dict[str, Annotated[float, Field(ge=-300, le=60)]] = Field(default_factory=dict)


class Scenario(Table):
    """Every setting of a run, frozen. `load_scenario` makes one from a file, and explains bad values.

    Parameters:
        format: 1.
        air: The profile and the carrier.
        macro: The macro cell and its users.
        small: The small cells, their precoder and their users' receiver.
        channel: The emulator's truth, which no station reads.
        pluto: A Pluto's gains and lead.

    Examples:
        >>> Scenario(macro={"users": 1}, small={"cells": 1}).station_names()
        ['mbs', 'mue0', 'sbs0', 'sue0']
    """

    format: Literal[1] = 1
    air: AirInterface = AirInterface()
    macro: Macro = Macro()
    small: Small = Small()
    channel: Channel = Channel()
    pluto: Pluto = Pluto()

    def station_names(self) -> list[str]:
        """`mbs`, then `mue0`..., `sbs0`... and `sue0`..."""
        counts = {"mue": self.macro.users, "sbs": self.small.cells, "sue": self.small.cells}
        return ["mbs", *(f"{kind}{index}" for kind, count in counts.items() for index in range(count))]

    @model_validator(mode="after")
    def _fits_its_profile(self) -> Self:
        if self.air.profile == "lte" and self.macro.users > MAX_LTE_MACRO_USERS:
            raise ValueError(
                f'macro.users = {self.macro.users} is not allowed with air.profile = "lte": '
                f"give 1 to {MAX_LTE_MACRO_USERS}"
            )
        errors_ppm = {"clock_ppm": self.channel.clock_ppm}
        errors_ppm |= {f"crystals_ppm.{name}": ppm for name, ppm in self.channel.crystals_ppm.items()}
        for key, ppm in errors_ppm.items():
            if ppm and self.air.profile == "full":
                raise ValueError(
                    f'channel.{key} = {ppm:g} is not allowed with air.profile = "full", which presumes '
                    'one shared clock: give 0, or set air.profile = "lte"'
                )
        return self

    @model_validator(mode="after")
    def _names_its_own_stations(self) -> Self:
        names = self.station_names()
        known = f"this scenario has {', '.join(names)}"
        for name in self.channel.crystals_ppm:
            if name not in names:
                raise ValueError(f"channel.crystals_ppm.{name} names no station: {known}")
        for link in self.channel.path_gain_db:
            one, _, other = link.partition("-")
            if one not in names or other not in names or one == other:
                raise ValueError(
                    f'channel.path_gain_db.{link} must join two stations, as "mbs-mue0" does: {known}'
                )
            if f"{other}-{one}" in self.channel.path_gain_db:
                raise ValueError(f"channel.path_gain_db has both {link} and {other}-{one}: give a link once")
        return self
