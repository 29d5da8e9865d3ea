import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from phy.moves import MOVES

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("old", MOVES)
def test_an_old_name_gives_the_new_modules_contents_and_a_warning(old, monkeypatch):
    monkeypatch.delitem(sys.modules, old, raising=False)
    with pytest.warns(DeprecationWarning, match=f"{old} has moved to {MOVES[old][0]}"):
        module = importlib.import_module(old)
    parts = [importlib.import_module(new) for new in MOVES[old]]
    assert module is parts[0] or len(parts) > 1
    for part in parts:
        assert all(getattr(module, name) is value for name, value in vars(part).items() if name[0] != "_")


def test_the_warning_points_at_the_users_line_in_a_fresh_interpreter():
    script = "from loopback.progress import ProgressDisplay\nfrom radios import interrupts\nimport phy.frames"
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    lines = ran.stderr.splitlines()
    assert lines[0].startswith("<string>:1: DeprecationWarning: loopback.progress has moved")
    assert "<string>:2: DeprecationWarning: radios.interrupts has moved to radios.app.interrupts" in lines
    assert lines[-1] == "ModuleNotFoundError: No module named 'phy.frames'"
