"""A launched run whose precoder and receiver are functions that no file holds."""

import json

import pytest

import loopback
from phy.precoding import bounded
from radios.app import runner
from radios.app.station_command import station_command
from radios.cli import run_command
from radios.errors import BadInputError
from radios.report import merge_folder


def replay(kind, folder, *more):
    radio, out = folder / f"{kind}0-rx.sigmf-meta", folder / "replay"
    with pytest.raises(SystemExit) as ended:
        run_command(station_command(kind, ""), ["--radio", str(radio), "--out", str(out), *more])
    return ended.value.code


def test_its_files_open_without_them(tmp_path, monkeypatch, capsys):
    def halved(knowledge):
        yield
        return bounded(knowledge) / 2

    small = {"precoder": halved, "receiver": lambda block: block[16:], "streams": 6}
    overrides = {"small": small, "macro": {"users": 1, "settle_frames": 20}}
    report = loopback.run("bench-ideal", overrides=overrides, frames=12, out=tmp_path, record=True)
    (user,), stored = report["sue"], report["scenario"]["small"]
    assert (stored["precoder"], stored["receiver"]) == ("halved()", "lambda()")
    assert user["goodput_bps"] > 0
    assert user["rate_logdet"] == pytest.approx(user["predicted_rate_logdet"], rel=0.1)
    assert merge_folder(tmp_path) == report
    with pytest.raises(BadInputError, match="pass the function again"):
        loopback.run(tmp_path / "report.json")

    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    assert replay("sue", tmp_path) == 2
    assert "--set small.receiver=file.py:function" in capsys.readouterr().err
    (tmp_path / "mine.py").write_text("def wider(block):\n    return block[16:]\n")
    assert not replay("mue", tmp_path)
    assert not replay("sue", tmp_path, "--set", f"small.receiver={tmp_path}/mine.py:wider")
    assert json.loads((tmp_path / "replay/sue0.json").read_text())["rate_logdet"] == user["rate_logdet"]
