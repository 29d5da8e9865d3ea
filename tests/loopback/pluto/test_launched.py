"""The launcher on virtual Plutos."""

import json

import pytest

from loopback.__main__ import main
from loopback.launch.processes import Heartbeat
from loopback.launch.supervisor import RunPlan, _Watch
from radios.cli import run_command
from radios.report import load_report
from radios.scenario import load_scenario


@pytest.mark.usefixtures("adi")
def test_a_run_on_two_shared_plutos_is_repeated_on_two(tmp_path, monkeypatch):
    scenario = load_scenario("pluto", ["macro.settle_frames=0"]).model_dump(mode="json")
    earlier = {"format": 1, "scenario": scenario, "frames": 8, "front_end": "pluto", "plutos": 2}
    (tmp_path / "report.json").write_text(json.dumps(earlier))
    for draw in ("figure.sinr_png", "idea.idea_png", "timeline.timeline_png"):
        monkeypatch.setattr(f"radios.report.{draw}", lambda report: b"")
    with pytest.raises(SystemExit, match="0"):
        run_command(main, [str(tmp_path / "report.json"), "--out", str(tmp_path / "again")])
    report = load_report(tmp_path / "again")
    assert (report["plutos"], report["problems"], report["mue"][0]["frames"]) == (2, [], 8)
    assert report["mbs"]["shared_radio"] == ["mbs", "sbs0"]
    assert report["sue"][0]["shared_radio"] == ["mue0", "sue0"]


def test_by_the_wall_clock_a_run_is_over_as_soon_as_its_users_are_done(tmp_path):
    scenario = load_scenario("pluto", ["pluto.virtual_pace=wall"])
    plan = RunPlan(scenario, 0, tmp_path, frames=8, front_end="pluto")
    watch = _Watch(plan, [plan.job(name, "") for name in scenario.station_names()], emulator=None)
    for name in ("mue0", "sue0"):
        assert not watch.is_over()
        watch.take(Heartbeat(name, "done", 1.0, 8, 0, done=True))
    assert watch.is_over()
