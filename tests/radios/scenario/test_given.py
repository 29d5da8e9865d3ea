"""Functions in place of names. `cell` runs text as a notebook does: in a `__main__` that no file holds."""

import importlib
import json
import os
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from phy.precoding import PowerControl, Scheme, cia, random_precoder
from radios.app.runner import check_plug_ins
from radios.errors import BadInputError
from radios.scenario import Scenario, load_scenario
from radios.scenario.fingerprint import fingerprint
from radios.scenario.knowledge import knowledge_from_settings
from radios.scenario.precoders import resolve_precoder

CELL = """
import dataclasses, functools
import numpy as np
LEVEL, WEIGHTS, UNUSED = 0.5, np.array([1.0, 2.0]), 7

@functools.cache
def first_sample():
    return 3

@dataclasses.dataclass
class Shape:
    width: int = 2
    @property
    def level(self):
        return LEVEL

def make(gain):
    def mine(knowledge, turn=1j, *, shape=Shape()):
        precoder = np.zeros((160, 1), complex)
        if knowledge.strategy in {"a", "b", "tdma"}:
            precoder[first_sample() :, 0][: shape.width] = [gain * turn * shape.level * w for w in WEIGHTS]
        return precoder
    return mine
mine = make(1.5)
"""


def cell(text, file="<cell 1>"):
    exec(compile(text, file, "exec"), names := {"__name__": "__main__"})
    return names


def given(function):
    return load_scenario("paper", {"small.precoder": function})


def sent(scenario):
    knowledge = knowledge_from_settings(scenario.air, scenario.macro, scenario.small)
    return resolve_precoder(scenario.small.precoder)(knowledge)[3:5, 0].tolist()


def refusal(action, *arguments):
    with pytest.raises(BadInputError) as caught:
        action(*arguments)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def scaled(knowledge, level):
    return np.full((160, 1), level)


def in_steps(knowledge):
    yield
    return scaled(knowledge, 0.25)


@pytest.mark.parametrize(
    ("function", "name", "level"),
    [
        (lambda knowledge: scaled(knowledge, 0.1), "lambda()", 0.1),
        (lambda knowledge, level=0.3: scaled(knowledge, level), "lambda(level=0.3)", 0.3),
        (partial(scaled, level=0.2), "scaled(level=0.2)", 0.2),
        (in_steps, "in_steps()", 0.25),
        (Scheme(partial(scaled, level=0.4), needs_macro_csi=False), "scaled(level=0.4)", 0.4),
    ],
)
def test_a_function_survives_overrides_and_pickle_and_is_stored_as_its_name(function, name, level):
    scenario = pickle.loads(pickle.dumps(load_scenario(given(function), ["small.cells=1"])))
    assert sent(scenario) == [level, level]
    assert scenario.small.precoder == given(function).small.precoder
    stored = scenario.model_dump(mode="json")["small"]["precoder"]
    assert (type(stored), stored, str(scenario.small.precoder)) == (str, name, name)


def test_a_function_never_passes_for_a_built_in_one():
    assert str(given(cia).small.precoder) == "cia()"
    careful = given(Scheme(random_precoder, upkeep=PowerControl)).small.precoder
    assert str(careful) == "random_precoder(upkeep=PowerControl)"
    assert resolve_precoder(careful).upkeep is PowerControl


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("gain * turn", "gain / turn"),
        ("turn=1j", "turn=-1j"),
        ("= 0.5", "= 0.25"),
        ("2.0]", "2.5]"),
        ("return 3", "return 4"),
        ("return LEVEL", "return -LEVEL"),
        ("make(1.5)", "make(1.5 + 1e-9)"),
        ('{"a", ', "{"),
    ],
)
def test_an_edit_makes_another_function_of_the_same_name(old, new):
    first, second = (given(cell(text)["mine"]) for text in (CELL, CELL.replace(old, new)))
    assert str(first.small.precoder) == str(second.small.precoder) == "mine(gain=1.5)"
    assert sent(first) != sent(second)
    assert first != second
    assert first.small.precoder != second.small.precoder
    assert fingerprint(first) != fingerprint(second)


def test_a_cell_that_has_only_moved_is_the_same_function():
    moved = cell("\n# a remark\n" + CELL.replace(", 7", ", 8"), "<cell 9>")
    assert given(moved["mine"]) == given(cell(CELL)["mine"])


def test_a_function_keeps_the_values_that_it_was_given_with():
    names = cell(CELL)
    first = given(names["mine"])
    assert sent(first) == [0.75j, 1.5j]
    names["LEVEL"] = 1.0
    second = given(names["mine"])
    assert (sent(second), sent(first)) == ([1.5j, 3j], [0.75j, 1.5j])


def test_another_process_runs_it_and_finds_the_same_fingerprint():
    scenario = given(cell(CELL)["mine"])
    script = f"""{CELL}
import pickle, sys
from tests.radios.scenario.test_given import fingerprint, given, sent
own = fingerprint(given(mine))
del first_sample, Shape, make, mine, LEVEL
print(own, sent(pickle.load(sys.stdin.buffer)))
"""
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(scenario), env=environment
    )
    assert printed.decode().strip() == f"{fingerprint(scenario)} [0.75j, 1.5j]"


def test_a_module_of_ones_own_travels_with_the_function(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    scenarios = []
    for level in ("0.5", "0.25"):
        (tmp_path / "own_module.py").write_text(CELL.replace("0.5", level))
        importlib.invalidate_caches()
        scenarios.append(given(cell("import own_module\nf = lambda known: own_module.mine(known)")["f"]))
        del sys.modules["own_module"]
    (tmp_path / "own_module.py").unlink()
    assert scenarios[0] != scenarios[1]
    assert list(map(sent, scenarios)) == [[0.75j, 1.5j], [0.375j, 0.75j]]


def test_a_stored_name_opens_and_asks_for_the_function(tmp_path):
    function = cell(CELL)["mine"]
    (tmp_path / "report.json").write_text(json.dumps({"scenario": given(function).model_dump(mode="json")}))
    stored = load_scenario(tmp_path / "report.json")
    assert stored != given(function) == load_scenario(stored, {"small.precoder": function})
    assert "pass the function again" in refusal(check_plug_ins, stored)


def test_a_function_that_cannot_travel_or_that_fails_gets_one_line():
    locked = cell("import threading\nLOCK = threading.Lock()\ndef mine(knowledge): return LOCK")["mine"]
    assert "'mine()' cannot be sent to another process (cannot pickle '_thread.lock'" in refusal(
        given, locked
    )
    failing = given(partial(cell("def mine(knowledge, by):\n    return 1 / by")["mine"], by=0))
    assert refusal(sent, failing).endswith("ZeroDivisionError: division by zero (in mine, line 2)")


@pytest.mark.parametrize(
    ("key", "file", "suffix"),
    [
        ("small.precoder", "mine.py", ":mine"),
        ("small.theta_table", "theta.json", ""),
        ("channel.model", "taps.csv", ""),
        ("channel.link_models.sbs0-mue0", "taps.csv", ""),
    ],
)
def test_the_fingerprint_follows_the_content_of_a_file(tmp_path, key, file, suffix):
    scenario, found = load_scenario("paper", {key: f"{tmp_path / file}{suffix}"}), []
    for content in (CELL, CELL.replace("0.5", "0.4"), CELL):
        (tmp_path / file).write_text(content)
        found.append(fingerprint(scenario))
    assert found[0] == found[2] != found[1] != fingerprint(Scenario())
