from functools import cache

import numpy as np
import pytest

from loopback.network import Network
from radios.scenario import load_scenario


class Run:
    """One in-process run's results, by kind of station."""

    def __init__(self, results):
        self.mue, self.sbs, self.sue = (
            [result for name, result in results.items() if name.startswith(kind)]
            for kind in ("mue", "sbs", "sue")
        )
        self.loss_db = np.mean(np.array([user["loss_db"] for user in self.mue], float))


@pytest.fixture(scope="session")
def link():
    @cache
    def run(scenario, *overrides, seed=0, frames=40):
        return Run(Network(load_scenario(scenario, overrides), seed, frames).run(limit_s=1 + frames / 100))

    return run
