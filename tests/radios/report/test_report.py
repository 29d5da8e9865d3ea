import csv
import json
import os
import sys

import pytest
from rich.console import Console

from radios.cli import run_command
from radios.errors import BadInputError, RunFailedError
from radios.files import write_json
from radios.report import load_report, merge_folder
from radios.report.__main__ import main
from radios.report.build import build_report, isolation, with_control
from radios.report.figure import sinr_figure
from radios.report.folder import sinr_csv
from radios.report.table import print_station, print_table
from radios.scenario import load_scenario


def scenario(*overrides):
    return load_scenario("bench", overrides).model_dump(mode="json")


def macro_user(index=0, **fields):
    return {
        "format": 1,
        "id": index,
        "frames": 10,
        "subcarriers": [3 * index + 1, 3 * index + 2, 3 * index + 3],
        "sinr_db": [20.0, None, 22.0],
        "quiet_sinr_db": [20.5, 21.0, 22.5],
        "loss_db": 0.5,
        "loss_error_db": 0.09,
        "goodput_bps": 1234e3,
        "quiet_goodput_bps": 1250e3,
        "normal_goodput_bps": 1231e3,
        "block_error_rate": 0.031,
        "interference_over_noise": 0.1,
        "interference_over_noise_error": 0.01,
        "timing": {"opaque": 1},
    } | fields


def small_user(index=0):
    curves = {"subcarriers": [1, 2], "sinr_db": [-9.0, -7.0], "streams": 2, "stream_sinr_db": [14.0, 12.0]}
    return {"format": 1, "id": index, "frames": 9, "rate_logdet": 0.93, "goodput_bps": 612e3} | curves


def fill(folder, **results):
    folder.mkdir(exist_ok=True)
    for name, result in results.items():
        write_json(folder / f"{name}.json", result)
    return folder


def table_of(report):
    console = Console(width=80, markup=False)
    with console.capture() as captured:
        print_table(report, console)
    return captured.get()


def leakage(estimate, error, users=1):
    fields = {"interference_over_noise": estimate, "interference_over_noise_error": error}
    return [macro_user(index, **fields) for index in range(users)]


@pytest.mark.parametrize(
    ("chosen", "expected_db", "is_bound"),
    [
        (leakage(0.1, 0.01), 30, False),
        (leakage(0.004, 0.003), 40, True),
        (leakage(-0.02, 0.005), 40, True),  # a negative estimate must not raise the bound
        (leakage(0.01, 0.008, users=4), 40, False),  # four users halve the error, which resolves it
    ],
)
def test_isolation_is_a_ratio_or_a_marked_bound(chosen, expected_db, is_bound):
    assert isolation(chosen, leakage(100, 1, len(chosen))) == (pytest.approx(expected_db), is_bound)


@pytest.mark.parametrize("control", [leakage(None, None), leakage(0.01, 0.01), leakage(100, 1, users=2), []])
def test_isolation_is_null_without_a_measured_control_of_the_same_users(control):
    assert isolation(leakage(0.1, 0.01), control) == (None, None)


def test_a_small_user_that_was_never_served_is_pointed_out(capsys):
    for share in (0.0, 0.875):
        print_station({"station": "sue0", "id": 0, "frames": 9, "served_share": share}, sys.stdout)
        assert ("never heard its small cell" in capsys.readouterr().out) == (share == 0)


def test_the_command_merges_station_files(tmp_path, capsys):
    run = fill(
        tmp_path / "run",
        mue0=macro_user(scenario=scenario(), loss_db=float("nan")),
        mue1=macro_user(1, counters={"overflows": 3}),
        sue0=small_user(),
        sbs0={"format": 1, "id": 0, "precoder": [1, 2], "failure": "unplugged"},
    )
    control = fill(tmp_path / "random", mue0=leakage(100, 1)[0], mue1=leakage(100, 1, 2)[1])
    with pytest.raises(SystemExit) as status:
        run_command(main, [str(run), "--control", str(control)])
    assert status.value.code == 0

    text = (run / "report.json").read_text()
    report = json.loads(text, parse_constant=pytest.fail)
    assert report == load_report(run)
    assert [user["loss_db"] for user in report["mue"]] == [None, 0.5]
    assert (report["seed"], report["frames"], report["problems"]) == (None, 9, ["sbs0: unplugged"])
    assert report["isolation_db"] == pytest.approx(30)
    assert "timing" not in report["mue"][0]
    assert "precoder" not in report["sbs"][0]
    for figure in ("sinr", "idea", "timeline"):
        assert (run / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr().out
    assert "Isolation: 30.0 dB" in printed
    assert "Radio of mue1: overflows 3" in printed
    assert "emulated" not in printed  # the files may have come from hardware


def test_merging_keeps_a_richer_report_only_while_it_matches_the_files(tmp_path):
    fill(tmp_path, mue0=macro_user())
    launched = build_report({"mue0": macro_user(predicted_sinr_db=[1.0, 2.0, 3.0])}, seed=7)
    write_json(tmp_path / "report.json", launched)
    assert merge_folder(tmp_path) == launched
    fill(tmp_path, mue0=macro_user(loss_db=9.0))
    merged = merge_folder(tmp_path)
    assert (merged["seed"], merged["mue"][0]["loss_db"]) == (None, 9.0)


def test_the_small_base_stations_scenario_wins_with_a_warning(tmp_path, caplog):
    on_air = scenario("small.precoder=random")
    fill(tmp_path, mue0=macro_user(scenario=scenario()), sbs0={"format": 1, "scenario": on_air})
    assert merge_folder(tmp_path)["scenario"] == on_air
    assert "differ in small.precoder" in caplog.text


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ('{"format": 1, "id"', "not valid JSON"),
        ("[]", "no format"),
        (json.dumps(macro_user(format=2)), "format 2"),
        (json.dumps(macro_user(loss_db="low")), "loss_db"),
        (json.dumps(macro_user(sinr_db=[1.0])), "differ in length"),
        (json.dumps(macro_user(protected_windows=[3])), "protected_windows"),
        (json.dumps(macro_user(station="mue1")), "name it mue1.json"),
    ],
    ids=["cut off", "no object", "later format", "type", "length", "range", "renamed"],
)
def test_a_bad_station_file_is_named(tmp_path, content, named):
    with pytest.raises(BadInputError, match="holds no mue0"):
        merge_folder(tmp_path)
    (tmp_path / "mue0.json").write_text(content)
    with pytest.raises(BadInputError, match=rf"mue0\.json.*{named}"):
        merge_folder(tmp_path)


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_json(tmp_path / "report.json", {"run": 1})
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(RunFailedError, match="No space left"):
        write_json(tmp_path / "report.json", {"run": 2})
    assert [json.loads(file.read_text()) for file in tmp_path.iterdir()] == [{"run": 1}]


@pytest.fixture
def compared():
    results = {"mue0": macro_user(predicted_sinr_db=[20.1, 21.1, 22.1]), "sue0": small_user()}
    ruined = macro_user(sinr_db=[1.0, 2.0, 3.0], loss_db=19.3, interference_over_noise=100)
    return with_control(build_report(results, scenario=scenario()), build_report({"mue0": ruined}))


def test_the_csv_has_a_row_for_each_user_and_subcarrier(compared):
    rows = list(csv.DictReader(sinr_csv(compared).splitlines()))
    assert [(row["station"], row["subcarrier"], row["sinr_db"], row["random_sinr_db"]) for row in rows] == [
        ("mue0", "1", "20.000", "1.000"),
        ("mue0", "2", "", "2.000"),
        ("mue0", "3", "22.000", "3.000"),
        ("sue0", "1", "-9.000", ""),
        ("sue0", "2", "-7.000", ""),
    ]


def test_the_table_fits_80_columns_and_shows_only_what_was_measured(compared):
    lines = table_of(compared | {"isolation_is_lower_bound": True}).splitlines()
    rows = {line.split()[0]: " ".join(line.split()[1:]) for line in lines if line}
    assert rows["mue0"] == "<21.0 21.1 21.3 0.50 ± 0.18 - 1234 1250 1231 3.1%"
    assert rows["sue0"] == "-8.0 - 2 @ 13.0 0.93 - 612 -"
    assert rows["Isolation:"].startswith("at least 30.0 dB")
    assert "…" not in "".join(lines)
    assert "Isolation: not measured" in table_of(compared | {"isolation_db": None})


def test_the_figure_draws_each_curve_and_states_the_result(compared):
    figure = sinr_figure(compared)
    drawn = [list(line.get_ydata()) for line in figure.axes[0].lines]
    assert all(curve in drawn for curve in ([20.5, 21.0, 22.5], [20.1, 21.1, 22.1], [1.0, 2.0, 3.0]))
    headline = figure.subfigs[0].texts[0].get_text()
    assert headline == "Macro SINR changes by −0.50 dB with bounded CIA, and −19.3 dB with a random precoder"


def test_a_loss_measured_under_silent_small_cells_carries_a_note(compared):
    assert "Note" not in table_of(
        compared | {"sbs": [{"id": 0, "sending_half_frames": 99, "silent_half_frames": 1}]}
    )
    silent = compared | {"sbs": [{"id": 0, "sending_half_frames": 30, "silent_half_frames": 70}]}
    assert "could not send for 70%" in table_of(silent)
    assert "could not send for 70%" in sinr_figure(silent).subfigs[0].texts[-1].get_text()


def test_a_run_that_measured_nothing_still_gets_a_table_and_a_figure():
    nothing = {"frames": 0, "subcarriers": [1], "sinr_db": [None], "stream_sinr_db": None}
    report = build_report({"mue0": nothing} | {f"sue{index}": nothing for index in range(5)})
    assert "0 frames" in table_of(report)
    assert "not measured" in [text.get_text() for text in sinr_figure(report).axes[0].texts]


def cells(*powers_db, silent=0):
    counts = {"sending_half_frames": 100 - silent, "silent_half_frames": silent}
    return {f"sbs{index}": {"format": 1, "sent_power_db": db} | counts for index, db in enumerate(powers_db)}


@pytest.mark.parametrize(
    ("powers_db", "line"),
    [
        ((0, 0), "Isolation: 30.0 dB at equal power\n"),
        ((-6.3, -6.3), "Isolation: 23.7 dB at equal power (not counting 6.3 dB of back-off)"),
        ((0, -10), "Isolation: at least 20.0 dB at equal power"),
        ((), "Isolation: 30.0 dB, with no record that the cells sent at equal power"),
    ],
)
def test_isolation_is_taken_at_equal_power(powers_db, line):
    chosen = build_report({"mue0": leakage(0.1, 0.01)[0]} | cells(*powers_db))
    assert line in table_of(with_control(chosen, build_report({"mue0": leakage(100, 1)[0]} | cells(0, 0))))


def test_a_control_that_was_silent_and_a_cell_that_served_nobody_are_noted():
    chosen = build_report({"mue0": macro_user(), "sue0": small_user() | {"goodput_bps": 0.0}} | cells(0))
    printed = table_of(with_control(chosen, build_report({"mue0": macro_user()} | cells(0, silent=50))))
    assert "Note: with the random precoder the small cells could not send for 50%" in printed
    assert "Note: the small cells delivered no data" in printed


def test_a_loss_that_was_not_measured_is_no_headline():
    user = macro_user(loss_db=None, loss_note="it heard no small cell")
    report = build_report({"mue0": user} | cells(None, silent=100), scenario=scenario())
    printed = table_of(report)
    assert "Macro loss: not measured" in printed
    assert "Note: sbs0 sent nothing\nNote: no loss is given for mue0: it heard no small cell" in printed
    assert "changes by" not in sinr_figure(report).subfigs[0].texts[0].get_text()


def test_the_headline_has_the_interval_of_the_mean_and_the_other_windows():
    users = {f"mue{index}": macro_user(index, loss_by_window_db=[index + 1.0] * 31) for index in range(4)}
    printed = table_of(build_report(users))
    assert "Macro loss: 0.50 ± 0.09 dB" in printed
    assert "0, 2, 4, 8, 16, 30 samples early: 2.5, 2.5," in printed


def protected_user(index, worst_db, windows=(-1, 16)):
    return macro_user(
        index,
        protected_windows=list(windows),
        loss_by_late_window_db=[14.0, 13.0, 12.0, worst_db],
        loss_by_window_db=[0.1] * 17 + [20.0] * 13 + [None],
        worst_window=-1,
        worst_window_loss_db=worst_db,
        worst_window_loss_error_db=0.15,
        predicted_worst_window_loss_db=0.25,
    )


@pytest.fixture
def protected():
    users = {"mue0": protected_user(0, 0.3), "mue1": protected_user(1, 0.9), "sue0": small_user()}
    control = build_report({"mue0": protected_user(0, 19.3), "mue1": protected_user(1, 17.0)})
    return with_control(build_report(users | cells(-3.2), scenario=scenario()), control)


def test_the_table_leads_with_the_worst_window_of_the_user_that_lost_most(protected):
    printed = table_of(protected)
    rows = [" ".join(line.split()) for line in printed.splitlines() if line.startswith(("mue", "Macro"))]
    assert rows[:2] == [f"mue{n} {db}0 ± 0.29 -1 0.25 14.0 {db} 0.1 0.1 -" for n, db in enumerate([0.3, 0.9])]
    assert rows[-1] == (
        "Macro loss at the worst protected window, of -1 to 16: "
        "0.90 ± 0.29 dB with bounded CIA, 19.3 dB with a random precoder"
    )
    assert "own windows: 0.50 ± 0.12 dB" in printed
    assert "Sent power of a small cell: -3.2 dB" in printed
    assert "…" not in printed


def test_the_figure_leads_with_the_worst_window_and_shades_the_range(protected):
    figure = sinr_figure(protected)
    assert figure.subfigs[0].texts[0].get_text() == (
        "The worst protected FFT window, of −1 to 16, loses 0.90 dB with bounded CIA, "
        "and 19.3 dB with a random precoder"
    )
    panel = figure.axes[-1]
    (shade,) = panel.patches
    assert (shade.get_x(), shade.get_width()) == (-1.5, 18)
    curves = [dict(line.get_xydata().tolist()) for line in panel.lines]
    assert [(curve[-4], curve[-1], curve[17]) for curve in curves if len(curve) == 34] == [
        (14, worst_db, 20) for worst_db in (19.3, 17.0, 0.3, 0.9)
    ]


def test_without_a_range_the_headline_is_of_the_own_window_and_the_others_are_shown():
    user = protected_user(0, 9.0) | {
        "protected_windows": None,
        "worst_window": 4,
        "worst_window_loss_db": 0.5,
    }
    report = build_report({"mue0": user}, scenario=scenario())
    assert "Macro loss: 0.50 ± 0.18 dB" in table_of(report)
    assert "-4, -1, 0, 2, 4, 8, 16 samples early: 14.0, 9.0, 0.1," in table_of(report)
    figure = sinr_figure(report)
    assert "changes by −0.50 dB" in figure.subfigs[0].texts[0].get_text()
    assert [(shade.get_x(), shade.get_width()) for shade in figure.axes[-1].patches] == [(3.5, 1)]


def test_a_blind_cells_user_is_not_called_weak_and_a_cell_may_have_none():
    settings = scenario("small.precoder=blind", "small.test_signal=true")
    alone = {"mue0": protected_user(0, 0.3)} | cells(0)
    printed = table_of(build_report(alone, scenario=settings))
    assert "1 small cell, a test signal" in printed
    assert "with blind CIA" in printed
    assert "Note" not in printed
    served = build_report(alone | {"sue0": small_user() | {"sinr_db": None}}, scenario=settings)
    assert [text.get_text() for text in sinr_figure(served).axes[2].texts] == ["14", "12"]  # its streams


def test_the_turns_that_a_cell_leaves_to_others_are_part_of_its_time():
    def printed(silent):
        cell = {"frames": 100, "sending_half_frames": 40, "silent_half_frames": silent}
        return table_of(build_report({"mue0": macro_user(), "sbs0": cell}))

    assert "Note" not in printed(8)
    assert "could not send for 10%" in printed(20)


def test_a_good_control_clears_the_problems_of_a_failed_one(tmp_path):
    run = fill(tmp_path / "run", mue0=macro_user(), sbs0={"format": 1, "failure": "unplugged"})
    failed = fill(tmp_path / "failed", mue0=macro_user(failure="lost the cell"))
    main(run, failed)
    assert len(load_report(run)["problems"]) == 2
    main(run, fill(tmp_path / "good", mue0=leakage(100, 1)[0]))
    assert load_report(run)["problems"] == ["sbs0: unplugged"]


def test_merging_keeps_a_report_that_took_the_cells_word_for_the_loss(tmp_path):
    fill(tmp_path, mue0=macro_user(loss_db=None, if_all_sent={"loss_db": 0.5}))
    assert merge_folder(tmp_path)["mue"][0]["loss_db"] is None
    write_json(tmp_path / "report.json", build_report({"mue0": macro_user()}, seed=7))
    assert merge_folder(tmp_path)["seed"] == 7


def test_a_loss_over_part_of_the_frames_says_so():
    def printed(half_frames):
        return table_of(build_report({"mue0": macro_user(loss_half_frames=half_frames)}, scenario=scenario()))

    assert "only part of the time by mue0 (9 of 20 half-frames)" in printed(9)
    assert "Note" not in printed(18)
