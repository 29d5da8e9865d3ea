"""What a report's macro users say of the loss at each FFT window."""

from phy.numerology import LATEST_WINDOW
from radios.report.build import Result


def losses_by_window_db(user: Result, prefix: str = "") -> dict[int, float]:
    """Those that are known, by samples early, rising. `prefix` may be "predicted_"."""
    late = enumerate(user.get(f"{prefix}loss_by_late_window_db") or (), LATEST_WINDOW)
    early = enumerate(user.get(f"{prefix}loss_by_window_db") or ())
    return {window: loss_db for window, loss_db in (*late, *early) if loss_db is not None}


def protected_windows(users: list[Result]) -> list[int] | None:
    """[first, last]. Users that were started by hand may differ, and then it is that of the worst hit."""
    ranges = (user.get("protected_windows") for user in [worst_hit(users) or {}, *users])
    return next(filter(None, ranges), None)


def spared_windows(users: list[Result]) -> list[int] | None:
    """Where no range was set, each user's own window is all that is protected."""
    own = [user["worst_window"] for user in users if user.get("worst_window") is not None]
    return protected_windows(users) or ([min(own), max(own)] if own else None)


def worst_hit(users: list[Result]) -> Result | None:
    """The user that lost most at a protected window. A mean would hide one that is close to a cell."""
    protected = (user for user in users if user.get("protected_windows"))
    measured = (user for user in protected if user.get("worst_window_loss_db") is not None)
    return max(measured, key=lambda user: user["worst_window_loss_db"], default=None)
