import io
import sys
import threading
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console

from radios.live import Snapshot, window
from radios.live.plot import LivePlot
from radios.live.terminal import TerminalView, sinr_chart
from radios.live.view import Painter
from radios.stations.base import Status
from radios.stations.macro_user import MacroUserStatus

SUBCARRIERS = np.arange(1, 5)
SINR_DB = np.array([28.0, 14.0, np.nan, 6.0])
MEASURING = Snapshot(
    "mue0",
    Status("measuring", True, 42, -9024.2, -9.86, SUBCARRIERS, SINR_DB, np.ones(5000, complex), 1.5e6),
    air_time_s=0.66,
    counters={"overflows": 3},
)
SEARCHING = Snapshot("mue0", Status("searching", False, 0))


def test_without_a_terminal_the_view_is_a_plain_line(capsys):
    view = TerminalView("mue0", 100, Console(file=io.StringIO(), force_interactive=False))
    view.show(MEASURING)
    view.close()
    assert capsys.readouterr().err.splitlines()[-1] == (
        "mue0: measuring, air time 0.7 s, frames 42 of 100, frequency offset -9024 Hz, "
        "clock offset -9.86 ppm, mean SINR <16.0 dB, goodput 1500 kbit/s, overflows 3"
    )


def with_loss(snapshot, loss_db, windows=(-1, 16)):
    fields = {"protected_windows": windows, "worst_window_loss_db": loss_db}
    return replace(snapshot, status=MacroUserStatus(**vars(snapshot.status), **fields))


def test_a_macro_users_line_leads_with_its_worst_windows_loss(capsys):
    for windows, lead in [((-1, 16), "worst loss at windows -1 to 16"), (None, "loss")]:
        view = TerminalView("mue0", 100, Console(file=io.StringIO(), force_interactive=False))
        view.show(with_loss(MEASURING, 0.214, windows))
        view.close()
        assert capsys.readouterr().err.startswith(f"mue0: measuring, {lead} 0.21 dB, air time")


def test_the_panel_keeps_its_size_as_the_station_finds_the_cell():
    def frame_of(snapshot):
        console = Console(file=io.StringIO(), width=80, force_interactive=True, force_terminal=False)
        view = TerminalView("mue0 on [odd]/path", None, console)
        view.show(snapshot)
        view.close()
        return console.file.getvalue()

    searching, measuring = frame_of(with_loss(SEARCHING, None)), frame_of(with_loss(MEASURING, 0.214))
    assert "windows -1 to 16: 0.21 dB" in measuring
    assert "-9024 Hz" in measuring
    assert "[odd]/path" in measuring
    assert list(map(len, searching.splitlines())) == list(map(len, measuring.splitlines()))


def test_the_charts_bars_are_as_high_as_the_sinr():
    rows = [line[7:] for line in sinr_chart(SUBCARRIERS, SINR_DB, 4).plain.splitlines()[:-1]]
    eighths = [sum(" ▁▂▃▄▅▆▇█".index(row[column]) for row in rows) for column in range(4)]
    assert eighths == [38, 24, 0, 16]  # one for each dB above −10


def test_a_stuck_view_holds_up_nobody_and_then_gets_the_newest_snapshot():
    stuck, released, painted = threading.Event(), threading.Event(), []

    def paint(snapshot):
        painted.append(snapshot)
        stuck.set()
        released.wait()

    painter = Painter(paint, period_s=0.001)
    painter.show(0)
    assert stuck.wait(60)
    for snapshot in range(1, 1000):
        painter.show(snapshot)
    released.set()
    painter.close()
    assert set(painted) == {0, 999}


def test_without_a_display_the_window_says_so_in_one_line_and_the_run_goes_on(monkeypatch):
    lines, said = [], threading.Event()
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PYTHONPATH", ":".join(sys.path))
    monkeypatch.setattr(window._log, "warning", lambda line: (lines.append(line), said.set()))
    view = window.WindowView("mue0")
    view.show(MEASURING)
    assert said.wait(120)
    view.show(MEASURING)
    view.close()
    assert len(lines) == 1
    assert "python3-tk" in lines[0]


def test_the_window_draws_the_sinr_and_the_symbols():
    figure = Figure()
    plot = LivePlot(figure, "sue0")
    plot.draw({"state": "searching"})
    plot.draw({"state": "measuring", "subcarriers": [1, 2], "sinr_db": [-14, 3], "symbols": [[1], [-1]]})
    spectrum, constellation = figure.axes
    assert spectrum.lines[0].get_xydata().tolist() == [[1, -14], [2, 3]]
    assert spectrum.get_ylim()[0] == -20
    assert constellation.lines[0].get_xydata().tolist() == [[1, -1]]
    assert figure.get_suptitle() == "sue0: measuring"
    plot.draw({"state": "measuring", "loss": "loss: 0.21 dB"})
    assert figure.get_suptitle().endswith("\nloss: 0.21 dB")
