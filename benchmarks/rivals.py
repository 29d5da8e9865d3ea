"""CIA's rate beside plain OFDM as an underlay and in shared time, simulated: python -m benchmarks.rivals."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from loopback.study import Setting, point
from loopback.study.draws import Draw
from phy.arrays import from_db, power
from phy.estimation.delay_profile import tones
from phy.numerology import BLOCK_SAMPLES, active_subcarriers, allocate
from radios.scenario import load_scenario

_SEED = 400
_LAST_ECHO_SAMPLES = {"epa": 1, "eva": 5, "etu": 10}  # `blind` must be told
_DRAWS = 100
_SHORT_BLOCK_SAMPLES = 960 / 7  # with LTE's normal prefix


def rival_rates(draw: Draw, setting: Setting) -> list[float]:
    """Plain OFDM in the small cell, in bit/s/Hz, with every subcarrier at the same power.

    As an underlay it leaks as much as a bounded cell may; its user takes the macro for noise, or cancels it
    perfectly. In the time that a macro saves by a short prefix, it has the macro's power, or its energy.
    """
    active = active_subcarriers(setting.profile)

    def snrs(taps: np.ndarray) -> np.ndarray:
        return power(taps @ tones(active, np.arange(taps.shape[-1])).T) / setting.noise_power

    own, macro = snrs(draw.small_to_small.taps[0, 0]), snrs(draw.macro_to_small.taps[0])
    reach = zip(
        snrs(draw.small_to_macro.taps[0]), allocate(setting.profile, setting.macro_users), strict=True
    )
    level = min(
        from_db(setting.leakage_db) / max(snr[np.isin(active, used)].mean() for snr, used in reach), 1
    )
    share = 1 - _SHORT_BLOCK_SAMPLES / BLOCK_SAMPLES
    underlay = [np.log2(1 + level * own / rest).sum() / BLOCK_SAMPLES for rest in (1 + macro, 1)]
    in_turn = [share * np.log2(1 + boost * own).sum() / _SHORT_BLOCK_SAMPLES for boost in (1, 1 / share)]
    return underlay + in_turn


def main() -> None:
    columns = [
        "`bounded`, −1 to 16",
        "`bounded`, −1 to 6",
        "`blind`, −1 to 6",
        "Underlay",
        "Underlay, cancelling",
    ]
    columns += ["Time sharing", "Time sharing, boosted"]
    print("| Channel | " + " | ".join(columns) + " |\n|---|" + "--:|" * len(columns))
    for model, echo in _LAST_ECHO_SAMPLES.items():
        changes = {"channel.model": model, "small.max_echo_samples": echo}
        wide = Setting.from_scenario(load_scenario("bench", changes), macro_power="uniform")
        narrow = replace(wide, protected_windows=(-1, 6))
        settings = wide, narrow, replace(narrow, precoder="blind")
        rates = [point(setting, _DRAWS, _SEED).small_rate_logdet.mean for setting in settings]
        others = [rival_rates(Draw(wide, _SEED, trial), wide) for trial in range(_DRAWS)]
        rates += np.mean(others, axis=0).tolist()
        print(f"| `{model}` | " + " | ".join(f"{rate:.3f}" for rate in rates) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
