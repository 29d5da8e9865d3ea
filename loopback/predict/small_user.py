"""What radios without faults would get through each cell's last precoder."""

from typing import Any

import numpy as np

from loopback.predict.macro_user import listed_db
from loopback.predict.truth import Truth
from phy.block_model import small_user_reception
from radios.scenario.receivers import resolve_receiver

_USUAL_SHARE = 0.9  # of the half-frames. The rest are of many rare sets of cells, each costly to predict


def predict_small_user(truth: Truth, name: str, own_cell: str) -> dict[str, Any]:
    """As the user measures them: over the half-frames in which its cell sent, whoever else did."""
    scenario = truth.scenario
    sets = _usual(truth.sent_together(name, own_cell)) if own_cell in truth.cells else {}
    if scenario.channel.doppler_hz or scenario.macro.play or not sets:
        return {"predicted_sinr_db": None, "predicted_rate_logdet": None}
    signals = {cell: truth.signal(cell, name) for cell in set().union(*sets)}
    rivals = [[signals[cell] for cell in cells if cell != own_cell] for cells in sets]
    macro, own, weights = truth.macro_link(name), signals[own_cell], list(sets.values())
    profile, noise_power = scenario.air.profile, truth.air.traits(name).noise_power

    receiver = resolve_receiver(scenario.small.receiver, profile)
    qualities = [
        small_user_reception(macro, own, others, receiver, profile, noise_power) for others in rivals
    ]
    with np.errstate(divide="ignore"):  # the user averages the interference, and the signal stays
        sinr = 1 / np.average([1 / each.sinr for each in qualities], axis=0, weights=weights)
    rate = np.average([each.rate_logdet for each in qualities], weights=weights)
    is_measured = receiver.keeps_subcarriers and not scenario.small.has_fixed_precoder
    sinr_db = listed_db(sinr) if is_measured else None
    return {"predicted_sinr_db": sinr_db, "predicted_rate_logdet": float(rate)}


def _usual(sets: dict[tuple[str, ...], float]) -> dict[tuple[str, ...], float]:
    usual: dict[tuple[str, ...], float] = {}
    for cells in sorted(sets, key=sets.__getitem__, reverse=True):
        if sum(usual.values()) < _USUAL_SHARE:
            usual[cells] = sets[cells]
    return usual
