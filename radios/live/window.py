"""`--plot`: feeds a window that runs in a process of its own."""

import json
import logging
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np

from phy.arrays import ComplexArray
from radios.live.view import Painter, Snapshot, loss_reading, small_user_status, state_text

_MAX_SYMBOLS = 1500
_log = logging.getLogger(__name__)


class WindowView:
    def __init__(self, title: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "radios.live.plot", title],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,  # Ctrl-C is the station's to handle; the window follows its pipe
        )
        self._painter = Painter(self._feed, 0.2)
        threading.Thread(target=self._relay_complaint, daemon=True).start()

    def show(self, snapshot: Snapshot) -> None:
        self._painter.show(snapshot)

    def close(self) -> None:
        self._process.kill()  # it holds nothing, and this frees a feeder that is stuck on the pipe
        self._process.wait()
        self._painter.close()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()

    def _feed(self, snapshot: Snapshot) -> None:
        print(json.dumps(message_of(snapshot)), file=self._process.stdin, flush=True)

    def _relay_complaint(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                _log.warning(line.strip())


def message_of(snapshot: Snapshot) -> dict[str, object]:
    """What `LivePlot.draw` takes."""
    status = snapshot.status
    message: dict[str, object] = {"state": state_text(snapshot)}
    if loss := loss_reading(status):
        message["loss"] = ": ".join(loss)
    if status.subcarriers is not None and status.sinr_db is not None:
        message |= {"subcarriers": status.subcarriers.tolist(), "sinr_db": status.sinr_db.tolist()}
    if status.constellation is not None:
        message["symbols"] = _points(status.constellation)
    if user := small_user_status(status):
        message["by_stream"] = user.uses_prefix
        if user.stream_sinr_db is not None and user.pilots is not None:
            message["stream_sinr_db"] = user.stream_sinr_db.tolist()
            message |= {"stream": user.shown_stream, "pilots": _points(user.pilots)}
    return message


def _points(symbols: ComplexArray) -> object:
    latest = symbols.ravel()[-_MAX_SYMBOLS:].astype(complex)
    return np.round([latest.real, latest.imag], 3).tolist()
