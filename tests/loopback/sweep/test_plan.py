import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from loopback.sweep import __main__ as command
from loopback.sweep import run
from radios.cli import run_command
from radios.errors import BadInputError

ROOT = Path(__file__).parents[3]


def coordinates(planned):
    return [tuple(point.coordinates.values()) for point in planned.points]


def test_the_points_are_every_combination_in_the_keys_own_units(plan):
    planned = plan(["Air.Carrier-Hz=915 MHz,2.4GHz,2400e6", "channel.model=EPA,etu"], ["small.power_db=-3"])
    assert planned.record.over == ["air.carrier_hz", "channel.model"]
    assert coordinates(planned) == [(915e6, "epa"), (915e6, "etu"), (2.4e9, "epa"), (2.4e9, "etu")]
    last = planned.points[-1].conditions().scenario
    assert (last.air.carrier_hz, last.channel.model, last.small.power_db) == (2.4e9, "etu", -3)


def test_python_gives_values_in_any_container(plan):
    over = {"small.cells": range(1, 3), "small.power_db": np.linspace(-6, 0, 2), "frames": np.int64(9)}
    over["small.protected_windows"] = [(-1, 6), None]
    assert coordinates(plan(over))[:3] == [(1, -6, 9, "[-1, 6]"), (1, -6, 9, "off"), (1, 0, 9, "[-1, 6]")]


def test_a_point_is_named_by_what_runs(plan):
    planned = plan({"small.precoder": ["bounded", "blind"], "small.receiver": ["ofdm", "block"]})
    assert coordinates(planned) == [("bounded", "ofdm"), ("bounded", "block"), ("blind", "block")]


def test_functions_of_one_name_stay_apart(plan):
    planned = plan({"small.precoder": [lambda _: np.eye(160, 1), lambda _: np.eye(160, 2)]})
    assert len(set(coordinates(planned))) == len({point.identity for point in planned.points}) == 2


def test_cases_change_several_keys_and_even_the_scenario(plan, tmp_path):
    cases = tmp_path / "cases.toml"
    cases.write_text('near = {}\n[far]\nscenario = "paper"\nframes = 20\nchannel.delay_ns.sbs0-mue0 = 300')
    planned = plan(f"where=@{cases}", {"channel.delay_ns": {"sbs0-mue1": 5}})
    near, far = (point.conditions() for point in planned.points)
    assert coordinates(planned) == [("near",), ("far",)]
    assert (near.scenario.small.cells, near.frames, far.scenario.small.cells, far.frames) == (1, 8, 4, 20)
    assert far.scenario.channel.delay_ns == {"sbs0-mue1": 5, "sbs0-mue0": 300}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--over small.cells=1,99", "at small.cells = 99: .* from 0 to"),
        ("--over macro.users=2,8 --over air.profile=lte", "at macro.users = 8, air.profile"),
        ("--over small.power=1,2", "did you mean small.power_db"),
        ("--over air.prefix=16,32", "fixed"),
        ("--over small.precoder=blind,absent.py:f", "there is no file"),
        ("--over channel.model=epa,absent.npy", "absent.npy"),
        ("--over scenario=bench,bunch", "Did you mean bench"),
        ("--over small.cells", "KEY=V1,V2"),
        ("--over small.cells=", "has no values"),
        ("--over small.cells=1 --over Small.Cells=2", "swept twice"),
        ("--over channel.delay_ns.mbs-mue0=1 --over channel.delay_ns={}", "both change"),
        ("--over seed=1,2", "--seeds"),
        ("--over frames=8,0.5", "whole number"),
        ("--over plutos=1,3", "give 1 or 2"),
        ("--over pluto.virtual_latency_ms=0,1", "give --plutos"),
        ("--over case=@absent.toml", "absent.toml"),
        ("--over small.power_db=-60:30:0.1 --over channel.snr_db=0:30", "27,931 points"),
        ("--seed 4294967295", "seed = "),
        ("--show goodput_bps", "did you mean goodput"),
    ],
)
def test_a_bad_point_stops_the_sweep_before_anything_runs(arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        run_command(command.main, ["bench", *arguments.split(), "--out", str(tmp_path / "out")])
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert (ended.value.code, list(tmp_path.iterdir())) == (2, [])


@pytest.mark.parametrize("text", ["format = 2\na = {}", "a = 1", "a = {", ""])
def test_a_bad_file_of_cases_is_refused(text, plan, tmp_path):
    (tmp_path / "cases.toml").write_text(text)
    with pytest.raises(BadInputError):
        plan(f"case=@{tmp_path / 'cases.toml'}")


def test_only_the_same_sweep_gets_the_same_folder(plan):
    first, again, *others = (
        plan("small.cells=1,2", **changes).default_folder()
        for changes in ({}, {}, {"seeds": 3}, {"frames": 9}, {"overrides": ["channel.snr_db=3"]})
    )
    assert first == again
    assert len({first, *others}) == 4


def test_every_sweep_in_the_docs_is_valid_and_every_file_of_cases_is_used(monkeypatch):
    def stop(*_, **__):
        raise SystemExit("planned")

    monkeypatch.setattr(run, "carry_out", stop)
    monkeypatch.chdir(ROOT)
    pages = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    commands = re.findall(r"(?m)^python -m loopback\.sweep (.*)", pages.replace("\\\n", ""))
    for arguments in commands:
        with pytest.raises(SystemExit, match="planned"):
            run_command(command.main, shlex.split(arguments, comments=True))
    assert set(re.findall(r"@(\S+)", " ".join(commands))) == set(map(str, Path().glob("docs/sweeps/*")))
