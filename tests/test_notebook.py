"""docs/tour.ipynb, unchanged, in a real kernel. What it displays must bear out what it says."""

import asyncio
import base64
import io
import os
import re
from collections import defaultdict
from pathlib import Path

import nbformat
import psutil
import pytest
from matplotlib.image import imread
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
TOUR = ROOT / "docs/tour.ipynb"
PATIENCE_S = 300  # for a loaded machine that has yet to compile


class Browser(NotebookClient):
    """Keeps each state of a cell's progress bar, and presses Stop once an endless run is on the air."""

    def __init__(self, notebook, folder):
        super().__init__(notebook, timeout=PATIENCE_S, resources={"metadata": {"path": folder}})
        self.bars, self.interrupted = defaultdict(list), []

    def process_message(self, message, cell, index):
        forms = message["content"].get("data", {})
        if "<progress" in forms.get("text/html", ""):
            self.bars[cell.id].append((message["header"]["date"].timestamp(), forms["text/plain"]))
            if "of 1000000 frames" in forms["text/plain"] and not self.interrupted:
                self.interrupted = self.processes()
                self._stopping = asyncio.ensure_future(self.km.interrupt_kernel())
        return super().process_message(message, cell, index)

    def processes(self):
        return psutil.Process(self.km.provisioner.pid).children(recursive=True)

    def type_in(self, code, **metadata):
        self.nb.cells.append(cell := nbformat.v4.new_code_cell(code, metadata=metadata))
        return self.execute_cell(cell, len(self.nb.cells) - 1)

    def value_of(self, expression):
        return eval(shown(self.type_in(expression))["text/plain"])


def shown(cell):
    """The forms of its result. All else that is left in the cell is an emptied progress bar."""
    *bars, result = cell.outputs
    assert [bar.get("data") for bar in bars] in ([], [{"text/plain": "", "text/html": ""}])
    return result.data


def is_a_figure(png):
    pixels = imread(io.BytesIO(base64.b64decode(png)))
    return pixels.shape[1] > 1000 and pixels[..., :3].std(axis=-1).mean() > 0.001  # it has colour


def test_it_is_stored_without_outputs():
    notebook = nbformat.read(TOUR, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.fixture
def browser(tmp_path):
    # ipykernel would notice pytest, and keep what other processes print out of the cells.
    environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    environment |= {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path / "ipython")}
    environment["LOKY_MAX_CPU_COUNT"] = "1"  # each worker of a sweep takes seconds to start
    (tmp_path / "work").mkdir()
    client = Browser(nbformat.read(TOUR, 4), tmp_path / "work")
    client.km = client.create_kernel_manager()
    client.km.kernel_spec_manager.kernel_dirs = []  # so that python3 is this interpreter
    with client.setup_kernel(env=environment, cleanup_kc=True):
        yield client


def test_the_tour_shows_what_it_says_and_a_run_can_be_stopped(browser, tmp_path):
    for index, cell in enumerate(list(browser.nb.cells)):
        if cell.id == "pandas":
            assert browser.value_of("{'pandas', 'ipywidgets'} & __import__('sys').modules.keys()") == set()
        browser.execute_cell(cell, index)
    cells = {cell.id: cell for cell in browser.nb.cells}
    check_displays(cells)
    check_progress(browser.bars)
    check_prose(browser, cells)
    assert list((tmp_path / "work").iterdir()) == []
    check_stopping(browser)
    cell = browser.type_in("sweep('bench', {'small.cells': [1, 99]})", tags=["raises-exception"])
    (line,) = cell.outputs[0].traceback
    assert line.startswith("BadInputError: at small.cells = 99")


def check_displays(cells):
    outputs = [output for cell in cells.values() for output in cell.get("outputs", ())]
    assert [each for each in outputs if each.output_type == "error" or each.get("name") == "stderr"] == []
    figures = {name: shown(cells[name])["image/png"] for name in ("run", "report", "run-own", "sweep")}
    assert all(map(is_a_figure, figures.values()))
    assert len(set(figures.values())) == len(figures)
    for name in ("report", "sweep"):
        forms = shown(cells[name])
        assert all(part in forms["text/html"] for part in ("<table", "kbit/s", figures[name].strip()))
        assert "kbit/s" in forms["text/plain"]
    assert 'class="dataframe"' in shown(cells["pandas"])["text/html"]


def check_progress(bars):
    assert bars.keys() == {"run", "run-own", "sweep"}
    assert bars["run"][0][1].startswith("loading")
    assert any(text.startswith("bounded") for _, text in bars["run"])
    assert any("of 12 runs" in text for _, text in bars["sweep"])
    for states in bars.values():
        assert len(states) <= 5 + 3 * (states[-1][0] - states[0][0])  # a few a second


def check_prose(browser, cells):
    loss_db = float(re.search(r"-1 to 16: (\S+)", shown(cells["report"])["text/plain"])[1])
    assert loss_db < 0.5
    assert browser.value_of("float(report.to_pandas().set_index('station').goodput_bps.sue0)") > 300e3

    printed = "".join(output.text for output in cells["point"].outputs)
    rate, loss_db, own_rate, own_loss_db = map(float, re.findall(r"\d+\.\d+", printed))
    assert 0 < own_rate < rate
    assert loss_db < 0.5 < 3 < own_loss_db

    user = browser.value_of("{key: value for key, value in mine['mue'][0].items() if 'loss_db' in key}")
    assert user["loss_db"] < 0.5 < 3 < user["worst_window_loss_db"]
    assert browser.value_of("mine['mue'][0]['worst_window']") == -1

    lines = shown(cells["pandas"])["text/plain"].splitlines()[2:]
    powers_db, bounded_db, own_db = zip(*(map(float, line.split()) for line in lines), strict=True)
    assert powers_db == (-20, -10, 0)
    assert max(*bounded_db, own_db[0]) < 1 < 3 < own_db[2]
    own = "rows[(rows.station == 'sue0') & (rows['small.precoder'] != 'bounded')]"
    low, _, high = browser.value_of(f"{own}.groupby('small.power_db').goodput_bps.mean().tolist()")
    assert 0 < low < high / 2


def check_stopping(browser):
    idle = set(browser.processes())  # the sweep's workers may stay for another
    cell = browser.type_in("loopback.run('bench', frames=10**6, overrides=quick)", tags=["raises-exception"])
    assert cell.outputs[-1].ename == "KeyboardInterrupt"
    assert len(started := set(browser.interrupted) - idle) > 1
    assert [process for process in started if process.is_running()] == []
    assert browser.value_of("len(report['mue'])") == 1
