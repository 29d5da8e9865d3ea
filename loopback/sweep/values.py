"""The values of one swept key, from the text that lists them: `0,1,5:20:5 Hz`."""

import re
from decimal import Decimal
from typing import Any

from radios.errors import BadInputError
from radios.scenario.explain import quote
from radios.scenario.overrides import parse_override
from radios.scenario.table import read_quantity

MAX_POINTS = 10_000

_PIECES = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_STARTS_AS_A_NUMBER = re.compile(r"\s*[-+−–]?\.?\d")
_UNIT = re.compile(r"[^\d.\s]*$")
_KEYS_OF_PAIRS = ("small.protected_windows", "channel.positions_m.")


def read_values(key: str, text: str) -> list[Any]:
    """Each as `--set` would take it. A range is START:STOP:STEP, with its stop. The step is 1 by default."""
    values: list[Any] = []
    for item in _items(text):
        parts = item.split(":")
        if len(parts) > 1 and all(map(_STARTS_AS_A_NUMBER.match, parts)):
            values += _range(key, parts)
        elif item:
            values.append(parse_override(f"value={item}")[1])
        if len(values) > MAX_POINTS:
            raise BadInputError(f"{key} has over {MAX_POINTS:,} values: give fewer")
    if len(values) == 1 and isinstance(values[0], list) and not _is_one_pair(key, values[0]):
        return values[0]  # the whole list was in brackets
    return values


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _is_one_pair(key: str, value: list[Any]) -> bool:
    return key.startswith(_KEYS_OF_PAIRS) and not any(isinstance(item, list) for item in value)


def _range(key: str, parts: list[str]) -> list[float]:
    parts = [part.strip() for part in parts]
    named = f"{key}: the range {quote(':'.join(parts))}"
    if len(parts) > 3:
        raise BadInputError(f"{named} has too many parts: write START:STOP:STEP")
    start, stop, step = _numbers(key, parts, named)
    steps = _steps(start, stop, step)
    if len(parts) == 3 and not _is_whole(steps) and _is_whole(_steps(start, step, stop)):
        raise BadInputError(f"{named} is in MATLAB's order: the step goes last, as in {_step_last(parts)}")
    if start != stop and steps < 1:
        raise BadInputError(f"{named} has no step from its start to its stop: write START:STOP:STEP")
    if steps >= MAX_POINTS:
        raise BadInputError(f"{named} has over {MAX_POINTS:,} values: give a larger step")
    signed_step = step.copy_sign(stop - start)
    values = (start + index * signed_step for index in range(int(steps) + 1))
    return [int(value) if value == int(value) else float(value) for value in values]


def _numbers(key: str, parts: list[str], named: str) -> list[Decimal]:
    """Start, stop and step in the key's unit. Decimal, so that 0:1:0.1 passes through 0.3 and reaches 1."""
    units = [match[0] if (match := _UNIT.search(part)) else "" for part in parts]
    shared = next(filter(None, reversed(units)), "")  # 900:2400:500 MHz
    key_unit = ".".join(key.split(".")[:2]).rpartition("_")[2]
    numbers = []
    for part, unit in [*zip(parts, units, strict=True), ("1", "")][:3]:
        number = read_quantity(part if unit else part + shared, key_unit)
        if number is None or abs(number) > 1e30:
            raise BadInputError(f"{named} has {quote(part)}: give a number, in a unit that suits the key")
        numbers.append(Decimal(repr(number)))
    return numbers


def _steps(start: Decimal, stop: Decimal, step: Decimal) -> Decimal:
    return abs((stop - start) / step) if step else Decimal(0)


def _is_whole(steps: Decimal) -> bool:
    return steps >= 1 and steps == int(steps)


def _step_last(parts: list[str]) -> str:
    return ":".join([parts[0], parts[2], parts[1]])
