"""From a sweep's rows to each point's means over the seeds, with 95 % confidence intervals."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

import numpy as np

from loopback.study.statistics import half_width
from loopback.sweep.quantities import QUANTITIES, Quantity
from loopback.sweep.sheet import Scalar
from radios.report.rows import Row

SUMMARY_COLUMNS = ("quantity", "unit", "mean", "low_95", "high_95", "least", "most", "seeds")


class Spread(NamedTuple):
    """Over the seeds that measured it, in the quantity's unit. One seed gives no interval."""

    mean: float
    half_width: float | None
    least: float
    most: float
    seeds: int


class PointSummary(NamedTuple):
    coordinates: tuple[Scalar, ...]  # one for each swept key
    spreads: dict[str, Spread]  # by quantity, without those that no seed measured
    failures: list[str]  # one for each run that failed
    notes: list[str]  # the same, for the runs whose report would have notes


def summarise(rows: Iterable[Row], keys: Sequence[str], names: Iterable[str]) -> Iterator[PointSummary]:
    """The seeds are the samples, as the users of one run share its channels and its cells."""
    for coordinates, of_point in groupby(rows, lambda row: tuple(row[key] for key in keys)):
        runs = [list(users) for _, users in groupby(of_point, lambda row: row["seed"])]
        spreads = {name: spread for name in names if (spread := _spread(QUANTITIES[name], runs))}
        failures, notes = (
            [str(run[0][each]) for run in runs if run[0].get(each)] for each in ("failure", "notes")
        )
        yield PointSummary(coordinates, spreads, failures, notes)


def summary_rows(points: Iterable[PointSummary], keys: Sequence[str]) -> Iterator[Row]:
    for point in points:
        for name, (mean, half, *rest) in point.spreads.items():
            interval = (None, None) if half is None else (mean - half, mean + half)
            values = (*point.coordinates, name, QUANTITIES[name].unit, mean, *interval, *rest)
            yield dict(zip((*keys, *SUMMARY_COLUMNS), values, strict=True))


def _spread(quantity: Quantity, runs: list[list[Row]]) -> Spread | None:
    samples = [value for run in runs if (value := _of_run(quantity, run)) is not None]
    if not samples:
        return None
    half = float(half_width(np.array(samples))) if len(samples) > 1 else None
    return Spread(fmean(samples), half, min(samples), max(samples), len(samples))


def _of_run(quantity: Quantity, run: list[Row]) -> float | None:
    """Only if every user measured it: the one that could not is likely the worst off."""
    values = [row.get(quantity.column) for row in run if str(row["station"]).startswith(quantity.users)]
    numbers = [value for value in values if isinstance(value, int | float)]
    return quantity.scale * quantity.over_users(numbers) if values and numbers == values else None
