"""A macro user's account of what the small cells cost it: which half-frame counts as what."""

from collections import deque
from enum import IntEnum, auto
from statistics import median
from typing import Any

from phy.arrays import RealArray
from phy.numerology import LATEST_WINDOW
from phy.receivers.activity import CellDetector, Reading
from phy.receivers.loss import (
    Loss,
    PowerSums,
    comparable,
    signal_power,
    subcarrier_losses_db,
    window_losses_db,
)
from radios.stations.user import Goodput, as_json_list, finite_or_none
from radios.stations.window_losses import UNKNOWN, WindowRange, window_fields

_RECENT_QUIET_HALF_FRAMES = 7
_DISTURBED_RATIO = 10  # over their median noise: someone sent in this quiet frame
_MIN_HEARD_HALF_FRAMES, _MIN_HEARD_SHARE = 8, 0.04  # fewer could be a burst, or the detector's chance errors


class FrameKind(IntEnum):
    """Of a half-frame."""

    QUIET = auto()
    HEARD = auto()  # a small cell was sending
    UNHEARD = auto()  # none was, or none that reaches this user


class LossAccount:
    """A doubtful half-frame counts against the small cells, and never towards the baseline."""

    def __init__(self, subcarriers: int, protected: WindowRange | None) -> None:
        self._protected = protected
        self.powers = {kind: PowerSums.empty(subcarriers) for kind in FrameKind}
        self.goodput = {kind: Goodput() for kind in FrameKind}
        self._detector = CellDetector()
        self._quiet_noise: deque[float] = deque(maxlen=_RECENT_QUIET_HALF_FRAMES)

    def classify(self, reading: Reading, quiet: bool, tracked: bool) -> FrameKind | None:
        """None for a quiet half-frame that is no use as a baseline."""
        if not quiet:
            return FrameKind.HEARD if self._detector.hears(reading) else FrameKind.UNHEARD
        self._quiet_noise.append(reading.noise_power)
        if not tracked or reading.noise_power > _DISTURBED_RATIO * median(self._quiet_noise):
            return None
        self._detector.learn(reading)
        return FrameKind.QUIET

    def figures(self, own_window: int) -> dict[str, Any]:
        """Over the half-frames in which it heard a cell.

        `if_all_sent` holds them over all but the quiet ones, for whoever knows when the cells sent.
        """
        quiet, heard, unheard = (self.powers[kind] for kind in FrameKind)
        own = self._figures(heard, self.goodput[FrameKind.HEARD], own_window)
        if heard.count and not unheard.count:
            return own | {"if_all_sent": None}
        normal, goodput = heard + unheard, self.goodput[FrameKind.HEARD] + self.goodput[FrameKind.UNHEARD]
        every = self._figures(normal, goodput, own_window)
        if not self._has_heard_a_cell:
            own = every | self._loss_fields(
                None, 0, every["loss_note"] or "it heard no small cell", own_window
            )
        if not (loss := Loss.between(quiet, normal)):
            return own | {"if_all_sent": None}
        every["subcarrier_losses_db"] = {
            "own": as_json_list(loss.by_subcarrier_db),
            "by_window": [[*map(finite_or_none, losses_db)] for losses_db in loss.by_window_db],
        }
        return own | {"if_all_sent": every | {"window_errors_db": as_json_list(loss.window_errors_db)}}

    def worst_loss_db(self) -> float | None:
        """So far, for a live display, which looks too often to work out the errors as well."""
        quiet, heard = self.powers[FrameKind.QUIET], self.powers[FrameKind.HEARD]
        if not (self._has_heard_a_cell and comparable(quiet, heard)):
            return None
        if not self._protected:
            return finite_or_none(subcarrier_losses_db(quiet, heard).mean())
        first, last = (window - LATEST_WINDOW for window in self._protected)
        return finite_or_none(window_losses_db(quiet, heard)[first : last + 1].mean(axis=1).max())

    @property
    def normal_kind(self) -> FrameKind:
        """That of the half-frames that best show what the small cells do to it."""
        return FrameKind.HEARD if self._has_heard_a_cell else FrameKind.UNHEARD

    @property
    def _has_heard_a_cell(self) -> bool:
        heard, unheard = self.powers[FrameKind.HEARD], self.powers[FrameKind.UNHEARD]
        return not (
            unheard.count and heard.count < max(_MIN_HEARD_HALF_FRAMES, _MIN_HEARD_SHARE * unheard.count)
        )

    def _figures(self, normal: PowerSums, goodput: Goodput, own_window: int) -> dict[str, Any]:
        quiet = self.powers[FrameKind.QUIET]
        signal: RealArray = signal_power(normal, quiet)
        lacking = "it counted no quiet frame" if normal.count else "it counted no frame but quiet ones"
        return {
            "sinr_db": as_json_list(normal.sinr_db(signal)),
            "quiet_sinr_db": as_json_list(quiet.sinr_db(signal)),
            **self._loss_fields(Loss.between(quiet, normal), normal.count, lacking, own_window),
            "quiet_goodput_bps": self.goodput[FrameKind.QUIET].bps,
            "normal_goodput_bps": goodput.bps,
            "quiet_block_error_rate": self.goodput[FrameKind.QUIET].block_error_rate,
            "normal_block_error_rate": goodput.block_error_rate,
        }

    def _loss_fields(
        self, loss: Loss | None, half_frames: int, why_none: str, own_window: int
    ) -> dict[str, Any]:
        return {
            "loss_db": loss and finite_or_none(loss.by_subcarrier_db.mean()),
            "loss_error_db": loss and finite_or_none(loss.error_db),
            **self._window_fields(loss, own_window),
            "loss_half_frames": half_frames if loss else 0,
            "loss_note": None if loss else why_none,
            "interference_over_noise": loss and finite_or_none(loss.interference_over_noise),
            "interference_over_noise_error": loss and finite_or_none(loss.interference_over_noise_error),
        }

    def _window_fields(self, loss: Loss | None, own_window: int) -> dict[str, Any]:
        windows = self._protected or (own_window, own_window)
        if loss is None:
            return window_fields(UNKNOWN, windows, UNKNOWN)
        losses_db, errors_db = loss.by_window_db.mean(axis=1), loss.window_errors_db.copy()
        if not self._protected:  # the same figures, to the last digit
            own = own_window - LATEST_WINDOW
            losses_db[own], errors_db[own] = loss.by_subcarrier_db.mean(), loss.error_db
        return window_fields(losses_db, windows, errors_db)
