"""What users import is documented, the examples run, and the paper's equations stand where the docs say."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
from pathlib import Path

import pytest

from radios.errors import RunFailedError
from radios.frontends.pluto.library import load_adi
from tests.release import survey

ROOT = Path(__file__).parents[1]
# --help is theirs
COMMAND_FUNCTIONS = {"loopback.serve:serve", "radios.check:check", "radios.decode:decode", "radios.scan:scan"}


def has_examples(module):
    file = ROOT / module.replace(".", "/")
    return ">>> " in (file / "__init__.py" if file.is_dir() else file.with_suffix(".py")).read_text("utf-8")


@pytest.mark.parametrize("module", list(filter(has_examples, survey.modules(ROOT))))
def test_the_examples_run(module, tmp_path, monkeypatch):
    if module.startswith("radios.frontends.pluto") and not os.environ.get("CIA_LINK_REQUIRE_LIBIIO"):
        try:
            load_adi()
        except RunFailedError as error:
            pytest.skip(str(error))
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)


def gaps(thing):
    """What its docstring lacks."""
    text = inspect.cleandoc(thing.__doc__ or "")
    described = {name for names in re.findall(r"(?m)^    ([\w, ]+): ", text) for name in names.split(", ")}
    members = survey.interface(thing)
    parameters = [name for name, *_ in members.get("") or members.get("__init__") or ()]
    parameters += getattr(thing, "_fields", ())
    if not getattr(thing, "_is_protocol", False):
        yield from (name for name in parameters if name not in {"self", *described} and name[0] != "_")
    if inspect.isfunction(thing) and thing.__annotations__.get("return") and "Returns:" not in text:
        yield "Returns"
    if ">>> " not in text:
        yield "Examples"


def test_what_users_import_has_parameters_returns_and_an_example():
    def bare(samples) -> int:
        """Counts."""

    assert list(gaps(bare)) == ["samples", "Returns", "Examples"]
    things = {name: survey.resolve(name) for name in set(survey.offered_names(ROOT)) - COMMAND_FUNCTIONS}
    assert {"loopback:Network", "loopback:Air", "phy.channels:Link"} <= things.keys()
    found = {name: list(gaps(thing)) for name, thing in things.items() if survey.interface(thing)}
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_each_equation_is_stated_by_the_function_that_the_docs_name():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (\(\d+\).*?|Algorithm 1|Section V-B) \|.*\| `([\w.]+)` \|$", page)
    assert len(rows) > 15
    for numbers, name in rows:
        text = " ".join(pkgutil.resolve_name(name).__doc__.split())
        assert all(number in text for number in re.findall(r"\(\d+\)", numbers) or [numbers[1:]]), name
        assert re.search(r"\[.+\]", text), f"{name} gives no shape"
