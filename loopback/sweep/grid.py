"""Every point of a sweep, checked before any of them runs."""

import itertools
import json
import math
import os
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from loopback.launch.placement import shared_plutos
from loopback.sweep.axes import RUN_KEYS, Axis, Changes, Choice, merged
from loopback.sweep.measure import Conditions
from loopback.sweep.sheet import Scalar
from loopback.sweep.values import MAX_POINTS
from loopback.world.propagation import World
from radios.app.runner import check_plug_ins
from radios.decoding.played import played_cell
from radios.errors import BadInputError
from radios.scenario import Scenario, load_scenario
from radios.scenario.explain import quote
from radios.scenario.fingerprint import fingerprint
from radios.scenario.given import GivenFunction


class GridPoint(NamedTuple):
    coordinates: dict[str, Scalar]  # by axis
    changes: Changes
    identity: str  # differs if anything does that could change what is measured

    def conditions(self) -> Conditions:
        """Made when needed, as a scenario is far larger than its changes."""
        return _conditions(self.changes)


def make_grid(axes: Sequence[Axis], shared: Changes) -> list[GridPoint]:
    """Each combination of the axes' values, the last axis fastest. `shared` has the `RUN_KEYS` too."""
    if (count := math.prod(len(axis.choices) for axis in axes)) > MAX_POINTS:
        raise BadInputError(f"the sweep has {count:,} points, and the limit is {MAX_POINTS:,}: give fewer")
    points, labels = [], _Labels()
    for choices in itertools.product(*(axis.choices for axis in axes)):
        changes = merged(shared, *(choice.changes for choice in choices))
        try:
            conditions = _conditions(changes)
            _check(conditions, [key for choice in choices for key in choice.changes])
        except BadInputError as error:
            place = ", ".join(map(_as_given, axes, choices))
            raise BadInputError(f"at {place}: {error}" if place else str(error)) from None
        coordinates = {
            axis.name: labels.coordinate(axis.name, choice, conditions.scenario)
            for axis, choice in zip(axes, choices, strict=True)
        }
        identity = f"{fingerprint(conditions.scenario)} {conditions.frames} {conditions.plutos}"
        points.append(GridPoint(coordinates, changes, identity))
    # Values may mean the same: 1 kHz and 1000, or either receiver with `blind`.
    return list({tuple(point.coordinates.values()): point for point in points}.values())


def _conditions(changes: Changes) -> Conditions:
    scenario, frames, plutos = (changes[key] for key in RUN_KEYS)
    if not isinstance(scenario, str | Path | Scenario):
        raise BadInputError(f"scenario = {quote(scenario)} is not allowed: give a name or a file")
    keys = {key: value for key, value in changes.items() if key not in RUN_KEYS}
    return Conditions(load_scenario(scenario, keys), _plain(frames), _plain(plutos) or None)


def _plain(number: Any) -> Any:
    return number.item() if hasattr(number, "item") else number


def _check(conditions: Conditions, swept_keys: list[str]) -> None:
    scenario, frames, plutos = conditions
    if type(frames) is not int or frames < 1:
        raise BadInputError(f"frames = {quote(frames)} is not allowed: give a whole number, 1 or more")
    shared_plutos(plutos, scenario)
    if plutos:
        from radios.frontends.pluto.frontend import require_lte

        require_lte(scenario)
    elif idle := [key for key in swept_keys if key.startswith("pluto.")]:
        raise BadInputError(f"{idle[0]} changes nothing on the emulator: give --plutos 1 or 2")
    check_plug_ins(scenario)
    World(scenario.channel)  # reads its files
    played_cell(scenario.macro)


def _as_given(axis: Axis, choice: Choice) -> str:
    value = choice.changes[axis.name] if choice.label is None else choice.label
    return f"{axis.name} = {quote(value)}"


class _Labels:
    """What the table calls each value: a number in its key's unit, or a text."""

    def __init__(self) -> None:
        self._namesakes: dict[tuple[str, str], list[object]] = {}

    def coordinate(self, name: str, choice: Choice, scenario: Scenario) -> Scalar:
        if choice.label is not None:
            return choice.label
        given = _plain(choice.changes[name]) if name in RUN_KEYS else choice.changes[name]
        if name == "scenario":
            return self._told_apart(name, "scenario", given) if isinstance(given, Scenario) else str(given)
        if name in RUN_KEYS:
            return int(given or 0)
        if isinstance(given, GivenFunction):
            return self._told_apart(name, str(given), given)
        value = reduce(dict.__getitem__, name.split(".", 2), scenario.model_dump(mode="json"))
        if isinstance(value, str) and os.sep in value:
            return os.fspath(given)  # the scenario has made it absolute
        if isinstance(value, int | float | str):
            return value
        return "off" if value is None else json.dumps(value, ensure_ascii=False)

    def _told_apart(self, name: str, label: str, given: object) -> str:
        """Lambdas, for one, share their name."""
        namesakes = self._namesakes.setdefault((name, label), [])
        if given not in namesakes:
            namesakes.append(given)
        place = namesakes.index(given)
        return f"{label} ({place + 1})" if place else label
