"""Runs the code blocks of docs/library.md as a reader would."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/library.md").read_text(encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Follows the sections with these headings, and returns the figures that their Python prints."""
    monkeypatch.chdir(tmp_path)

    def sections(*headings):
        printed = ""
        for heading in headings:
            section = PAGE.split(f"# {heading}\n")[1].split("\n##")[0]
            for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
                if saved := re.match(r"# (\w+\.\w+)\n", code):
                    Path(saved[1]).write_text(code, encoding="utf-8")
                elif language == "python":
                    exec(code, {})
                    printed = capsys.readouterr().out
                elif language == "text":
                    assert printed == code
                else:
                    run_commands(code)
        return [float(figure) for figure in re.findall(r"-?\d+\.\d+", printed)]

    return sections


def run_commands(code):
    for line in code.splitlines():
        command = [sys.executable, *shlex.split(line.removeprefix("python "))]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=600)
        assert done.returncode == 0, done.stderr


def test_blocks_through_a_precoder(follow):
    silent_db, random_db, cia_db = follow("Send blocks through a precoder")
    assert cia_db == silent_db > random_db + 20


def test_a_plug_in_in_the_study(follow):
    cia_rate, cia_loss_db, rate, loss_db = follow("Plug in your own precoder", "Compare it in the study")
    assert rate > cia_rate
    assert loss_db > 0.5 > cia_loss_db


def test_a_plug_in_on_the_link(follow):
    cia_rate, cia_loss_db, rate, loss_db = follow("Plug in your own precoder", "Compare it on the link")
    assert min(cia_rate, rate) > 0.1
    assert loss_db > 0.5 > cia_loss_db
