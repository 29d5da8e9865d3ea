"""--play and --rnti, from the command line to the report's last lines."""

import numpy as np
import pytest

from loopback.__main__ import main
from radios.app import station_command as command
from radios.cli import run_command
from radios.scenario import load_scenario
from radios.stations import make_station


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Three frames of cell 150, whose one user is RNTI 0x100."""
    path = tmp_path_factory.mktemp("play") / "cell.cf32"
    macro = make_station("mbs", load_scenario("standard", ["macro.users=1", "macro.cell_id=150"]))
    macro.process(np.zeros(10_240 + 3 * 19_200, np.complex64))[10_240:].tofile(path)
    return path


def status(application, arguments):
    with pytest.raises(SystemExit) as ended:
        run_command(application, arguments.split())
    return ended.value.code


def test_one_command_puts_the_small_cell_under_a_recording(recording, tmp_path, capsys):
    changes = "--set small.precoder=blind --set macro.users=1 --set macro.settle_frames=16"
    assert not status(main, f"bench --play {recording} --rnti 0x100 {changes} --frames 16 --out {tmp_path}")
    printed = capsys.readouterr().out
    assert printed.startswith("cell.cf32 as the macro, 1 macro user")
    assert "Block errors of RNTI 0x0100 at mue0: 0.0% in quiet frames, 0.0% with blind CIA\n" in printed
    assert "delivered no data" not in printed
    assert load_scenario(tmp_path / "report.json").macro.cell_id == 150


def test_a_macro_base_station_says_what_the_others_need(recording, tmp_path, monkeypatch, capsys):
    jobs = []
    monkeypatch.setattr(command, "_run", lambda job, plot: jobs.append(job))
    assert not status(command.station_command("mbs"), f"--play {recording} --out {tmp_path}")
    assert "3 frames of cell 150" in (note := capsys.readouterr().err)
    assert note.endswith("standard with --set macro.cell_id=150\n")
    assert (jobs[0].played.frames, jobs[0].scenario.macro.downlink) == (3, "standard")


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        ("mbs", "--play {file} --send {file}", "--send cannot go with --play"),
        ("mbs", "--play {file} --swap-iq", "by itself"),
        ("mbs", "paper --play {file}", 'needs air.profile = "lte"'),
        ("mbs", "standard --set macro.play={file}", "holds cell 150, and macro.cell_id is 1"),
        ("mbs", "--rnti 70", "--rnti is for radios.mue"),
        ("sbs", "--play {file}", "--play is for radios.mbs"),
        ("mue", "--rnti 70 --receive got.bin", "--receive cannot go with --rnti"),
        ("mue", "--rnti 0x10000", "from 1 to 65535"),
        ("mue", "bench --set macro.rntis=[70]", 'macro.rntis needs macro.downlink = "standard"'),
        ("launcher", "standard --play -", "give a file"),
        ("launcher", "standard --rnti 70 --send {file}", "--send cannot go with --rnti"),
    ],
)
def test_what_cannot_work_gets_one_line(recording, tmp_path, monkeypatch, capsys, kind, arguments, cause):
    monkeypatch.chdir(tmp_path)
    radio = "" if kind == "launcher" else f" --radio ipc://{tmp_path}/air --timeout 1"
    application = main if kind == "launcher" else command.station_command(kind)
    assert status(application, arguments.format(file=recording) + radio) == 2
    (line,) = (line for line in capsys.readouterr().err.splitlines() if not line.startswith("note"))
    assert cause in line
