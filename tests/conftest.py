import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be capped)

    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2013)


@pytest.fixture(scope="session")
def outside_data():
    folder = os.environ.get("CIA_LINK_TEST_DATA")
    if not folder:
        pytest.skip("set CIA_LINK_TEST_DATA to the folder of outside reference data")
    return Path(folder)


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Follows a page's sections as a reader would, and returns the figures that their Python prints."""
    monkeypatch.chdir(tmp_path)

    def sections(page, *headings):
        printed = ""
        for heading in headings:
            section = page.read_text("utf-8").split(f"# {heading}\n")[1].split("\n##")[0]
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
