"""The release's recordings decode even where their listener no longer asks for what it did."""

import json

import numpy as np
import pytest

from radios.app import runner
from radios.stations.user import User
from tests.release.survey import run


@pytest.mark.parametrize("name", ["mue1", "sue0"])
def test_an_8_bit_copy_decodes(stored, tmp_path, monkeypatch, name):
    monkeypatch.setattr(runner, "prepare_process", lambda: None)
    monkeypatch.chdir(tmp_path)
    values = np.fromfile(stored / f"bench/{name}-rx.sigmf-data", np.float32)
    full_scale = np.abs(values).max()
    np.rint(values * (127 / full_scale)).astype(np.int8).tofile("copy.cs8")

    def goodput_bps(out):
        run(f"radios.{name[:3]} bench-ideal --id {name[3]} --radio copy.cs8 --frames 16 --out {out}")
        return json.loads((tmp_path / out / f"{name}.json").read_text())["goodput_bps"]

    live_bps = json.loads((stored / f"bench/{name}.json").read_text())["goodput_bps"]
    assert 0.75 < goodput_bps("searched") / live_bps < 1.07  # rounding costs more than the link has to spare
    monkeypatch.setattr(User, "expect_a_recording", lambda *_: None)
    assert goodput_bps("unsearched") < 0.3 * live_bps
