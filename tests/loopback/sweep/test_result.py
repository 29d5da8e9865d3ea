"""The summary, the table and the figure, on rows whose statistics are known."""

import json

import numpy as np
import pytest
import scipy.stats

from loopback.sweep import SweepResult, load_sweep
from loopback.sweep.figure import render
from radios.errors import BadInputError

POWERS_DB, PRECODERS, SEEDS = (0, -20, -10), ("bounded", "blind"), 4


@pytest.fixture
def drawn(rng):
    """[power, precoder, seed, user]"""
    return rng.uniform(1, 2, (len(POWERS_DB), len(PRECODERS), SEEDS, 2))


@pytest.fixture
def result(plan, drawn):
    rows = []
    for power, precoder, seed in np.ndindex(drawn.shape[:3]):
        run = {"small.power_db": POWERS_DB[power], "small.precoder": PRECODERS[precoder], "seed": seed}
        users = list(enumerate(drawn[power, precoder, seed].tolist()))
        rows += [
            run | {"station": f"mue{n}", "worst_window_loss_db": x, "goodput_bps": 9e9} for n, x in users
        ]
        rows += [run | {"station": f"sue{n}", "goodput_bps": 1e5 * x, "rate_logdet": x} for n, x in users]
    return SweepResult(
        plan({"small.power_db": POWERS_DB, "small.precoder": PRECODERS}, seeds=SEEDS).record, rows
    )


def interval(samples):
    return scipy.stats.ttest_1samp(samples, 0, axis=-1).confidence_interval(0.95)


def test_the_intervals_are_students_over_seeds_of_the_worst_loss_and_the_mean_goodput(result, drawn):
    for name, by_seed in {"loss": drawn.max(axis=-1), "goodput": 100 * drawn.mean(axis=-1)}.items():
        rows = [row for row in result.summary if row["quantity"] == name]
        expected = by_seed.mean(axis=-1), *interval(by_seed), by_seed.min(axis=-1), by_seed.max(axis=-1)
        for column, values in zip(["mean", "low_95", "high_95", "least", "most"], expected, strict=True):
            np.testing.assert_allclose([row[column] for row in rows], values.ravel())


def test_the_figure_has_a_line_for_each_value_of_the_second_key(result, drawn):
    figure = result.figure()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(PRECODERS)
    rising = drawn[np.argsort(POWERS_DB)]
    panels = rising.max(axis=-1), 100 * rising.mean(axis=-1), rising.mean(axis=-1)
    for axes, by_seed, unit in zip(figure.axes, panels, ["(dB)", "(kbit/s)", "(bit/s/Hz)"], strict=True):
        assert axes.get_ylabel().endswith(unit)
        for (line, _, (bars,)), samples in zip(axes.containers, by_seed.swapaxes(0, 1), strict=True):
            np.testing.assert_allclose(line.get_xydata().T, [sorted(POWERS_DB), samples.mean(axis=-1)])
            np.testing.assert_allclose(np.array(bars.get_segments())[..., 1].T, interval(samples))
    assert b"/Type3" not in render(figure, "pdf")


def test_a_seed_that_lacks_a_user_is_left_out_and_that_is_said(result, drawn):
    assert "[3]" not in repr(result)
    result.rows[0] |= {"worst_window_loss_db": None, "failure": "it never locked"}
    loss = result.summary[0]
    assert (loss["seeds"], loss["mean"]) == (3, pytest.approx(drawn[0, 0, 1:].max(axis=-1).mean()))
    assert "[3]" in repr(result)
    assert "1 × it never locked" in repr(result)
    caption = " ".join(result.figure().get_supxlabel().split())
    assert "Hollow" in caption
    assert "1 of 24 runs failed" in caption


def test_a_notebook_gets_the_figure_the_table_and_a_data_frame(result):
    page = result.showing("macro_goodput")._repr_mimebundle_()["text/html"]
    assert "<img" in page
    assert "9000000 ± 0" in page
    pytest.importorskip("pandas", reason="install the notebook extra")
    assert result.to_pandas().groupby("station")["goodput_bps"].size().tolist() == [24] * 4


@pytest.fixture
def stored(tmp_path):
    """Format 1, to the letter."""
    record = {"format": 1, "version": "0.1.0", "name": "bench", "over": ["case"], "overrides": {}, "seed": 0}
    record |= {
        "seeds": 1,
        "frames": 8,
        "front_ends": ["zmq"],
        "compare": False,
        "show": ["rate"],
        "scenario": {},
    }
    (tmp_path / "sweep.json").write_text(json.dumps(record))
    (tmp_path / "sweep.csv").write_text("case,seed,station,rate_logdet,failure\r\n'-1 to 6,0,sue0,0.5,\r\n")
    return tmp_path


def test_a_stored_sweep_opens_and_draws(stored):
    result = load_sweep(stored / "sweep.csv")
    assert result.rows == [
        {"case": "-1 to 6", "seed": 0, "station": "sue0", "rate_logdet": 0.5, "failure": None}
    ]
    assert "One seed gives no interval" in repr(result)
    assert [text.get_text() for text in result.figure().axes[0].get_yticklabels()] == ["-1 to 6"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("sweep.json", '{"format": 2}', "has format 2"),
        ("sweep.json", "[", "run the sweep again"),
        ("sweep.csv", "case,seed,station\n1,2", "run the sweep again"),
        ("sweep.csv", "other,seed,station\n1,2,sue0", "don't match"),
    ],
)
def test_a_damaged_or_later_sweep_is_refused(stored, name, text, message):
    (stored / name).write_text(text)
    with pytest.raises(BadInputError, match=message):
        load_sweep(stored)
