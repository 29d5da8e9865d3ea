"""Ctrl-C and SIGTERM, put off until a moment when stopping loses nothing."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupts:
    """Inside `with Interrupts()`, a signal raises KeyboardInterrupt only within `allowed()`.

    So a station is never caught halfway through a frame, and nothing cuts short the muting of its radio.
    """

    def __init__(self) -> None:
        self._received = 0
        self._raise_from: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # Respect nohup. An ignored SIGINT is only how shells start background jobs, so take that.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @contextmanager
    def allowed(self, from_signal: int = 1) -> Iterator[None]:
        """With `from_signal=2` the first signal still waits, and only a second one breaks in."""
        outer, self._raise_from = self._raise_from, from_signal
        try:
            self._raise_if_due()
            yield
        finally:
            self._raise_from = outer

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._received += 1
        self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self._raise_from is not None and self._received >= self._raise_from:
            self._raise_from = None
            raise KeyboardInterrupt
