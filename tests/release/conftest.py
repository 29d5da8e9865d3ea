"""The release, taken out of git history and run beside today's code."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RELEASE = "12b045a"
HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def release(made_once):
    """Its tree."""

    def check_out(folder):
        if not shutil.which("git"):
            pytest.skip(f"the release {RELEASE} is taken from git history, and git is not installed")
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parents[1], capture_output=True)
        if archive.returncode:
            pytest.skip(f"the release {RELEASE} is not in this copy's git history: use a full clone")
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)

    return made_once("release", check_out)


def run_with(tree, script, folder):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, HERE / script, tree]
    ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture(scope="session")
def offered(release):
    """Its modules, names and flags."""
    return json.loads(run_with(release, "survey.py", release))


@pytest.fixture(scope="session")
def stored(release, made_once):
    """The folder of files that it wrote. Copy what you mean to change."""
    return made_once("stored", lambda folder: run_with(release, "store.py", folder))
