"""From SINRs to the study's figures of merit. Both evaluators end here, so they share every convention."""

import numpy as np

from loopback.study.setting import Outcome, Setting
from phy.arrays import RealArray, to_db
from phy.precoding.water_filling import water_fill
from phy.rates import effective_sinr, per_subcarrier_rate


def macro_powers(setting: Setting, sinr_at_unit_power: RealArray) -> RealArray:
    """The macro's power on each active subcarrier. Its mean is 1."""
    if setting.macro_power == "uniform":
        return np.ones(len(sinr_at_unit_power))
    return water_fill(sinr_at_unit_power, len(sinr_at_unit_power))


def score(
    setting: Setting, alone_sinr: RealArray, macro_sinr: RealArray, small_sinr: RealArray, logdet: RealArray
) -> Outcome:
    """The paper's equations (33) and (34): a tier's rate is (1 − τ/T)·Σ log2(1 + effective SINR) / (N + L).

    `alone_sinr` is [subcarrier]. `macro_sinr` is [time slot, subcarrier], with one slot, or under TDMA one
    for each cell. `small_sinr` is [cell, subcarrier] and `logdet` [cell], while that cell sends.
    """
    powered = alone_sinr > 0
    loss_db = np.mean(to_db(alone_sinr[powered] / macro_sinr[:, powered]))
    if setting.training:
        macro_sinr = effective_sinr(macro_sinr, setting.training_symbols)
        small_sinr = effective_sinr(small_sinr, setting.training_symbols)
    slot_share = (1 - setting.training) / len(macro_sinr)
    return Outcome(
        macro_alone_rate=float(per_subcarrier_rate(alone_sinr)),
        macro_rate=float(slot_share * per_subcarrier_rate(macro_sinr).sum()),
        small_rate_per_subcarrier=float(slot_share * per_subcarrier_rate(small_sinr).sum()),
        small_rate_logdet=float(slot_share * logdet.sum()),
        macro_loss_db=float(loss_db),
    )
