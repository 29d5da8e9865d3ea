"""Progress outside a notebook. tests/test_notebook.py has it in a real kernel."""

import io
import sys
from contextlib import closing

import pytest

import loopback
from loopback.launch import launcher
from radios.progress import ProgressDisplay


class Stream(io.StringIO):
    """Like a kernel's standard error, it has no descriptor."""

    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.fixture
def standard_error(monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def attach(is_terminal):
        monkeypatch.setattr(sys, "stderr", stream := Stream(is_terminal))
        return stream

    return attach


@pytest.mark.parametrize(
    ("is_terminal", "progress", "expected"),
    [
        (True, None, "bar"),
        (True, True, "bar"),
        (True, False, "nothing"),
        (False, None, "nothing"),
        (False, True, "line"),
        (False, False, "nothing"),
    ],
)
def test_run_shows_progress_where_it_is_wanted(standard_error, monkeypatch, is_terminal, progress, expected):
    def launch(scenario, show, **_):
        show("cia", 0.5, "8 of 16 frames")
        return {}, None

    monkeypatch.setattr(launcher, "launch", launch)
    stream = standard_error(is_terminal)
    loopback.run(progress=progress)
    text = stream.getvalue()
    is_bar = "━" in text and "8 of 16 frames" in text and "\x1b[?25h" in text  # the cursor is back
    assert ("bar" if is_bar else {"": "nothing", "cia: 8 of 16 frames\n": "line"}[text]) == expected


def test_a_script_that_a_kernel_starts_stays_quiet(standard_error, monkeypatch):
    stream = standard_error(is_terminal=False)
    monkeypatch.setenv("FORCE_COLOR", "1")
    with closing(ProgressDisplay(None)) as display:
        display.show("cia", 0.5, "8 of 16 frames")
    assert stream.getvalue() == ""


def test_plain_lines_come_once_a_second(standard_error, monkeypatch):
    stream, display = standard_error(is_terminal=False), ProgressDisplay()
    for quarter in range(9):
        monkeypatch.setattr("time.monotonic", lambda now_s=quarter / 4: now_s)
        display.show("cia", 0, str(quarter))
    assert stream.getvalue() == "cia: 0\ncia: 4\ncia: 8\n"
