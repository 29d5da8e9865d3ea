"""A sweep's arguments, checked and turned into its points."""

import hashlib
import operator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopback.sweep.axes import Over, dotted, merged, read_axes
from loopback.sweep.grid import GridPoint, make_grid
from loopback.sweep.quantities import NEED_THE_CONTROL, read_shown
from loopback.sweep.record import SweepRecord
from loopback.sweep.summary import SUMMARY_COLUMNS
from radios.cli import MAX_SEED
from radios.errors import BadInputError
from radios.report.build import version
from radios.scenario import Scenario
from radios.scenario.overrides import Overrides

DEFAULT_SEEDS, DEFAULT_FRAMES = 5, 100
_MAX_SEEDS = 100_000
_TAKEN_NAMES = {"station", "notes", "failure", *SUMMARY_COLUMNS}


@dataclass(frozen=True)
class SweepPlan:
    record: SweepRecord
    points: list[GridPoint]

    @property
    def seeds(self) -> range:
        return range(self.record.seed, self.record.seed + self.record.seeds)

    def default_folder(self) -> Path:
        """The same for the same sweep, so that a command resumes when it is repeated."""
        described = [
            self.seeds,
            self.record.compare,
            [(each.coordinates, each.identity) for each in self.points],
        ]
        digest = hashlib.sha256(repr(described).encode()).hexdigest()[:8]
        return Path("runs", "-".join(filter(None, ["sweep", self.record.name, digest])))


def make_plan(
    scenario: Scenario | str | Path,
    over: Over,
    overrides: Overrides,
    *,
    seeds: int,
    seed: int,
    frames: int,
    compare: bool,
    plutos: int | None,
    show: Any,
) -> SweepPlan:
    seeds = whole_number("seeds", seeds, 1, _MAX_SEEDS)
    seed = whole_number("seed", seed, 0, MAX_SEED + 1 - seeds)
    axes, changes, shown = read_axes(over), dotted(overrides), read_shown(show)
    names = [axis.name for axis in axes]
    if taken := _TAKEN_NAMES.intersection(axis.name for axis in axes if axis.choices[0].label is not None):
        raise BadInputError(
            f"the tables have a column {taken.pop()} of their own: give the cases another name"
        )
    points = make_grid(axes, merged({"scenario": scenario, "frames": frames, "plutos": plutos}, changes))
    swept = {key for axis in axes for key in axis.keys}
    first = points[0].conditions()
    record = SweepRecord(
        version=version(),
        name=None if "scenario" in swept or isinstance(scenario, Scenario) else Path(scenario).stem,
        over=names,
        overrides={key: str(value) for key, value in changes.items() if key not in names},
        seed=seed,
        seeds=seeds,
        frames=None if "frames" in swept else first.frames,
        front_ends=sorted({"pluto" if point.changes["plutos"] else "zmq" for point in points}),
        compare=compare or not NEED_THE_CONTROL.isdisjoint(shown),  # they would be empty without it
        show=shown,
        scenario=first.scenario.model_dump(mode="json"),
    )
    return SweepPlan(record, points)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise BadInputError(f"{name} = {value!r} is not allowed: give a whole number from {least} to {most}")
    return operator.index(value)
