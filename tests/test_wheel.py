"""The wheel, built without a network and used outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
USE = """
import runpy
import radios
from radios.app.runner import check_plug_ins
from radios.scenario.load import find_scenario, load_scenario

print(radios.__file__)
for name in ("paper", "bench", "pluto"):
    print(find_scenario(name))
    check_plug_ins(load_scenario(name))  # reads the θ table
runpy.run_module("loopback", run_name="__main__")
"""


def test_the_wheel_holds_all_the_source_and_the_configs_and_works_from_any_folder(tmp_path):
    (built,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    with zipfile.ZipFile(built) as wheel:
        wheel.extractall(site)
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    source = [file for top in ("phy", "radios", "loopback") for file in (ROOT / top).rglob("*")]
    expected = {str(file.relative_to(ROOT)) for file in source if file.suffix in (".py", ".typed")}
    assert held == expected | {f"radios/configs/{file.name}" for file in (ROOT / "configs").iterdir()}

    command = [sys.executable, "-c", USE, "bench", "--set", "macro.users=7"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    used = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert [Path(line).is_relative_to(site) for line in used.stdout.splitlines()] == [True] * 4, used.stderr
    assert (used.returncode, 'air.profile = "lte"' in used.stderr) == (2, True)
