"""The [pluto] table: the hardware's own settings."""

from pydantic import Field

from radios.scenario.table import Table


class Pluto(Table):
    tx_gain_db: float = Field(default=-30.0, ge=-89.75, le=0)
    rx_gain_db: float = Field(default=40.0, ge=-3, le=71)
