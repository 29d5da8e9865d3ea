import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from radios.cli import SeedOption, run_command
from radios.errors import BadInputError, RunFailedError
from tests.release.survey import COMMANDS


def status_of(command, args=()):
    with pytest.raises(SystemExit) as caught:
        run_command(command, list(args))
    return caught.value.code


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (BadInputError("no such\nkey"), 2, "error: no such key"),
        (RunFailedError("no cell"), 1, "error: no cell"),
        (OSError(errno.ENOSPC, "No space left", "a.bin"), 1, "error: a.bin: No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_line_and_a_status(capsys, error, status, line):
    def command():
        raise error

    assert status_of(command) == status
    printed = capsys.readouterr()
    assert (printed.out, printed.err.strip()) == ("", line)


@pytest.mark.parametrize("args", [["--sed", "1"], ["--seed", "x"], ["--seed", "-1"], ["--seed"], ["extra"]])
def test_a_usage_error_is_one_line_and_status_2(capsys, args):
    def command(seed: SeedOption = 0):
        pass

    assert status_of(command, ["--seed", "3"]) == 0
    assert status_of(command, args) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert args[0] in line


def test_sigterm_runs_finally_blocks():
    cleaned = []

    def command():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            cleaned.append(True)

    assert status_of(command) == 130
    assert cleaned


def test_a_bug_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError):
        run_command(lambda: 1 / 0, [])


ON_WINDOWS = """
import runpy, sys
sys.modules["fcntl"] = None
for command in sys.argv[1:]:
    sys.argv = command.split()
    try:
        runpy.run_module(sys.argv[0], run_name="__main__")
    except SystemExit as exit:
        print(exit.code)
import loopback
try:
    loopback.run()
except RuntimeError as error:
    print(type(error).__name__, error, file=sys.stderr)
"""


def test_without_posix_each_command_points_to_wsl(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    line = [sys.executable, "-c", ON_WINDOWS, *(f"{command} --no-such-flag" for command in COMMANDS)]
    ran = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.stdout.split() == ["1"] * len(COMMANDS)
    *lines, raised = ran.stderr.splitlines()
    assert [line.startswith("error:") and "WSL" in line for line in lines] == [True] * len(COMMANDS)
    assert (raised.split()[0], "WSL" in raised) == ("RunFailedError", True)
