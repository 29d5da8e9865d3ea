"""What a sweep varies: each axis is a column of its table, with the changes that its values make."""

import tomllib
from collections.abc import Iterable, Mapping
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

from loopback.sweep.values import MAX_POINTS, read_values
from radios.errors import BadInputError
from radios.scenario.explain import quote
from radios.scenario.given import as_name
from radios.scenario.load import MAX_SCENARIO_BYTES, read_text
from radios.scenario.overrides import Overrides, parse_override, read_overrides

CASES_FORMAT = 1
RUN_KEYS = ("scenario", "frames", "plutos")  # they can be swept like a scenario's own

Changes = dict[str, Any]  # by dotted key
Over = Mapping[str, Any] | Iterable[str] | str | None


class Choice(NamedTuple):
    changes: Changes
    label: str | None = None  # without one, it goes by the value that the axis's key takes


class Axis(NamedTuple):
    name: str
    choices: list[Choice]

    @property
    def keys(self) -> list[str]:
        """All that it changes."""
        return list(dict.fromkeys(key for choice in self.choices for key in choice.changes))


def read_axes(over: Over) -> list[Axis]:
    """From {key: values}, or from texts such as "key=1,2,3"."""
    if isinstance(over, Mapping):
        axes = [_axis(str(name), values) for name, values in over.items()]
    else:
        axes = [_axis(*_name_and_values(text)) for text in ([over] if isinstance(over, str) else over or ())]
    for one, other in combinations(axes, 2):
        if one.name == other.name:
            raise BadInputError(f"{one.name} is swept twice: give all its values in one list")
        for key, rival in product(one.keys, other.keys):
            if f"{key}.".startswith(f"{rival}.") or rival.startswith(f"{key}."):
                raise BadInputError(f"{one.name} and {other.name} both change {key}: leave it to one of them")
    return axes


def dotted(overrides: Overrides) -> Changes:
    return merged(*(_change(".".join(change.path), change.value) for change in read_overrides(overrides)))


def merged(*layers: Changes) -> Changes:
    """A later change is also applied later, as it may be to an entry of a table that an earlier one set."""
    changes: Changes = {}
    for layer in layers:
        changes = {key: value for key, value in changes.items() if key not in layer} | layer
    return changes


def _change(key: str, value: Any) -> Changes:
    """A function is copied now, so that every run gets it as it was when the sweep began."""
    return {key: as_name(key.rpartition(".")[2], value)}


def _name_and_values(text: object) -> tuple[str, str]:
    name, equals, values = str(text).partition("=")
    if not (isinstance(text, str) and equals and name.strip()):
        raise BadInputError(f"--over {quote(text)} is not KEY=V1,V2: write it like small.power_db=-20,-10,0")
    return name, values


def _axis(typed: str, values: Any) -> Axis:
    name = ".".join(parse_override(f"{typed.strip() or '?'}=0")[0])
    if name in ("seed", "seeds"):
        raise BadInputError("every point is run on several seeds already: give --seeds N, and --seed S")
    if isinstance(values, str):
        text = values.strip()
        values = _read_cases(Path(text[1:]).expanduser()) if text.startswith("@") else read_values(name, text)
    if isinstance(values, Mapping):
        choices = [Choice(_changes(name, value), str(label)) for label, value in values.items()]
    else:
        choices = [Choice(_change(name, value)) for value in _listed(values)]
    if not choices:
        raise BadInputError(f"{name} has no values: give some, as in {name}=V1,V2")
    return Axis(name, choices)


def _listed(values: Any) -> list[Any]:
    try:
        return [value for value, _ in zip(values, range(MAX_POINTS + 1), strict=False)]
    except TypeError:
        return [values]


def _changes(name: str, value: Any) -> Changes:
    """A key's values may be given labels. Under any other name, each label stands for a set of changes."""
    if "." in name or name in RUN_KEYS:
        return _change(name, value)
    if not isinstance(value, Mapping):
        raise BadInputError(
            f"{name} is no key, so each of its cases needs a table of changes: not {quote(value)}"
        )
    return dotted(value)


def _read_cases(path: Path) -> dict[str, Any]:
    """A TOML file with a table of changes for each case."""
    try:
        cases = tomllib.loads(read_text(path, MAX_SCENARIO_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(f'{path} is not valid TOML ({error}): give a ["label"] for each case') from None
    if (found := cases.pop("format", CASES_FORMAT)) != CASES_FORMAT:
        raise BadInputError(f"{path} has format {quote(found)}, and this version reads {CASES_FORMAT}")
    return cases
