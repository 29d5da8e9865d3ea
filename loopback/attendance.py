"""When the small cells sent while a macro user measured, by their own records.

A user that is too far from a cell to hear it cannot tell. Stations that all started with the air share its
count of half-frames, so their records can be laid side by side.
"""

import numpy as np

from phy.arrays import BoolArray, IntArray, RealArray, to_db
from phy.numerology import HALF_FRAME_NUMBERS
from phy.waveform.frame import is_quiet
from radios.report.build import Result
from radios.scenario import Scenario
from radios.stations.user import as_json_list
from radios.stations.window_losses import WindowRange, window_fields

_MIN_SHARE = 0.2  # under one frame in four. With less, the silent half-frames' noise would swamp the estimate
_MISSABLE_SHARE = 0.1
_MIN_NOISE_RATIO = 0.25  # a floor for chance, which may take a subcarrier's estimate below zero


def normal_times(user: Result, quiet_every: int) -> IntArray:
    """The half-frames from its first counted one to its last, without the quiet ones."""
    times = range(*(user.get("timing") or {}).get("counted", [0]))
    return np.array([time for time in times if not is_quiet(time % HALF_FRAME_NUMBERS, quiet_every)], int)


def sent_in(cell: Result, times: IntArray) -> BoolArray:
    return np.asarray(np.searchsorted(np.ravel(cell.get("sent", [])), times, "right") % 2 == 1)


def protected_windows(scenario: Scenario, user: Result) -> WindowRange:
    """The user's own window alone, if the scenario names none."""
    own = user["timing"]["first_path_samples"]
    return scenario.small.protected_windows or (own, own)


def is_cut_short(cell: Result, times: IntArray) -> bool:
    """Whether its record has dropped some of these half-frames, as too old."""
    return bool(cell.get("stretches") and cell["sent"][0][0] > max(cell["stretches"][0]["since"], times[0]))


def with_unheard_cells(scenario: Scenario, results: dict[str, Result]) -> dict[str, Result]:
    """The results, with each macro user's loss taken over all that the cells sent, heard or not."""
    cells = [result for name, result in results.items() if name.startswith("sbs")]
    completed = dict(results)
    for name, user in results.items():
        if not (cells and user.get("if_all_sent")):
            continue
        times = normal_times(user, scenario.small.quiet_every)
        if any(_broke(cell) or is_cut_short(cell, times) for cell in cells):
            continue
        sent = np.any([sent_in(cell, times) for cell in cells], axis=0)
        # If it heard all that were sent, its own figures are the exact ones. They are still the better ones
        # if it missed a few, and the others would bring in the noise of many silent half-frames.
        missed = sent.sum() - user["loss_half_frames"]
        if sent.mean() >= _MIN_SHARE and missed > _MISSABLE_SHARE * min(sent.sum(), (~sent).sum()):
            windows = protected_windows(scenario, user)
            completed[name] = user | _undiluted(user["if_all_sent"], float(sent.mean()), windows)
    return completed


def _undiluted(every: Result, share: float, windows: WindowRange) -> Result:
    """From figures over all normal half-frames to those over the share of them that had a cell."""

    def in_sent_db(losses_db: RealArray) -> RealArray:
        return to_db(np.maximum(1 + (10 ** (losses_db / 10) - 1) / share, _MIN_NOISE_RATIO))

    def error_gain(losses_db: RealArray) -> RealArray:
        """Of the mean over the subcarriers, which are the last axis."""
        return np.asarray(np.mean(10 ** ((losses_db - in_sent_db(losses_db)) / 10), axis=-1) / share)

    figures = dict(every)
    losses_db = figures.pop("subcarrier_losses_db")
    own_db, by_window_db = np.array(losses_db["own"], float), np.array(losses_db["by_window"], float)
    window_errors_db = np.array(figures.pop("window_errors_db"), float) * error_gain(by_window_db)
    if figures["sinr_db"]:
        figures["sinr_db"] = as_json_list(np.array(figures["sinr_db"], float) + own_db - in_sent_db(own_db))
    return figures | {
        "loss_db": float(in_sent_db(own_db).mean()),
        "loss_error_db": figures["loss_error_db"] * float(error_gain(own_db)),
        **window_fields(in_sent_db(by_window_db).mean(axis=1), windows, window_errors_db),
        "loss_half_frames": round(share * figures["loss_half_frames"]),
        "interference_over_noise": figures["interference_over_noise"] / share,
        "interference_over_noise_error": figures["interference_over_noise_error"] / share,
    }


def _broke(cell: Result) -> bool:
    """A radio drops what the cell sends while it recovers from a break, and the cell does not know."""
    counters = cell.get("counters") or {}
    return bool(counters.get("underflows") or counters.get("overflows"))
