"""`--plot`: feeds a window that runs in a process of its own."""

import json
import logging
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np

from radios.live.view import Painter, Snapshot, loss_reading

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
        status = snapshot.status
        message: dict[str, object] = {"state": status.state}
        if loss := loss_reading(status):
            message["loss"] = ": ".join(loss)
        if status.subcarriers is not None and status.sinr_db is not None:
            message |= {"subcarriers": status.subcarriers.tolist(), "sinr_db": status.sinr_db.tolist()}
        if status.constellation is not None:
            symbols = status.constellation.ravel()[-_MAX_SYMBOLS:].astype(complex)
            message["symbols"] = np.round([symbols.real, symbols.imag], 3).tolist()
        print(json.dumps(message), file=self._process.stdin, flush=True)

    def _relay_complaint(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                _log.warning(line.strip())
