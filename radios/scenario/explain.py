"""Turns a failed validation into one line: the key, the value, and what is allowed."""

import difflib
import json
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from phy.channels.profiles import MODELS
from phy.precoding import SCHEMES
from phy.receivers.small import RECEIVERS
from radios.errors import BadInputError
from radios.scenario.fixed import fixed_quantity
from radios.scenario.model import Scenario
from radios.scenario.table import Table, choices, read_quantity

_LONGEST_QUOTE = 60
_FLAGS = ("seed", "frames")
# Of the keys that take a built-in name or a file.
_NAMES: dict[str, Sequence[str]] = {
    "precoder": list(SCHEMES),
    "receiver": list(RECEIVERS),
    "model": MODELS,
    "link_models": MODELS,
}


def failed_key(error: ValidationError) -> str:
    """The dotted path of the first bad key; empty when keys clash with each other."""
    return ".".join(map(str, error.errors()[0]["loc"]))


def explain(error: ValidationError, settings: dict[str, Any], within: str = "") -> str:
    """`within` names the table, if that alone was validated."""
    first = error.errors()[0]
    path = [within] * bool(within) + [str(part) for part in first["loc"]]
    if not path:
        return str(first["ctx"]["error"])
    if isinstance(worded := first.get("ctx", {}).get("error"), BadInputError):
        return str(worded)
    if first["type"] == "extra_forbidden":
        return _unknown_key(path, first["input"])
    if path == ["format"]:
        return f"format = {quote(settings['format'])} is not known to this version of cia-link, which reads 1"
    table, value = _tables()[path[0]], settings[path[0]]
    if len(path) == 1:
        example = f"{path[0]}.{next(iter(table.model_fields))}"
        return f"{path[0]} = {quote(value)} is not allowed: {path[0]} is a table, with keys such as {example}"

    key, value = ".".join(path[:2]), value[path[1]]
    field, schema = table.model_fields[path[1]], table.model_json_schema()["properties"][path[1]]
    if len(path) > 2 and "additionalProperties" in schema:
        key, schema = f"{key}.{path[2]}", schema["additionalProperties"]
        value = {str(name).strip().lower(): item for name, item in value.items()}[path[2]]
    words = _NAMES.get(path[1]) or choices(field.annotation)
    allowed = field.description or _allowed(schema)
    return f"{key} = {quote(value)} is not allowed: give {allowed}{_hint(key, value, words, schema)}"


def quote(value: Any) -> str:
    text = str(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _tables() -> dict[str, type[Table]]:
    defaults = {name: field.default for name, field in Scenario.model_fields.items()}
    return {name: type(default) for name, default in defaults.items() if isinstance(default, Table)}


def _unknown_key(path: list[str], value: Any) -> str:
    tables = _tables()
    owners = {key: name for name, table in tables.items() for key in table.model_fields}
    if fixed := _fixed_key(path, value, [*tables, *owners]):
        return fixed
    if len(path) == 1 and isinstance(value, dict):
        close = difflib.get_close_matches(path[0], tables, 1)
        advice = f"did you mean [{close[0]}]?" if close else f"the tables are {', '.join(tables)}"
        return f"unknown table [{path[0]}] with {quote(value)}: {advice}"

    own = [key for key, name in owners.items() if name == path[0]]
    typed = path[-1]
    close = (
        [key for key in owners if key == typed]
        or [key for key in own if key.startswith(typed)]
        or difflib.get_close_matches(typed, own, 1)
        or [key for key in owners if key.startswith(f"{typed}_")]
        or difflib.get_close_matches(typed, owners, 1, cutoff=0.75)
    )
    if typed in _FLAGS:
        advice = f"give it on the command line, as --{typed}"
    elif close:
        advice = f"did you mean {owners[close[0]]}.{close[0]}?"
    elif own:
        advice = f"[{path[0]}] has {', '.join(own)}"
    else:
        advice = f"keys belong to the tables {', '.join(tables)}"
    return f"unknown key {'.'.join(path)} = {quote(value)}: {advice}"


def _fixed_key(path: list[str], value: Any, real_keys: list[str]) -> str | None:
    """The message, if this key or one in its unknown table names a fixed quantity."""
    for key, inner in value.items() if isinstance(value, dict) and len(path) == 1 else ():
        if found := _fixed_key([*path, str(key)], inner, real_keys):
            return found
    fact = path[-1] not in _FLAGS and fixed_quantity(path[-1], real_keys)
    return f"unknown key {'.'.join(path)} = {quote(value)}: {fact}; leave the key out" if fact else None


def _allowed(schema: dict[str, Any]) -> str:
    """A JSON schema in words."""
    if "anyOf" in schema:
        return ", or ".join(map(_allowed, schema["anyOf"]))
    if "const" in schema:
        return quote(schema["const"])
    if "enum" in schema:
        return "one of " + ", ".join(map(quote, schema["enum"]))
    if schema["type"] == "object":
        return f"a table in which each value is {_allowed(schema['additionalProperties'])}"
    if schema["type"] not in ("integer", "number"):
        return {"null": '"off"', "boolean": "true or false"}.get(schema["type"], "a text")
    limits = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "to below"}
    kind = "a whole number" if schema["type"] == "integer" else "a number"
    bounds = (f"{word} {_short(schema[key])}" for key, word in limits.items() if key in schema)
    return " ".join([kind, *bounds])


def _short(number: float) -> str:
    return f"{number / 1e6:g}e6" if abs(number) >= 1e6 else f"{number:g}"


def _hint(key: str, value: Any, words: Sequence[Any], schema: dict[str, Any]) -> str:
    number = read_quantity(str(value), "")
    if key.endswith("carrier_hz") and number is not None:
        for unit, scale in (("MHz", 1e6), ("GHz", 1e9), ("kHz", 1e3)):
            if schema["minimum"] <= number * scale <= schema["maximum"]:
                return f'. Did you mean "{number:g} {unit}"?'
    if isinstance(value, str) and key.endswith("windows"):
        return ". Mind the brackets"
    if isinstance(value, str) and "," in value and read_quantity(value.replace(",", ""), "") is not None:
        return ". Write numbers with a decimal point and no commas"
    close = difflib.get_close_matches(str(value).lower(), [str(word) for word in words], 1)
    return f'. Did you mean "{close[0]}"?' if close else ""
