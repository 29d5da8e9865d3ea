"""The scenario's keys, their limits and their defaults, which are those of configs/paper.toml."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator, model_validator

from phy.numerology import (
    EARLIEST_WINDOW,
    LATEST_WINDOW,
    MAX_MACRO_USERS,
    MAX_SMALL_CELLS,
    MAX_STREAMS,
    Profile,
)
from phy.precoding import SCHEMES
from phy.precoding.knowledge import Strategy
from phy.receivers.small import RECEIVERS
from radios.scenario.channel import Channel
from radios.scenario.given import GivenFunction, as_name
from radios.scenario.names import station_names
from radios.scenario.plug_ins import names_a_plug_in
from radios.scenario.pluto import Pluto
from radios.scenario.table import Table
from radios.transport.mcs import MaxQam

MAX_LTE_MACRO_USERS = 6  # one resource block each

Streams = Annotated[int, Field(ge=1, le=MAX_STREAMS)]
DownlinkName = Literal["private", "standard"]
Rnti = Annotated[int, Field(ge=1, le=0xFFFF)]
SharingName = Literal["count", "reach"]
SamplesEarly = Annotated[int, Field(ge=LATEST_WINDOW, le=EARLIEST_WINDOW)]
_WINDOWS = f'[first, last], rising, as in [-1, 16], each from {LATEST_WINDOW} to {EARLIEST_WINDOW}; or "off"'


def _built_in_or_own(names: Iterable[str]) -> str:
    return "".join(f'"{name}", ' for name in names) + '"package.module:function" or "file.py:function"'


class AirInterface(Table):
    profile: Profile = "full"
    carrier_hz: float = Field(default=915e6, ge=30e6, le=6e9)


class Macro(Table):
    cell_id: int = Field(default=1, ge=0, le=503)
    users: int = Field(default=4, ge=1, le=MAX_MACRO_USERS)
    settle_frames: int = Field(default=40, ge=0, le=10_000)
    downlink: DownlinkName = "private"
    max_mcs: int = Field(default=27, ge=0, le=27)

    # Someone else's cell, in place of our own.
    play: str = Field(default="", description="the path of a recording, or an empty text")
    rntis: tuple[Rnti, ...] = Field(
        default=(), description="a list of RNTIs from 1 to 0xFFFF, as in [70, 0x1234]"
    )


class Small(Table):
    cells: int = Field(default=4, ge=0, le=MAX_SMALL_CELLS)
    power_db: float = Field(default=-6.0, ge=-60, le=30)
    precoder: str = Field(default="cia", description=_built_in_or_own(SCHEMES))
    strategy: Strategy = "a"
    streams: Streams | Literal["auto"] = "auto"
    receiver: str = Field(default="ofdm", description=_built_in_or_own(RECEIVERS))
    leakage_db: float = Field(default=-12.0, ge=-60, le=30)
    quiet_every: int = Field(
        default=8, ge=0, le=1024, description="0 (never) or a whole number from 2 to 1024"
    )
    timing_margin_samples: float = Field(default=1.0, ge=0, le=4)
    theta_table: str = Field(default="", description="the path of a θ table, or an empty text")
    sharing: SharingName = "count"
    test_signal: bool = False
    max_qam: MaxQam = 256

    # Whom the cell protects, and what it takes for granted of them.
    protected_windows: tuple[SamplesEarly, SamplesEarly] | None = Field(default=None, description=_WINDOWS)
    protect_cell_search: bool = False
    unheard_users: Literal["silence", "blind"] = "silence"
    assumed_reciprocity: float = Field(default=1.0, ge=0, le=1)
    max_flight_ns: float | None = Field(default=None, ge=0, le=5000)
    max_echo_samples: float = Field(default=1.0, ge=0, le=32)
    max_coupling_db: float = Field(default=35.0, ge=0, le=80)

    @property
    def has_fixed_precoder(self) -> bool:
        """Whether the precoder follows from the scenario alone, so that the user knows it."""
        return self.precoder in SCHEMES and SCHEMES[self.precoder].is_fixed

    @property
    def shares_by_reach(self) -> bool:
        """A fixed precoder is the same in every cell, and so leaves no streams to divide."""
        return (self.sharing == "reach" or self.has_fixed_precoder) and self.strategy != "tdma"

    @model_validator(mode="before")
    @classmethod
    def _fixed_precoders_need_the_prefix(cls, keys: Any) -> Any:
        """Their users have a receiver of their own, and the report must not name another."""
        scheme = SCHEMES.get(str(keys.get("precoder")).strip().lower()) if isinstance(keys, dict) else None
        if scheme and scheme.is_fixed and str(keys.get("receiver", "ofdm")).strip().lower() == "ofdm":
            return keys | {"receiver": "block"}
        return keys

    @field_validator("protected_windows")
    @classmethod
    def _rising(cls, windows: tuple[int, int] | None) -> tuple[int, int] | None:
        if windows and windows[0] > windows[1]:
            raise ValueError("the first is after the last")
        return windows

    @field_validator("precoder", "receiver", mode="wrap")
    @classmethod
    def _built_in_or_plug_in(
        cls, value: Any, as_text: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> str:
        key = str(info.field_name)
        if isinstance(given := as_name(key, value), GivenFunction):
            return given
        name: str = as_text(value)
        if name.lower() in (SCHEMES if key == "precoder" else RECEIVERS):
            return name.lower()
        if not names_a_plug_in(name):
            raise ValueError("neither built in nor a plug-in")
        return name

    @field_validator("quiet_every")
    @classmethod
    def _not_always_quiet(cls, every: int) -> int:
        if every == 1:
            raise ValueError("every frame would be quiet")
        return every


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
        return station_names(self.macro.users, self.small.cells)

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
    def _suits_its_downlink(self) -> Self:
        if self.macro.downlink == "standard" and self.air.profile != "lte":
            raise ValueError(
                'macro.downlink = "standard" needs air.profile = "lte": '
                "set that, or take the scenario standard"
            )
        for key in ("max_mcs", "play", "rntis"):
            if (
                getattr(self.macro, key) != Macro.model_fields[key].default
                and self.macro.downlink != "standard"
            ):
                raise ValueError(
                    f'macro.{key} needs macro.downlink = "standard": set that, or take the scenario standard'
                )
        return self

    @model_validator(mode="after")
    def _can_use_its_receiver(self) -> Self:
        if self.small.has_fixed_precoder and self.small.receiver not in RECEIVERS:
            raise ValueError(
                f'small.receiver = "{self.small.receiver}" is not allowed with small.precoder = '
                f'"{self.small.precoder}", whose user has a receiver of its own: give "block", '
                'or take the precoder "bounded"'
            )
        return self

    @model_validator(mode="after")
    def _names_its_own_stations(self) -> Self:
        self.channel.check_names(self.station_names())
        return self
