"""The rules that keep the packages apart, checked on the source."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

from tests.release import survey

ROOT = Path(__file__).parents[1]
OUTSIDE_WORLD = {
    *("adi", "asyncio", "datetime", "iio", "io", "joblib", "logging", "matplotlib", "multiprocessing", "os"),
    *("pathlib", "pickle", "rich", "shutil", "sigmf", "socket", "subprocess", "tempfile", "time", "zmq"),
}
IO_CALLS = {"open", "print", "input", "np.fromfile", "np.load", "np.loadtxt", "np.memmap", "np.save"}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def imports_radios_or_loopback(tree):
    return set(imports(tree)) & {"radios", "loopback", "benchmarks", "tests"}


def imports_loopback(tree):
    return set(imports(tree)) & {"loopback", "benchmarks", "tests"}


def does_io(tree):
    calls = [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return set(imports(tree)) & OUTSIDE_WORLD | set(calls) & IO_CALLS


def reads_the_channel_table(tree):
    """`scenario.channel` by any path, or a dump of the whole scenario."""
    return {
        ast.unparse(node)
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in ("channel", "model_dump", "model_dump_json")
        and ast.unparse(node.value).lower().endswith("scenario")
    }


@pytest.mark.parametrize(
    ("package", "breaks_rule", "breach"),
    [
        ("phy", imports_radios_or_loopback, "def f():\n    from radios.errors import BadInputError"),
        ("radios", imports_loopback, "import loopback.air"),
        ("phy", does_io, "table = np.load('table.npy')"),
        ("radios/stations", does_io, "from time import monotonic"),
        ("radios/stations", reads_the_channel_table, "noise = self._scenario.channel.snr_db"),
    ],
)
def test_a_package_keeps_its_rule(package, breaks_rule, breach):
    assert breaks_rule(ast.parse(breach))
    files = sorted((ROOT / package).rglob("*.py"))
    found = {str(file.relative_to(ROOT)): breaks_rule(ast.parse(file.read_bytes())) for file in files}
    assert found
    assert {file: breaches for file, breaches in found.items() if breaches} == {}


def source():
    """Each module's syntax tree, by name."""
    files = (file for package in survey.PACKAGES for file in (ROOT / package).rglob("*.py"))
    return {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_bytes()) for file in files
    }


def import_circle(trees):
    """Among the modules and folders that share a parent, with imports inside functions counted too."""
    needs = defaultdict(set)
    for module, tree in trees.items():
        for name in dotted_imports(tree):
            candidates = (name, f"{name}.__init__", parent := name.rpartition(".")[0], f"{parent}.__init__")
            if target := next((each for each in candidates if each in trees), None):
                one, other = module.split("."), target.split(".")
                depth = next(index for index, part in enumerate(one) if part != other[index]) + 1
                needs[".".join(one[:depth])].add(".".join(other[:depth]))
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return None


def dotted_imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_modules_or_folders_import_each_other():
    trees = source()
    assert import_circle(trees) is None
    trees["radios.recordings.new"] = ast.parse("def f():\n    from radios.frontends.base import FrontEnd")
    assert import_circle(trees) == {"radios.recordings", "radios.frontends"}


def test_no_type_name_has_two_meanings():
    homes = defaultdict(list)
    for module, tree in source().items():
        for node in tree.body:
            name = node.name if isinstance(node, ast.ClassDef) else ast.unparse(node).partition(" = ")[0]
            if re.fullmatch(r"_?[A-Z][a-z]\w*", name):
                homes[name.lstrip("_")].append(module)
    assert homes["Air"] == ["loopback.air"]
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_the_tests_mirror_the_source():
    folders = {file.parent.relative_to(ROOT / "tests") for file in (ROOT / "tests").rglob("test_*.py")}
    mirrored = {each for each in folders if (ROOT / each).is_dir() or (ROOT / f"{each}.py").is_file()}
    assert folders - mirrored == {Path("release")}
