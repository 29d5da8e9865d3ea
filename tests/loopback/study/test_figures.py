"""The `figures` command, on few points and few draws."""

import csv
import json
from functools import partial
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from loopback.study import Setting, effort, point
from loopback.study import __main__ as commands
from loopback.study.effort import Axes, Effort
from loopback.study.figures import FIGURES, PaperFigures

FEW = Axes(snrs_db=(10,), gain_snrs_db=(10,), trainings=(0.12,), streams=(1, 3))
QUICK = "--out out --trials 2 --workers 1"
PLUG_IN = """
import numpy as np

def first_samples(knowledge):
    return np.eye(160, knowledge.streams, {shift}) * (knowledge.block_energy / knowledge.streams) ** 0.5
"""


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(commands, "PaperFigures", partial(PaperFigures, axes=FEW))


@pytest.fixture
def drawn(monkeypatch):
    """Each chart with its caption, by name, in place of its files."""
    charts = {}

    def keep(chart, folder, caption):
        charts[chart.name] = chart, " ".join(caption.split())

    monkeypatch.setattr(commands, "save_chart", keep)
    return charts


def row(name, curve):
    rows = csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines())
    (found,) = (each for each in rows if (each["rate"], each["curve"]) == ("logdet", curve))
    return float(found["value"]), int(found["theta"])


def index():
    return json.loads(Path("out/figures.json").read_text())


def sweeps(error):
    return [line.removesuffix(": 2 trials") for line in error.splitlines() if line.endswith(": 2 trials")]


def test_nine_figures_come_three_ways_and_one_alone_comes_out_the_same(study, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Figure, "get_layout_engine", lambda _: None)  # fitting the margins is half of the time
        assert study(f"figures {QUICK}")[0] == 0
    names = index()["figures"]
    assert len(set(names)) == 9
    assert index().keys() == {"format", "version", "seed", "trials", "precision", "base", "theta", "figures"}
    for name in names:
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")

    gain, streams = row("gain_alpha0", "CIA A, K = 4")
    both = point(Setting(cells=4, snr_db=10, streams=streams, alpha=0, training=0.12), 2)
    total = both.macro_rate.mean + both.small_rate_logdet.mean
    assert gain == pytest.approx(100 * (total / both.macro_alone_rate.mean - 1), rel=1e-4)
    share, streams = row("training_by_cells", "eta_p, K = 4")
    trained = point(Setting(cells=4, snr_db=10, streams=streams, training=0.12), 2)
    assert share == pytest.approx(trained.macro_rate.mean / trained.macro_alone_rate.mean, rel=1e-4)

    _, out, error = study("figures --only gain_alpha0 --out alone --trials 2 --workers 1")
    assert out == "alone/gain_alpha0.{png,pdf,csv}\n"
    assert sweeps(error) == ["rate by θ: A, K=4", "gain: K=4", "rate by θ: A, K=16", "gain: K=16"]
    assert Path("alone/gain_alpha0.csv").read_bytes() == Path("out/gain_alpha0.csv").read_bytes()


def test_a_figure_follows_the_scenario_and_says_what_it_is_of(study, drawn):
    keys = "--set small.precoder=blind --set channel.alpha=0.5 --set macro.users=1"
    status, _, error = study(f"figures bench-ideal --only rate_by_snr_k4 {keys} {QUICK}")
    assert (status, sweeps(error)) == (0, ["rate by θ: A, K=4", "rate by SNR: K=4"])
    chart, caption = drawn["rate_by_snr_k4"]
    together, in_turn = chart.curves[2:]
    world = {"model": "epa", "filter": "pluto", "profile": "lte", "macro_users": 1, "alpha": 0.5}
    cells = {"precoder": "blind", "receiver": "block", "power_db": 0, "streams": together.streams[0]}
    expected = point(Setting(snr_db=10, **world, **cells), 2).small_rate_logdet.mean
    assert together.samples.mean() == pytest.approx(expected)
    assert chart.title.endswith("\nblind precoder, block receiver, EPA channels")
    assert (together.label, in_turn.label) == (f"blind, θ ≤ {together.streams[0]}", "blind in TDMA")
    for fact in ("1 macro user,", "up to 0 dB", "pluto filters", "α = 0.5", "from 2 draws", "take turns"):
        assert fact in caption


def test_the_papers_values_mark_only_its_own_network(study, drawn):
    for keys, is_marked in [("--power-db 0", True), ("--set macro.users=1", False)]:
        study(f"figures --only gain_alpha1 {keys} {QUICK}")
        assert any(curve.published for curve in drawn["gain_alpha1"][0].curves) == is_marked


def test_no_share_is_given_of_no_rate(study, drawn):
    assert study(f"figures --only training_by_snr --set channel.model=flat {QUICK}")[0] == 0
    chart, caption = drawn["training_by_snr"]
    assert {curve.label[:3] for curve in chart.curves} == {"η_p"}
    assert "no rate" in caption


def test_the_index_keeps_each_figure_under_the_conditions_that_made_it(study, drawn):
    def listed():
        sets = [index(), *index().get("earlier", [])]
        return [(each["base"]["power_db"], each["figures"], list(each["theta"]["a"])) for each in sets]

    k4, k8 = "rate_by_snr_k4", "rate_by_snr_k8"
    Path("out").mkdir()
    Path("out/figures.json").write_text('{"format": 1, "figu')
    study(f"figures --only {k8} {QUICK}")
    study(f"figures --only {k4} {QUICK}")
    assert listed() == [(-6, [k4, k8], ["4", "8"])]
    study(f"figures --only {k4} --power-db 0 {QUICK}")
    assert listed() == [(0, [k4], ["4"]), (-6, [k8], ["4", "8"])]
    study(f"figures --only {k4} {QUICK}")
    assert listed() == [(-6, [k4, k8], ["4", "8"])]


def test_an_edited_plug_in_is_another_condition(study, drawn):
    for shift, name in [(0, "rate_by_snr_k4"), (-1, "rate_by_snr_k8")]:
        Path("mine.py").write_text(PLUG_IN.format(shift=shift))
        keys = "--set small.precoder=mine.py:first_samples --set macro.users=1 --set air.profile=lte"
        assert study(f"figures --only {name} {keys} {QUICK}")[0] == 0
    assert (index()["figures"], index()["earlier"][0]["figures"]) == (["rate_by_snr_k8"], ["rate_by_snr_k4"])
    assert drawn["rate_by_snr_k8"][0].curves[1].label == "first_samples in TDMA"


@pytest.mark.parametrize(("flags", "is_draft"), [("", True), ("--precision 0.5", False)])
def test_a_draft_stops_at_its_limit_of_draws(study, drawn, monkeypatch, flags, is_draft):
    monkeypatch.setattr(effort, "_FAST_PATH_DRAFT", Effort(FEW, {"theta": 1, "snr": 24}))
    monkeypatch.setattr("loopback.study.runner.FIRST_TRIALS", 7)
    _, _, error = study(f"figures --only rate_by_snr_k4 --set macro.users=1 --out out --workers 1 {flags}")
    assert f"from {6 if is_draft else 7} draws" in drawn["rate_by_snr_k4"][1]
    assert ("--full" in error) == index()["draft"] == is_draft


def test_keys_that_do_not_reach_a_figure_are_named(study, monkeypatch):
    monkeypatch.setattr(PaperFigures, "charts", lambda *_: [])
    keys = ["channel.snr_db=25", "small.cells=2", "channel.alpha=0.5", "channel.doppler_hz=5"]
    keys += ["macro.users=1", "small.leakage_db=-9", "channel.path_gain_db.sbs0-mue0=-3"]
    varied, alpha, ignored = study(f"figures {QUICK} --set {' --set '.join(keys)}")[2].splitlines()
    assert "their own small.cells, channel.snr_db:" in varied
    assert "gain_alpha1 and gain_alpha0" in alpha
    assert "leaves out channel.doppler_hz:" in ignored
    assert study(f"figures paper {QUICK}")[2] == ""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--only gain", ", ".join(FIGURES)),
        ("--power-db 0 --set small.power_db=-3", "leave one out"),
        ("--power-db 99", "from -60 to 30"),
        ("--set small.precoder=absent.py:mine", "absent.py"),
        ("--set small.receiver=Absent.py:mine", "Absent.py"),
        ("street --only rate_by_snr_k8", "rate_by_snr_k8 has 8 small cells"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(study, tmp_path, line, cause):
    status, out, error = study(f"figures {line}")
    assert (status, out, error.count("\n"), list(tmp_path.iterdir())) == (2, "", 1, [])
    assert cause in error


def test_help_lists_the_figures(study):
    text = study("figures --help")[1]
    assert all(name in text for name in FIGURES)
