"""How finely a figure is drawn: in full, or as a draft that takes about a minute on two cores.

A draft's limits are counts and never times, so that its numbers depend on the seed alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from loopback.study.runner import MAX_AUTOMATIC_TRIALS
from loopback.study.setting import Setting
from loopback.study.theta import EVERY_THETA

FigureKind = Literal["theta", "snr", "training", "gain"]

_FEWEST_TRIALS = 5  # with fewer, Student's t widens a band past any use


@dataclass(frozen=True)
class Axes:
    """The values that are swept, apart from the numbers of cells."""

    snrs_db: tuple[float, ...] = (-10, -5, 0, 5, 10, 15, 20, 25, 30)
    gain_snrs_db: tuple[float, ...] = (0, 5, 10, 15, 20, 25, 30)
    trainings: tuple[float, ...] = (0.01, 0.02, 0.03, 0.04, 0.06, 0.08, 0.1, 0.12, 0.16, 0.2, 0.3)
    streams: tuple[int, ...] = EVERY_THETA


@dataclass(frozen=True)
class Effort:
    axes: Axes = field(default_factory=Axes)
    # The most draws of a sweep, times its K. More cells make a draw dearer, and their sum steadier.
    cell_draws: Mapping[FigureKind, int] | None = None

    def most_trials(self, kind: FigureKind, cells: int) -> int:
        if self.cell_draws is None:
            return MAX_AUTOMATIC_TRIALS
        return max(_FEWEST_TRIALS, self.cell_draws[kind] // cells)


FULL = Effort()
_FAST_PATH_DRAFT = Effort(Axes(), {"theta": 320, "snr": 400, "training": 160, "gain": 160})
# Off the fast path, every point designs each cell's precoder anew.
_COARSE = Axes((-10, 0, 10, 20, 30), (0, 10, 30), (0.01, 0.04, 0.12, 0.3), (1, 2, 4, 8, 16, 32))
_GENERAL_DRAFT = Effort(_COARSE, {"theta": 44, "snr": 88, "training": 28, "gain": 44})
# A range of windows, or cells that take turns, make a point about twice as dear again.
_LEAN_DRAFT = Effort(_COARSE, {"theta": 20, "snr": 44, "training": 20, "gain": 20})


def draft_effort(base: Setting) -> Effort:
    if base.has_fast_path:
        return _FAST_PATH_DRAFT
    return _LEAN_DRAFT if base.protected_windows or base.shares_by_reach else _GENERAL_DRAFT
