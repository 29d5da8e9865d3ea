"""The tables of docs/protection.md: python -m benchmarks.protection [cases] [ranges] [rivals]."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
from joblib import parallel_config
from threadpoolctl import threadpool_limits

from benchmarks.runs import FIRST_SEED, field, on_channel, runs, worst_losses_db
from loopback.study import Setting, point
from loopback.study.draws import Draw
from phy.arrays import from_db, power
from phy.estimation.delay_profile import tones
from phy.numerology import BLOCK_SAMPLES, active_subcarriers, allocate
from radios.scenario import load_scenario

_BLIND, _NARROW = "small.precoder=blind", "small.protected_windows=[-1,6]"
_APART = "channel.path_gain_db={sbs0-sue1=-28, sbs1-sue0=-28, sbs0-sbs1=-28, sue0-sue1=-28}"
_FADING = (_BLIND, _NARROW, *on_channel("eva"), "channel.reciprocity=0")
CASES = {
    "`bench`": ("bench",),
    "`blind`": ("bench", _BLIND),
    "One macro user 45 dB further from the SBS": ("bench", "channel.path_gain_db.sbs0-mue1=-45"),
    "Two cells with 28 dB between them": ("bench", "small.cells=2", _APART),
    "Four cells that all hear each other": ("bench", "small.cells=4"),
    "`blind`, windows −1 to 6, EVA, no reciprocity, 5 Hz": ("bench", *_FADING, "channel.doppler_hz=5"),
    "The same at 70 Hz": ("bench", *_FADING, "channel.doppler_hz=70"),
    "ETU, windows −1 to 6": ("bench", _NARROW, *on_channel("etu")),
    "The same with `blind`": ("bench", _BLIND, _NARROW, *on_channel("etu")),
    "Carrier leaks and DC at −15 dB": ("bench", "channel.dc_offset_db=-15"),
    "Oscillators with a linewidth of 1 Hz": ("bench", "channel.phase_noise_hz=1"),
    "`street`": ("street",),
}
RANGES = ((4, 4), (-1, 6), (-1, 16), (2, 30))
_DRAWS = 100
_SHORT_BLOCK_SAMPLES = 960 / 7  # with LTE's normal prefix


@cache
def _measure(*arguments: str) -> str:
    reports = runs(*arguments)
    losses_db = worst_losses_db(reports)
    goodputs = np.array([field(report["sue"], "goodput_bps").mean() for report in reports]) / 1e3
    error = goodputs.std(ddof=1) / len(goodputs) ** 0.5
    unknown = f", {np.isnan(losses_db).sum()} not measured" if np.isnan(losses_db).any() else ""
    loss = f"{np.nanmean(losses_db):.2f} ({np.nanmax(losses_db):.2f}){unknown}"
    return f"{loss} | {goodputs.mean():.0f} ± {error:.0f}"


def cases() -> None:
    print("| Case | Worst loss, dB: mean (worst seed) | Goodput of a cell, kbit/s |\n|---|--:|--:|")
    for label, arguments in CASES.items():
        print(f"| {label} | {_measure(*arguments)} |", flush=True)


def ranges() -> None:
    print("| Windows | `bounded`: loss, dB | kbit/s | `blind`: loss, dB | kbit/s |\n|---|--:|--:|--:|--:|")
    for first, last in RANGES:
        bench = "bench", f"small.protected_windows=[{first},{last}]"
        print(f"| {first} to {last} | {_measure(*bench)} | {_measure(*bench, _BLIND)} |", flush=True)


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


def rivals() -> None:
    columns = [
        "`bounded`, −1 to 16",
        "`bounded`, −1 to 6",
        "`blind`, −1 to 6",
        "Underlay",
        "Underlay, cancelling",
    ]
    columns += ["Time sharing", "Time sharing, boosted"]
    print("| Channel | " + " | ".join(columns) + " |\n|---|" + "--:|" * len(columns))
    for model in ("epa", "eva", "etu"):
        wide = Setting.from_scenario(load_scenario("bench", on_channel(model)), macro_power="uniform")
        narrow = replace(wide, protected_windows=(-1, 6))
        settings = wide, narrow, replace(narrow, precoder="blind")
        rates = [point(setting, _DRAWS, FIRST_SEED).small_rate_logdet.mean for setting in settings]
        others = [rival_rates(Draw(wide, FIRST_SEED, trial), wide) for trial in range(_DRAWS)]
        rates += np.mean(others, axis=0).tolist()
        print(f"| `{model}` | " + " | ".join(f"{rate:.3f}" for rate in rates) + " |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, ranges, rivals)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no table is called {unknown.pop()}: choose from {', '.join(parts)}")
    with parallel_config("loky", n_jobs=-1, inner_max_num_threads=1), threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
            print()
