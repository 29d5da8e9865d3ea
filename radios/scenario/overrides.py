"""Changes to a scenario, as `--set` gives them or as a dict."""

import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from radios.errors import BadInputError
from radios.scenario.explain import quote
from radios.scenario.table import Table, Tables, fold_key

Overrides = Mapping[str, Any] | Iterable[str] | str | None
_DEPTH = 3  # a table, a key, and a station or a link


class Change(NamedTuple):
    path: list[str]
    value: Any
    source: str  # what a message blames for a bad value

    def applied_to(self, settings: Tables) -> Tables:
        return _with_value(settings, self.path, self.value)


def read_overrides(overrides: Overrides) -> list[Change]:
    """The changes that they ask for, in their order."""
    if overrides is None:
        return []
    if isinstance(overrides, Mapping):
        return list(_flatten(overrides, []))
    texts = (
        list(overrides) if isinstance(overrides, Iterable) and not isinstance(overrides, str) else [overrides]
    )
    for text in texts:
        if not isinstance(text, str):
            raise BadInputError(
                f"{quote(text)} is not an override: give a dict, as in {{'channel.snr_db': 20}}, "
                "or texts, as in ['channel.snr_db=20']"
            )
    return [Change(*parse_override(text), "--set") for text in texts]


def parse_override(override: str) -> tuple[list[str], Any]:
    """The parts of the key and the value, from "table.key=value"."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise BadInputError(
            f"--set {quote(override)} is not KEY=VALUE: write it like --set channel.snr_db=20"
        )
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        value = text.strip("“”‘’")  # a bare word
    return _path(key), value


def _path(key: str) -> list[str]:
    parts = [part.strip("\"' ") for part in key.split(".", _DEPTH - 1)]
    return [*map(fold_key, parts[:2]), *map(str.lower, parts[2:])]


def _flatten(overrides: Mapping[str, Any], within: list[str]) -> Iterator[Change]:
    """Nested dicts are merged. A dotted key replaces its value whole, as `--set` does, and so does `{}`."""
    for key, given in overrides.items():
        path, value = _path(".".join([*within, str(key)])), _plain(given)
        is_nested = "." not in str(key) and isinstance(value, dict) and len(path) < _DEPTH
        if is_nested and (value or not within):
            yield from _flatten(value, path)
        else:
            yield Change(path, value, "")


def _plain(value: Any) -> Any:
    """In the types that a TOML file would give."""
    if callable(value):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist()) if value.ndim else value.item()
    if isinstance(value, tuple | list | range):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping | Table):
        return {str(key): _plain(item) for key, item in dict(value).items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _with_value(settings: Any, path: list[str], value: Any) -> Tables:
    table = dict(settings) if isinstance(settings, dict) else {}
    table[path[0]] = _with_value(table.get(path[0]), path[1:], value) if path[1:] else value
    return table
