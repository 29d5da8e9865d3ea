"""The setting that the figures start from, and the keys of a scenario that do not reach them."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

from loopback.study.setting import Setting
from radios.errors import BadInputError
from radios.scenario import Scenario
from radios.scenario.names import station_names
from radios.scenario.overrides import read_overrides

_VARIED = ("small.cells", "small.streams", "small.strategy", "small.theta_table", "channel.snr_db")
_RENAMED = ("air.profile", "macro.users", "channel.path_gain_db")  # as `Setting.from_scenario` reads them


def base_setting(scenario: Scenario, overrides: Sequence[str], power_db: float | None) -> Setting:
    """What every figure varies keeps its default, so that scenarios that differ only there share results."""
    changes = {key: getattr(Setting, key) for key in ("cells", "streams", "strategy", "snr_db")}
    if power_db is not None:
        if "small.power_db" in _keys_of(overrides):
            raise BadInputError("--power-db and --set small.power_db both give the power: leave one out")
        changes["power_db"] = power_db
    try:
        scenario.channel.check_positions(station_names(scenario.macro.users, Setting.cells))
    except ValueError as error:
        raise BadInputError(f"the figures have {Setting.cells} or more small cells, and {error}") from None
    return Setting.from_scenario(scenario, **changes)


def is_the_papers(base: Setting) -> bool:
    """At any power, which the paper does not state."""
    return base == Setting(power_db=base.power_db)


def has_its_own_alpha(figure: str) -> bool:
    return figure.startswith("gain_alpha")


def unused_keys(scenario: Scenario, overrides: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """Warnings of the keys that are set, or differ from `paper`'s, and that these figures do not follow."""
    given, usual = _keys_of(overrides), _by_key(Scenario())
    keys = [key for key, value in _by_key(scenario).items() if key in given or value != usual[key]]
    held = {f"{table}.{field.name}" for table in ("small", "channel") for field in fields(Setting)}
    if varied := [key for key in keys if key in _VARIED]:
        yield f"the figures choose their own {', '.join(varied)}: for yours, use `point`"
    if "channel.alpha" in keys and (gains := list(filter(has_its_own_alpha, names))):
        yield f"channel.alpha does not apply to {' and '.join(gains)}, whose α is in the name"
    if ignored := [key for key in keys if key not in {*held, *_RENAMED, *_VARIED}]:
        yield f"the study leaves out {', '.join(ignored)}: for their effect, use `python -m loopback.sweep`"


def _keys_of(overrides: Sequence[str]) -> set[str]:
    return {".".join(change.path[:2]) for change in read_overrides(overrides)}


def _by_key(scenario: Scenario) -> dict[str, Any]:
    tables = {name: table for name, table in scenario.model_dump().items() if isinstance(table, dict)}
    return {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
