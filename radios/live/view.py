"""What a view is shown, and the thread that keeps a slow view away from the radio."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:  # the stations are slow to import
    from radios.stations.base import Status
    from radios.stations.small_user import SmallUserStatus


@dataclass(frozen=True)
class Snapshot:
    """A station at one moment, as its views are shown it.

    Parameters:
        name: `mbs`, `mue0`, ...
        status: What the station says of itself.
        air_time_s: How much it has received.
        done: Whether it has reached its goal.
        counters: Its radio's faults, by name.
        transferred_bytes: Of its payload, or None without one.

    Examples:
        >>> from radios.stations import Status
        >>> Snapshot("mue0", Status("searching", locked=False, frames=0)).status.state
        'searching'
    """

    name: str
    status: "Status"
    air_time_s: float = 0.0
    done: bool = False
    counters: dict[str, int] = field(default_factory=dict)
    transferred_bytes: int | None = None


def loss_reading(status: "Status") -> tuple[str, str] | None:
    """Label and text of a macro user's loss so far, which is "-" until it is known."""
    from radios.stations.macro_user import MacroUserStatus  # the station has loaded it by now

    if not isinstance(status, MacroUserStatus):
        return None
    windows, loss_db = status.protected_windows, status.worst_window_loss_db
    label = "worst loss at windows {} to {}".format(*windows) if windows else "loss"
    return label, "-" if loss_db is None else f"{loss_db:z.2f} dB"


def small_user_status(status: "Status") -> "SmallUserStatus | None":
    from radios.stations.small_user import SmallUserStatus

    return status if isinstance(status, SmallUserStatus) else None


def state_text(snapshot: Snapshot) -> str:
    """A station that has finished may stay on the air, and then only its troubles are news."""
    state = snapshot.status.state
    if not snapshot.done:
        return state
    return "finished" if state == "measuring" else f"finished; {state}"


class View(Protocol):
    """A display of a station, which is shown a snapshot every ten frames.

    Examples:
        >>> class PrintedView(View):
        ...     def show(self, snapshot):
        ...         print(snapshot.name, snapshot.status.state)
        ...
        ...     def close(self): ...
        >>> from radios.stations import Status
        >>> PrintedView().show(Snapshot("mue0", Status("searching", locked=False, frames=0)))
        mue0 searching
    """

    def show(self, snapshot: Snapshot) -> None:
        """Returns at once."""

    def close(self) -> None: ...


class Painter:
    """Calls `paint` with the newest snapshot, once in each period. The others are dropped."""

    def __init__(self, paint: Callable[[Snapshot], None], period_s: float) -> None:
        self._paint = paint
        self._period_s = period_s
        self._newest: Snapshot | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_painting, daemon=True)
        self._thread.start()

    def show(self, snapshot: Snapshot) -> None:
        self._newest = snapshot

    def close(self) -> None:
        """Paints a last time, unless the view is stuck."""
        self._closing.set()
        self._thread.join(timeout=1.0)

    def _keep_painting(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(self._period_s)
            if self._newest is not None:
                try:
                    self._paint(self._newest)
                except OSError:
                    return  # the window or the terminal is gone, and the radio goes on
