import fcntl
import gc
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """The release's tests go first. At the end, one worker would stand idle while another ran the release."""
    items.sort(key=lambda item: not item.path.is_relative_to(ROOT / "tests/release"))


def pytest_collection_finish():
    """As a station does: the modules are no garbage, and a frame makes many objects and hardly any cycles."""
    gc.freeze()
    gc.set_threshold(50_000)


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


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Fills a folder for all of pytest's workers to share."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def made(name, fill):
        folder, finished = shared / name, shared / f"{name}.finished"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not finished.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                finished.touch()
        return folder

    return made


@pytest.fixture
def follow(made_once, monkeypatch, capsys):
    """Follows a page's sections as a reader would, and returns the figures that their Python prints.

    The release's page and today's are followed once where their code is the same to the letter.
    """

    def sections(page, *headings):
        texts = [page.read_text("utf-8").split(f"# {each}\n")[1].split("\n##")[0] for each in headings]
        blocks = [block for text in texts for block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)]

        def work_through(folder):
            monkeypatch.chdir(folder)
            printed = ""
            for language, code in blocks:
                if saved := re.match(r"# (\w+\.\w+)\n", code):
                    Path(saved[1]).write_text(code, encoding="utf-8")
                elif language == "python":
                    exec(code, {})
                    printed = capsys.readouterr().out
                elif language == "text":
                    assert printed == code
                else:
                    run_commands(code)
            (folder / "printed").write_text(printed, encoding="utf-8")

        folder = made_once(f"tutorial-{hashlib.sha256(repr(blocks).encode()).hexdigest()[:16]}", work_through)
        return [float(each) for each in re.findall(r"-?\d+\.\d+", (folder / "printed").read_text("utf-8"))]

    return sections


def run_commands(code):
    for line in code.splitlines():
        command = [sys.executable, *shlex.split(line.removeprefix("python "))]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=600)
        assert done.returncode == 0, done.stderr
