"""idea.png, timeline.png, and the streams in sinr.png, from reports made by hand."""

import json

import pytest

from radios.errors import BadInputError
from radios.report import load_report, merge_folder
from radios.report.build import build_report, with_control
from radios.report.figure import sinr_figure
from radios.report.idea import idea_figure, share_outside_windows
from radios.report.timeline import STATE_COLOURS, timeline_figure
from radios.scenario import load_scenario
from radios.stations.history import Activity

FLAT = {"by_sample_db": [0.0] * 160, "by_frequency_db": [-1.0] * 160, "empty_subcarrier_share": 0.0}
PULSE = FLAT | {"by_sample_db": [-90.0] + [10.0] * 15 + [-90.0] * 144}
BAND = {"subcarriers": [1, 2], "macro_db": [0, 1], "quiet_noise_db": [-25, -24], "noise_db": [-25, -3]}
SYMBOLS = {"stream": 1, "data_i": [0.3], "data_q": [-0.9], "pilots_i": [0.7], "pilots_q": [0.7]}


def macro_user(worst_db=0.2, windows=(-1, 16), own=4):
    return {
        "frames": 10,
        "subcarriers": [1],
        "protected_windows": windows and list(windows),
        "loss_by_late_window_db": [4.0, 3.0, 2.0, worst_db],
        "loss_by_window_db": [0.1] * 17 + [20.0] * 14,
        "worst_window": own,
        "worst_window_loss_db": worst_db,
        "band_power": BAND,
    }


def report_of(*overrides, **results):
    return build_report(results, scenario=load_scenario("bench", overrides).model_dump(mode="json"))


def timeline(*runs, start_s=0.0, **curves):
    steps = {"states": list(runs[::2]), "state_steps": list(runs[1::2])}
    return {
        "timeline": {"start_s": start_s, "duration_s": 0.04 * sum(runs[1::2]), "step_s": 0.04}
        | steps
        | curves
    }


def texts(figure):
    return [text.get_text() for owner in (figure, *figure.axes) for text in owner.texts]


def curves(axes):
    return [line.get_xydata().tolist() for line in axes.lines]


@pytest.mark.parametrize(
    ("cell", "worst_db", "claim"),
    [
        (PULSE, 0.2, "99% of the small-cell energy misses the FFT windows: the macro loses 0.20 dB"),
        (FLAT, 0.2, "enters the FFT window, yet spares"),
        (PULSE, 9.0, "reaches the macro users' subcarriers: the macro loses 9.00 dB"),
        (None, 0.2, "With bounded CIA, the macro loses 0.20 dB"),
        (None, None, "the macro's loss was not measured"),
    ],
)
def test_the_ideas_headline_follows_the_measurements(cell, worst_db, claim):
    assert claim in texts(idea_figure(report_of(mue0=macro_user(worst_db), sbs0={"block_power": cell})))[0]


@pytest.mark.parametrize(("windows", "samples"), [((-1, 16), 15), ((2, 30), 4), (None, 32)])
def test_the_samples_that_no_protected_window_covers(windows, samples):
    report = report_of(mue0=macro_user(windows=windows), sbs0={"block_power": FLAT})
    assert share_outside_windows(report) == pytest.approx(samples / 160)


def test_the_idea_draws_each_window_where_it_lies_at_the_worst_users_loss():
    users = {"mue0": macro_user(0.2), "mue1": macro_user(0.6)}
    figure = idea_figure(report_of(mbs={"block_power": FLAT}, sbs0={"block_power": PULSE}, **users))
    in_time, _, losses, heard = figure.axes
    assert [[db for _, db in curve] for curve in curves(in_time)[:2]] == [
        PULSE["by_sample_db"],
        FLAT["by_sample_db"],
    ]
    assert [(shade.get_x(), shade.get_width()) for shade in in_time.patches] == [(16, 145)]
    spared, others = ([line.tolist() for line in each.get_segments()] for each in losses.collections)
    assert (len(spared), spared[0], spared[-1]) == (18, [[33, 0.6], [161, 0.6]], [[16, 0.1], [144, 0.1]])
    assert (len(others), others[-1]) == (17, [[2, 20], [130, 20]])
    assert "MUE 1" in heard.get_title()
    assert [[1, -25], [2, -3]] in curves(heard)


def test_what_is_missing_is_said():
    assert "No base station's file has recorded it." in texts(idea_figure(build_report({"sue0": {}})))
    assert texts(idea_figure(report_of("small.cells=0", mue0=macro_user())))[0] == "The macro cell alone"
    assert texts(timeline_figure(build_report({"mue0": {}})))[0] == "No timeline"


def test_the_timeline_lays_stations_side_by_side_and_names_the_outage():
    goodput_bps = [0, 0, 4e5, 8e5, 0, 0, 8e5, 8e5]
    user = timeline(
        "searching", 2, "measuring", 2, "macro lost", 1, "searching", 1, "measuring", 2, start_s=0.98
    )
    user["timeline"] |= {"goodput_bps": goodput_bps, "sinr_db": [None, None, 9, 9, None, None, 9, 9]}
    never = timeline("searching", 9, start_s=None) | {"failure": "no cell found"}
    figure = timeline_figure(report_of(mbs=timeline("sending", 40, start_s=-0.02), mue0=user, sbs0=never))
    assert texts(figure)[0] == "sbs0 never got to work; 1 outage at mue0, from 1.16 to 1.24 s"
    assert "repeats every 10.24 s" in texts(figure)[2]
    _, goodput, lanes = figure.axes
    assert list(goodput.lines[0].get_ydata()) == [0, 200, 600, 400, 0, 400, 800]
    assert goodput.lines[0].get_xdata()[4] == pytest.approx(1.2)
    assert len(lanes.collections[0].get_paths()) == 8  # mue0 finished, and sbs0 did not


def test_every_state_has_a_colour():
    assert STATE_COLOURS.keys() == {activity.label for activity in Activity} | {"finished"}


@pytest.mark.parametrize("users", [1, 2, 5])
def test_a_user_with_nothing_on_its_subcarriers_is_drawn_by_its_streams(users):
    user = {"frames": 9, "subcarriers": [1], "stream_sinr_db": [30.0, 12.0, None], "constellation": SYMBOLS}
    streams, symbols = sinr_figure(report_of(**{f"sue{index}": user for index in range(users)})).axes
    tops_db = [bar.get_y() + bar.get_height() for bar in streams.patches]
    assert (tops_db or list(streams.lines[0].get_ydata()))[:2] == [30, 12]
    assert curves(symbols) == [[[0.3, -0.9]], [[0.7, 0.7]]]
    assert symbols.get_title() == "SUE 0, stream 2"


def test_the_control_is_kept_without_its_pictures():
    run = report_of(mue0=macro_user() | timeline("measuring", 1))
    assert run["mue"][0].keys() - with_control(run, run)["control"]["mue"][0].keys() == {
        "timeline",
        "band_power",
    }


@pytest.mark.parametrize(
    ("name", "fields", "named"),
    [
        ("mbs", {"block_power": FLAT | {"by_sample_db": [0.0]}}, "block_power.by_sample_db"),
        ("sbs0", {"block_power": FLAT | {"by_sample_db": [1e300] * 160}}, "block_power.by_sample_db.0"),
        ("sbs0", {"timeline": []}, "timeline"),
        ("mue0", timeline("measuring", 2, sinr_db=[1.0]), "sinr_db needs a value for each of the 2 steps"),
        ("mue0", timeline("measuring", 2, step_s=0), "timeline.step_s"),
        ("mue0", timeline("measuring", 2, "silent"), "differ in length"),
        ("mue0", {"band_power": BAND | {"noise_db": [1.0]}}, "noise_db and subcarriers differ"),
        ("sue0", {"constellation": SYMBOLS | {"data_q": []}}, "data_q and data_i differ"),
    ],
)
def test_a_bad_field_is_named_in_a_station_file_and_in_a_report(tmp_path, name, fields, named):
    (tmp_path / f"{name}.json").write_text(json.dumps({"format": 1} | fields))
    with pytest.raises(BadInputError, match=rf"{name}\.json: .*{named}"):
        merge_folder(tmp_path)
    (tmp_path / "report.json").write_text(json.dumps(build_report({name: fields})))
    with pytest.raises(BadInputError, match=rf"report\.json: .*{named}"):
        load_report(tmp_path)
