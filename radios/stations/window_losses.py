"""The report's fields on the loss at each FFT window, whether it was measured or predicted."""

from typing import Any

import numpy as np

from phy.arrays import RealArray
from phy.receivers.windows import LATE_WINDOWS, WINDOWS
from radios.stations.user import as_json_list, finite_or_none

WindowRange = tuple[int, int]  # the first and the last, in samples early
UNKNOWN = np.full(len(WINDOWS), np.nan)


def window_fields(
    losses_db: RealArray, windows: WindowRange, errors_db: RealArray | None = None
) -> dict[str, Any]:
    """Losses and errors are [window]. There is no worst of `windows` unless all of them are known."""
    inside = np.flatnonzero((windows[0] <= WINDOWS) & (windows[1] >= WINDOWS))
    worst = inside[np.argmax(losses_db[inside])]  # a NaN wins
    worst_db = finite_or_none(losses_db[worst])
    fields = {
        "loss_by_window_db": as_json_list(losses_db[LATE_WINDOWS:]),
        "loss_by_late_window_db": as_json_list(losses_db[:LATE_WINDOWS]),
        "worst_window": None if worst_db is None else int(WINDOWS[worst]),
        "worst_window_loss_db": worst_db,
    }
    if errors_db is None:
        return fields
    return fields | {
        "worst_window_loss_error_db": None if worst_db is None else finite_or_none(errors_db[worst])
    }
