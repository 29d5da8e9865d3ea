import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from loopback.server.emulator import Emulator
from phy.lte import broadcast_grid
from phy.ofdm import modulate
from radios.errors import RunFailedError
from radios.frontends.emulator import EmulatorFrontEnd
from radios.scan import scan
from radios.scenario import load_scenario

OVERRIDES = ["macro.users=1", "small.cells=0", "macro.cell_id=321"]


def scan_beside_a_macro(amplitude):
    scenario = load_scenario("bench", OVERRIDES)
    frames = amplitude * modulate(np.array([broadcast_grid(321, frame) for frame in range(20)])).ravel()

    def send(uri):
        with closing(EmulatorFrontEnd(uri, "mbs", scenario)) as front_end:
            sent = 0
            for chunk in iter(front_end.receive, None):
                front_end.send(frames.take(sent + np.arange(len(chunk.samples)), mode="wrap"))
                sent += len(chunk.samples)

    with Emulator(scenario, seed=1, max_air_time_s=0.15) as emulator, ThreadPoolExecutor() as pool:
        jobs = [pool.submit(emulator.run), pool.submit(send, emulator.uri)]
        try:
            scan(emulator.uri, as_json=True, scenario="bench", overrides=OVERRIDES)
        finally:
            emulator.stop()
            for job in jobs:
                job.result()


def test_scan_finds_the_macro_on_the_emulator(capsys):
    scan_beside_a_macro(amplitude=1)
    cell = json.loads(capsys.readouterr().out)
    assert (cell["cell_id"], cell["duplex"], cell["cp"]) == (321, "tdd", "extended")


def test_a_silent_emulator_has_no_cell():
    with pytest.raises(RunFailedError, match=r"no cell.*radios\.mbs"):
        scan_beside_a_macro(amplitude=0)
