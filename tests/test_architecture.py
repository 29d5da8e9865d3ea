"""The rules that keep the packages apart, checked on the source."""

import ast
from pathlib import Path

import pytest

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
        ("radios", imports_loopback, "import loopback.emulator"),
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
