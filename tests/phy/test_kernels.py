"""The kernel cache, in fresh interpreters on copies of the source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FILES = {
    "constants.py": "import numpy as np\nSCALE = 2\nTABLE = np.array([10])\nOFFSET = 100\n",
    "helper.py": "from choice import kernel\n@kernel\ndef bonus():\n    return 1000\n",
    "own.py": """import constants
from choice import kernel
from constants import SCALE, TABLE
from helper import bonus
@kernel
def total():
    def nested():
        return TABLE[0]
    return SCALE + nested() + constants.OFFSET + bonus() + 10000
""",
}
PRINT_TOTAL = "from own import total; print(total(), len(total.stats.cache_hits))"
PRINT_GUARD = """
import numpy as np
from phy.sync.clock import _guard_mean
samples = np.zeros(9600, np.complex64)
samples[22 * 160] = 1
print(_guard_mean(samples) != 0)
"""
# Added to a copy's phy/kernels.py. Each kernel still finds nowhere to write, but most then borrow the
# checkout's machine code. The scrambler's, in the stations, and the mixer's, in the emulator, are compiled.
BORROW = f"""
from types import FunctionType
without_borrowing = kernel
def kernel(function):
    compiled = without_borrowing(function)
    assert uncached[-1] == function.__name__
    if function.__module__ not in ("phy.coding.scrambling", "phy.channels.mixing"):
        file = {str(ROOT)!r} + "/" + function.__module__.replace(".", "/") + ".py"
        twin = FunctionType(function.__code__.replace(co_filename=file), function.__globals__)
        twin.__defaults__ = function.__defaults__
        compiled._cache = _Cache(twin)
    return compiled
"""


def python(folder, *arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | variables
    ran = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    return ran.stdout.decode().strip(), ran.stderr.decode().splitlines()


def edit(file, old, new):
    """With its size and its time kept, as an upgrade by a reproducible build leaves them."""
    before, text = file.stat(), file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new), "utf-8")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def write_project(folder, choice):
    for name, text in (FILES | {"choice.py": choice}).items():
        (folder / name).write_text(text)


def copy_source(folder):
    for package in ("phy", "radios", "loopback", "configs"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))


def test_a_kernel_is_kept_until_anything_in_it_changes(tmp_path):
    write_project(tmp_path, "from phy.kernels import kernel")
    assert [python(tmp_path, "-c", PRINT_TOTAL)[0] for _ in range(2)] == ["11112 0", "11112 1"]
    for name, old, new, total in [
        ("constants.py", "SCALE = 2", "SCALE = 3", 11113),
        ("constants.py", "[10]", "[20]", 11123),
        ("constants.py", "OFFSET = 100", "OFFSET = 200", 11223),
        ("helper.py", "1000", "2000", 12223),
        ("own.py", "10000", "20000", 22223),
    ]:
        edit(tmp_path / name, old, new)
        assert python(tmp_path, "-c", PRINT_TOTAL)[0] == f"{total} 0"


def test_numbas_own_cache_would_go_stale(tmp_path):
    write_project(tmp_path, "import numba\nkernel = numba.njit(cache=True)")
    python(tmp_path, "-c", PRINT_TOTAL)
    edit(tmp_path / "constants.py", "SCALE = 2", "SCALE = 3")
    assert python(tmp_path, "-c", PRINT_TOTAL)[0] == "11112 1"


def test_a_clock_follows_the_frames_guard(tmp_path):
    copy_source(tmp_path)
    assert python(tmp_path, "-c", PRINT_GUARD)[0] == "False"
    edit(tmp_path / "phy/waveform/frame.py", "20 * BLOCK_SAMPLES + 64", "21 * BLOCK_SAMPLES + 64")
    assert python(tmp_path, "-c", PRINT_GUARD)[0] == "True"


def test_a_kernel_follows_the_vector_instructions_that_it_is_built_from(tmp_path):
    copy_source(tmp_path)
    (tmp_path / "own.py").write_text("""from phy.coding.simd import load, store
from phy.kernels import kernel
@kernel
def double(values):
    store(values, 0, load(values, 0) + load(values, 0))
    return values[0]
""")
    script = "import numpy, own; print(own.double(numpy.full(16, 7, numpy.int16)))"
    assert python(tmp_path, "-c", script)[0] == "14"
    edit(tmp_path / "phy/coding/simd.py", 'operator.add, "sadd.sat"', 'operator.add, "ssub.sat"')
    assert python(tmp_path, "-c", script)[0] == "0"


def test_every_kernel_of_a_station_is_loaded_and_not_compiled_by_the_next_process():
    from radios.stations import warm_up

    script = """
import gc, numba
from radios.stations import warm_up
warm_up()
stats = [each.stats for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
ours = [each for each in stats if each.cache_path]
print(sum(len(each.cache_hits) for each in ours), sum(len(each.cache_misses) for each in ours))
"""
    warm_up()
    hits, misses = map(int, python(ROOT, "-c", script, **os.environ)[0].split())
    assert (hits > 15, misses) == (True, 0)


def test_after_warming_up_only_the_emulator_has_kernels_left_to_load():
    script = """
import gc, numba, loopback, radios.scenario, radios.stations
radios.stations.warm_up()
network = loopback.Network(radios.scenario.load_scenario("bench", ["macro.settle_frames=10"]), frames=2)
kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
def loaded():
    return sum(len(each.overloads) for each in kernels)
at_first, by_stations = loaded(), 0
while not all(network.stations[user].done for user in ("mue0", "sue0")):
    heard = network.air.step()
    before = loaded()
    sent = {name: network.stations[name].process(samples) for name, samples in heard.items()}
    by_stations += loaded() - before
    for name, samples in sent.items():
        network.air.transmit(name, samples)
print(by_stations, loaded() > at_first)
"""
    assert python(ROOT, "-c", script, **os.environ)[0] == "0 True"


@pytest.fixture
def nowhere_to_write(tmp_path):
    """Files stand where the folders would go, which stops root too. Returns the environment."""
    copy_source(tmp_path)
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    return dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"], str(tmp_path / "home")
    )


def test_with_nowhere_to_write_help_comes_with_one_warning(tmp_path, nowhere_to_write):
    printed, (warning,) = python(tmp_path, "-m", "radios.mbs", "--help", **nowhere_to_write)
    assert "--radio" in printed
    assert "NUMBA_CACHE_DIR" in warning
    advised = nowhere_to_write | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(tmp_path, "-m", "radios.mbs", "--help", **advised)[1] == []


def test_with_nowhere_to_write_a_network_runs_with_one_warning(tmp_path, nowhere_to_write):
    with (tmp_path / "phy/kernels.py").open("a", encoding="utf-8") as kernels:
        kernels.write(BORROW)
    arguments = ["-m", "loopback", "bench", "--frames", "16", "--out", "run"]
    printed, lines = python(tmp_path, *arguments, **nowhere_to_write)
    assert "Macro loss" in printed
    (warning,) = (
        line for line in lines if not line.startswith(("loading:", "bounded:", "writing:", "Wrote"))
    )
    assert "NUMBA_CACHE_DIR" in warning
