"""A trial: one random network, evaluated at a list of settings."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from loopback.study import fast, general
from loopback.study.draws import Draw, network_of
from loopback.study.setting import Outcome, Setting
from phy.arrays import RealArray
from radios.errors import RunFailedError
from radios.scenario.precoders import resolve_precoder


def run_trials(settings: Sequence[Setting], seed: int, trials: range) -> RealArray:
    """[trial, setting, field of `Outcome`]. A trial depends on the seed and its own number alone."""
    precoders = {name: resolve_precoder(name) for name in {setting.precoder for setting in settings}}
    networks = fast.grouped(settings, network_of)
    samples = np.empty((len(trials), len(settings), len(Outcome._fields)))
    with threadpool_limits(1):  # matrices this small lose by threads, and their sums would vary in order
        for row, trial in enumerate(trials):
            outcomes: dict[Setting, Outcome] = {}
            for network in networks:
                draw = Draw(network[0], seed, trial)
                try:
                    outcomes |= fast.evaluate(draw, [each for each in network if each.has_fast_path])
                    for setting in network:
                        if setting not in outcomes:
                            outcomes[setting] = general.evaluate(draw, setting, precoders[setting.precoder])
                except np.linalg.LinAlgError as error:
                    raise RunFailedError(
                        f"trial {trial} failed in linear algebra ({error}): try a lower SNR or power"
                    ) from error
            samples[row] = [outcomes[setting] for setting in settings]
    return samples
