"""Networks over many seeds, each in one process, which gives the same samples as a launched run."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from loopback.network import Network
from phy.numerology import FRAME_S
from radios.report.build import build_report
from radios.scenario import load_scenario

FIRST_SEED = 400  # the tests use lower ones
SEEDS = 10
LAST_ECHO_SAMPLES = {"flat": 1, "epa": 1, "eva": 5, "etu": 10, "rayleigh": 32}  # `blind` must be told
_FRAMES = 100

Report = dict[str, Any]


def field(users: list[Report], name: str) -> np.ndarray:
    """NaN for what was not measured."""
    return np.array([user[name] for user in users], float)


def mean(reports: list[Report], kind: str, name: str) -> float:
    return float(np.nanmean([field(report[kind], name) for report in reports]))


def worst_losses_db(reports: list[Report]) -> np.ndarray:
    """[seed]: at the worst protected window of the worst macro user."""
    return np.array([field(report["mue"], "worst_window_loss_db").max() for report in reports])


def on_channel(model: str) -> tuple[str, str]:
    return f"channel.model={model}", f"small.max_echo_samples={LAST_ECHO_SAMPLES[model]}"


def runs(scenario: str, *overrides: str, seeds: int = SEEDS) -> list[Report]:
    return list(Parallel()(delayed(_run)(FIRST_SEED + seed, scenario, overrides) for seed in range(seeds)))


def _run(seed: int, scenario: str, overrides: tuple[str, ...]) -> Report:
    network = Network(load_scenario(scenario, overrides), seed, _FRAMES)
    return build_report(network.run(limit_s=1 + 2 * _FRAMES * FRAME_S))
