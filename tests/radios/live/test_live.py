import io
import json
import sys
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

from radios.live import Snapshot, window
from radios.live.charts import constellation_chart, sinr_chart
from radios.live.plot import LivePlot
from radios.live.terminal import HostView, TerminalView
from radios.live.view import Painter
from radios.stations.base import Status
from radios.stations.macro_user import MacroUserStatus
from radios.stations.small_user import SmallUserStatus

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


def small_user(uses_prefix=True, done=False):
    known = {
        "stream_sinr_db": np.array([30.0, 20.0, 1.0]),
        "shown_stream": 0,
        "pilots": np.array([0.7 + 0.7j]),
    }
    return Snapshot(
        "sue0", SmallUserStatus(**vars(MEASURING.status), uses_prefix=uses_prefix, **known), done=done
    )


def shown_by(make_view, snapshot, width=80):
    console = Console(file=io.StringIO(), width=width, force_interactive=True, force_terminal=False)
    view = make_view(console)
    view.show(snapshot)
    view.close()
    return console.file.getvalue()


@pytest.mark.parametrize("width", [50, 80])
@pytest.mark.parametrize(("uses_prefix", "chart"), [(True, "SINR by stream"), (False, "SINR by subcarrier")])
def test_a_small_users_panel_shows_its_streams_and_keeps_its_size(uses_prefix, chart, width):
    searching = Snapshot("sue0", SmallUserStatus("searching", False, 0, uses_prefix=uses_prefix))
    before, served = (
        shown_by(partial(TerminalView, "sue0", None), each, width)
        for each in (searching, small_user(uses_prefix))
    )
    assert "3 @ 17.0 dB" in served
    assert chart in served
    assert ("mean SINR" in served) != uses_prefix
    assert ("stream 1: data, pilots" in served) == (width == 80)
    assert list(map(len, before.splitlines())) == list(map(len, served.splitlines()))


@pytest.mark.parametrize("done", [False, True])
def test_every_view_says_when_a_station_has_finished(capsys, done):
    snapshot, state = small_user(done=done), "finished" if done else "measuring"
    for make_view in (partial(TerminalView, "sue0", 42), partial(HostView, "all")):
        panel = shown_by(make_view, snapshot)
        view = make_view(Console(file=io.StringIO(), force_interactive=False))
        view.show(snapshot)
        view.close()
        for text in (panel, capsys.readouterr().err):
            assert state in text
            assert "3 @ 17.0 dB" in text
    assert window.message_of(snapshot)["state"] == state
    assert window.message_of(replace(SEARCHING, done=True))["state"] == "finished; searching"


def test_the_terminals_constellation_puts_each_symbol_in_its_place():
    rows = constellation_chart(np.array([-1.7 + 1.7j, 9, np.nan]), np.array([1.7 - 1.7j])).plain.split("\n")
    assert rows == ["⠁" + " " * 13, *[" " * 14] * 5, " " * 13 + "⢀"]


def test_the_window_draws_the_streams_of_a_user_that_keeps_the_prefix():
    figure = Figure()
    LivePlot(figure, "sue0").draw(json.loads(json.dumps(window.message_of(small_user()))))
    streams, constellation = figure.axes
    assert streams.lines[0].get_xydata().tolist() == [[1, 30], [2, 20], [3, 1]]
    assert streams.get_xlabel().startswith("Stream")
    assert [len(line.get_xdata()) for line in constellation.lines] == [1500, 1]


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
