"""The window behind `--plot`. It draws the newest JSON line on standard input, and ends when that does."""

import json
import os
import sys
import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure


class LivePlot:
    def __init__(self, figure: Figure, title: str) -> None:
        self._title = title
        self._heading = figure.suptitle(title)
        self._spectrum, constellation = figure.subplots(1, 2, width_ratios=[1.6, 1])
        self._caption = constellation.set_title("", fontsize=10)
        (self._sinr,) = self._spectrum.plot([], [], ".-", color="#0072B2")
        self._spectrum.set(xlabel="Subcarrier", ylabel="SINR (dB)", xlim=(-64, 64), ylim=(0, 40))
        self._spectrum.locator_params(axis="x", integer=True)
        (self._symbols,) = constellation.plot([], [], ".", color="#0072B2", markersize=2.5, alpha=0.6)
        (self._pilots,) = constellation.plot([], [], ".", color="#D55E00", markersize=3.5)
        constellation.set(xlabel="I", ylabel="Q", xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal")
        for axes in (self._spectrum, constellation):
            axes.grid(alpha=0.3)

    def draw(self, message: dict[str, Any]) -> None:
        loss = f"\n{message['loss']}" if "loss" in message else ""
        self._heading.set_text(f"{self._title}: {message['state']}{loss}")
        self._symbols.set_data(*message.get("symbols", ([], [])))
        self._pilots.set_data(*message.get("pilots", ([], [])))
        stream = message.get("stream")
        self._caption.set_text(
            "" if stream is None else f"Stream {stream + 1}: data, and QPSK pilots in orange"
        )
        if message.get("by_stream"):
            streams_db = message.get("stream_sinr_db", [])
            self._draw_sinr("Stream, after the equaliser", range(1, len(streams_db) + 1), streams_db)
        else:
            self._draw_sinr("Subcarrier", message.get("subcarriers", []), message.get("sinr_db", []))

    def _draw_sinr(self, label: str, places: Sequence[int], values_db: Sequence[float]) -> None:
        sinr_db = np.array(values_db, float)
        self._spectrum.set_xlabel(label)
        self._sinr.set_data(places, sinr_db)
        known_db = sinr_db[np.isfinite(sinr_db)]
        if len(known_db):
            # The scale only ever widens, so that it holds still.
            low_db, high_db = self._spectrum.get_ylim()
            low_db = min(low_db, max(10 * np.floor(known_db.min() / 10), -30))
            high_db = max(high_db, 10 * np.ceil(known_db.max() / 10))
            self._spectrum.set(xlim=(places[0] - 1, places[-1] + 1), ylim=(low_db, high_db))


def main(title: str) -> None:
    import matplotlib.pyplot as plt

    if hasattr(os, "nice"):
        os.nice(10)  # the radio comes first
    try:
        figure = plt.figure(title, figsize=(10, 4.2), layout="constrained")
        has_window = figure.canvas.required_interactive_framework is not None
    except Exception:  # each toolkit has its own error for a missing library or display
        has_window = False
    if not has_window:
        print("--plot has no window, and the run goes on: it needs a display, and Tk (python3-tk) or PySide6")
        return

    plot = LivePlot(figure, title)
    newest: deque[str] = deque(maxlen=1)

    def follow_station() -> None:
        newest.extend(sys.stdin)
        os._exit(0)

    def redraw() -> None:
        if newest:
            plot.draw(json.loads(newest.pop()))
            figure.canvas.draw_idle()

    threading.Thread(target=follow_station, daemon=True).start()
    timer = figure.canvas.new_timer(interval=200)
    timer.add_callback(redraw)
    timer.start()
    plt.show()
    os._exit(0)  # a normal exit would wait for standard input's lock


if __name__ == "__main__":
    main(sys.argv[1])
