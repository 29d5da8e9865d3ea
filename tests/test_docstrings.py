"""The docstrings' examples run."""

import doctest
import importlib
from pathlib import Path

import pytest

from tests.release import survey

ROOT = Path(__file__).parents[1]
MODULES = survey.modules(ROOT)


def has_examples(module):
    file = ROOT / module.replace(".", "/")
    return ">>> " in (file / "__init__.py" if file.is_dir() else file.with_suffix(".py")).read_text("utf-8")


@pytest.mark.parametrize("module", list(filter(has_examples, MODULES)))
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)
