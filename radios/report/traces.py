"""The fields that only the pictures use, as they must be in a file. Each is one dict in a station's entry."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, MAX_STREAMS

_MAX_POINTS = 4096  # far more than a station writes
_MAX_S = 1e9

_Decibels = Annotated[float, Field(ge=-1000, le=1000)]
_OverABlock = Annotated[list[_Decibels], Field(min_length=BLOCK_SAMPLES, max_length=BLOCK_SAMPLES)]
_Coordinates = Annotated[list[Annotated[float, Field(ge=-1000, le=1000)]], Field(max_length=_MAX_POINTS)]


class _Trace(BaseModel):
    model_config = ConfigDict(strict=True)

    def _check_lengths(self, first: str, *others: str) -> Self:
        for other in others:
            if getattr(self, other) is not None and len(getattr(self, other)) != len(getattr(self, first)):
                raise ValueError(f"{other} and {first} differ in length")
        return self


class StoredBlockPower(_Trace):
    by_sample_db: _OverABlock
    by_frequency_db: _OverABlock
    empty_subcarrier_share: Annotated[float, Field(ge=0, le=1)]


class StoredBandPower(_Trace):
    subcarriers: Annotated[list[Annotated[int, Field(ge=-FFT_SIZE, le=FFT_SIZE)]], Field(min_length=1)]
    macro_db: list[_Decibels]
    quiet_noise_db: list[_Decibels] | None = None
    noise_db: list[_Decibels] | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        return self._check_lengths("subcarriers", "macro_db", "quiet_noise_db", "noise_db")


class StoredConstellation(_Trace):
    stream: Annotated[int, Field(ge=0, lt=MAX_STREAMS)]
    data_i: _Coordinates
    data_q: _Coordinates
    pilots_i: _Coordinates
    pilots_q: _Coordinates

    @model_validator(mode="after")
    def _fits(self) -> Self:
        return self._check_lengths("data_i", "data_q")._check_lengths("pilots_i", "pilots_q")


class StoredTimeline(_Trace):
    start_s: Annotated[float, Field(ge=-_MAX_S, le=_MAX_S)] | None = None
    duration_s: Annotated[float, Field(ge=1e-3, le=_MAX_S)]
    step_s: Annotated[float, Field(ge=1e-3, le=_MAX_S)]
    states: Annotated[list[str], Field(min_length=1, max_length=_MAX_POINTS)]
    state_steps: list[Annotated[int, Field(ge=1, le=_MAX_POINTS)]]
    sinr_db: list[_Decibels | None] | None = None
    goodput_bps: list[Annotated[float, Field(ge=0, le=1e12)]] | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for field in ("sinr_db", "goodput_bps"):
            if getattr(self, field) is not None and len(getattr(self, field)) != sum(self.state_steps):
                raise ValueError(f"{field} needs a value for each of the {sum(self.state_steps)} steps")
        return self._check_lengths("states", "state_steps")
