"""A report is still a dict, and IPython displays it as its table and figure."""

import base64
import copy
import json
import pickle
import re

import pytest
from IPython.core.formatters import DisplayFormatter

from radios.errors import BadInputError
from radios.files import write_json
from radios.report import load_report, merge_folder
from radios.report.display import RunReport

USER = {"format": 1, "frames": 8, "loss_db": 0.25, "goodput_bps": 1_234_000.0, "loss_note": "<b>"}


@pytest.fixture
def report(tmp_path):
    write_json(tmp_path / "mue0.json", USER)
    return merge_folder(tmp_path)


def test_it_is_the_dict_of_report_json(report, tmp_path):
    (tmp_path / "report.json").write_text(json.dumps(report))
    plain = json.loads((tmp_path / "report.json").read_text())
    for same in (load_report(tmp_path), pickle.loads(pickle.dumps(report)), copy.deepcopy(report)):
        assert (type(same), isinstance(same, dict), same, repr(same)) == (RunReport, True, plain, repr(plain))


def test_it_displays_as_its_table_and_figure(report, monkeypatch):
    monkeypatch.setattr("radios.report.figure.sinr_png", lambda report: b"\x89PNG")
    forms, _ = DisplayFormatter().format(report)
    cells = re.findall(r"<td.*?>(.*?)</td>", forms["text/html"])
    (line,) = (line for line in forms["text/plain"].splitlines() if line.startswith("mue0"))
    assert cells == line.split()
    assert {"0.25", "1234"} < set(cells)
    assert "mue0: &lt;b&gt;" in forms["text/html"]
    assert base64.b64decode(forms["image/png"]) == b"\x89PNG"
    assert f'src="data:image/png;base64,{forms["image/png"]}"' in forms["text/html"]


@pytest.mark.parametrize(("name", "module"), [("sinr", "figure"), ("idea", "idea"), ("timeline", "timeline")])
def test_each_figure_displays_and_saves(report, tmp_path, monkeypatch, name, module):
    monkeypatch.setattr(f"radios.report.{module}.{name}_png", lambda report: name.encode())
    report.figure(name).save(tmp_path / "saved.png")
    forms, _ = DisplayFormatter().format(report.figure(name))
    assert forms["image/png"] == (tmp_path / "saved.png").read_bytes() == name.encode()


def test_a_wrong_name_gets_the_right_ones(report):
    with pytest.raises(BadInputError, match="sinr, idea, timeline"):
        report.figure("spectrum")
