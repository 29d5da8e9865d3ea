"""The offline search for θ(K): the paper's algorithm 1, for either rate."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from loopback.study.runner import Runner
from loopback.study.setting import LOGDET, PER_SUBCARRIER, Setting
from loopback.study.statistics import paired_ratio
from phy.arrays import RealArray
from phy.numerology import MAX_STREAMS
from phy.precoding.knowledge import Strategy
from radios.scenario.theta import Rate, ThetaTable, table_entry

RATES: dict[Rate, int] = {"per_subcarrier": PER_SUBCARRIER, "logdet": LOGDET}
EVERY_THETA = tuple(range(1, MAX_STREAMS + 1))

_COARSE_THETA = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # for precoders that must be built anew for each θ
_AS_GOOD = 0.999  # of the best rate; on a plateau, fewer streams need fewer pilots
_CONTENDER = 0.97
_PRECISION = 0.02


def best_streams(samples: RealArray, candidates: Sequence[int] = EVERY_THETA) -> dict[Rate, int]:
    """For each rate, the least θ within 0.1 % of the best mean. `samples` is [trial, candidate, field]."""
    means = samples.mean(axis=0)
    return {
        rate: candidates[int(np.argmax(means[:, field] >= _AS_GOOD * means[:, field].max()))]
        for rate, field in RATES.items()
    }


def search(setting: Setting, runner: Runner, seed: int = 0, trials: int | None = None) -> dict[Rate, int]:
    """The paper's algorithm 1: θ(K) = argmax over θ of the small cells' mean rate, for each of the two rates.

    It ranks the simulated rates, [trial, θ], and not the paper's estimates (22) and (26). Without `trials`,
    it runs until the contenders are ranked to within 2 %.
    """
    candidates = EVERY_THETA if setting.has_fast_path else _COARSE_THETA
    settings = [replace(setting, streams=streams) for streams in candidates]
    title = f"θ: K={setting.cells}, {setting.strategy}, {table_entry(setting.receiver)}"
    return best_streams(runner.sweep(title, settings, seed, trials, _PRECISION, _contenders), candidates)


def make_table(
    setting: Setting,
    variants: Sequence[tuple[str, Strategy]],
    runner: Runner,
    seed: int = 0,
    trials: int | None = None,
) -> ThetaTable:
    """θ for 1 to `setting.cells` cells. Under TDMA cells never meet, so one entry serves any number."""
    streams: dict[Rate, Any] = {rate: {} for rate in RATES}
    for receiver, strategy in variants:
        for cells in [1] if strategy == "tdma" else range(1, setting.cells + 1):
            variant = replace(setting, cells=cells, receiver=receiver, strategy=strategy)
            entry = table_entry(variant.receiver)
            for rate, best in search(variant, runner, seed, trials).items():
                streams[rate].setdefault(entry, {}).setdefault(strategy, {})[cells] = best
    searched = ("cells", "streams", "receiver", "strategy")
    conditions = {name: value for name, value in asdict(setting).items() if name not in searched}
    return ThetaTable(format=1, conditions=conditions | {"seed": seed, "trials": trials}, streams=streams)


def _contenders(samples: RealArray) -> RealArray:
    """Each log-det and per-subcarrier rate that is near the best of its kind, over that best."""
    shares = []
    for field in RATES.values():
        rates = samples[..., field] + np.finfo(float).eps  # a rate may be exactly zero
        means = rates.mean(axis=0)
        shares.append(paired_ratio(rates[:, means >= _CONTENDER * means.max()], rates[:, [means.argmax()]]))
    return np.hstack(shares)
