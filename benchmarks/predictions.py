"""Measured beside predicted loss, over random scenarios: python -m benchmarks.predictions [SEED [COUNT]].

Each runs through station processes. It exits with 1 if a prediction misses, at the user's own FFT window.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from loopback.launch.launcher import launch
from phy.arrays import complex_normal
from phy.channels.profiles import MODELS
from radios.report import Report
from radios.scenario import Scenario, load_scenario
from radios.scenario.names import station_names

FIRST_SEED = 400  # the tests use lower ones


def tolerance_db(predicted_db: float) -> float:
    return 1.5 if predicted_db > 10 else 1.0


def draw_scenario(rng: np.random.Generator, folder: Path) -> tuple[str, list[str]]:
    """A shipped scenario and changes to it. Channel files go into the folder."""
    base = str(rng.choice(["paper", "bench", "street"], p=[0.25, 0.5, 0.25]))
    users, cells = (int(count) for count in rng.integers(1, 4, 2))
    names = station_names(users, cells)
    link = f"sbs{rng.integers(cells)}-mue{rng.integers(users)}"
    always = {
        "macro.users": users,
        "small.cells": cells,
        "small.precoder": rng.choice(["cia", "bounded", "random"]),
        "small.strategy": rng.choice(["a", "b", "tdma"]),
        "small.receiver": rng.choice(["ofdm", "block"]),
        "channel.model": _draw_file(rng, folder) if rng.random() < 0.2 else rng.choice(MODELS),
        "channel.delay_spread_ns": rng.choice([30, 100, 300, 1000]).item(),
    }
    sometimes = {
        "channel.reciprocity": round(rng.uniform(0.4, 1), 2),
        "channel.phase_noise_deg": round(rng.uniform(0.1, 2), 1),
        "channel.snr_db": round(rng.uniform(15, 30)),
        f"channel.noise_figure_db.{rng.choice(names)}": round(rng.uniform(-3, 9)),
        f"channel.delay_ns.{link}": round(rng.uniform(0, 1500)),
        f"channel.path_gain_db.{link}": round(rng.uniform(-20, 20)),
        f"channel.link_models.{link}": _draw_file(rng, folder),
    }
    chosen = always | {key: value for key, value in sometimes.items() if rng.random() < 0.4}
    if rng.random() < 0.3:
        chosen |= {f"channel.positions_m.{name}": place for name, place in _draw_map(rng, names).items()}
    return base, [f"{key}={json.dumps(value)}" for key, value in chosen.items()]


def _draw_map(rng: np.random.Generator, names: list[str]) -> dict[str, list[int]]:
    def around(centre: complex, nearest_m: float, farthest_m: float) -> complex:
        return centre + rng.uniform(nearest_m, farthest_m) * np.exp(2j * np.pi * rng.random())

    places = {name: around(0, 10, 100) for name in names} | {"mbs": around(0, 200, 900)}
    places |= {name: around(places[f"sbs{name[3:]}"], 10, 30) for name in names if name.startswith("sue")}
    return {name: [round(place.real), round(place.imag)] for name, place in places.items()}


def _draw_file(rng: np.random.Generator, folder: Path) -> str:
    paths, stem = rng.integers(2, 12), folder / f"channel{rng.integers(10**9)}"
    if rng.random() < 0.5:
        taps = complex_normal(rng, paths) * np.exp(-np.arange(paths) / 3)
        np.save(f"{stem}.npy", taps / np.linalg.norm(taps))
        return f"{stem}.npy"
    table = np.c_[np.sort(rng.uniform(0, 3000, paths)), rng.uniform(-20, 0, paths)]
    np.savetxt(f"{stem}.csv", table - table[0], delimiter=",", header="delay_ns,power_db", comments="")
    return f"{stem}.csv"


def _launched(scenario: Scenario, seed: int) -> list[Report]:
    return list(launch(scenario, seed=seed)[0]["mue"])


def main(seed: int = FIRST_SEED, count: int = 50) -> int:
    rng, reasons = np.random.default_rng(seed), Counter[str]()
    errors_db, window_errors_db, misses, whole = [], [], 0, 0
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            base, overrides = draw_scenario(rng, Path(folder))
            users, cells = _launched(load_scenario(base, overrides), seed + number), []
            for user in users:
                measured, predicted = user["loss_db"], user.get("predicted_loss_db")
                if measured is None or predicted is None:
                    reasons[why := user.get("prediction_note") or user["loss_note"]] += 1
                    cells.append(f"({why})")
                    continue
                errors_db.append(measured - predicted)
                by_window = np.subtract(user["loss_by_window_db"], user["predicted_loss_by_window_db"])
                window_errors_db.append(abs(by_window).max())
                missed = abs(errors_db[-1]) > tolerance_db(predicted)
                misses += missed
                cells.append(f"{measured:z.2f} / {predicted:z.2f}" + f" MISS {overrides}" * missed)
            whole += not any(cell.startswith("(") for cell in cells)
            print(f"{number:3} {base:7}", "   ".join(cells), flush=True)
    print(
        f"\n{count} scenarios, seed {seed}: {whole} predicted for every user; {len(errors_db)} users in all"
    )
    for label, values in (("own window", np.abs(errors_db)), ("worst of 31 windows", window_errors_db)):
        median, most, worst = np.percentile(values, [50, 90, 100])
        print(f"|measured − predicted|, {label}: median {median:.2f}, 90 % {most:.2f}, worst {worst:.2f} dB")
    print(f"Mean of measured − predicted: {np.mean(errors_db):+.2f} dB. Misses: {misses}")
    for why, users_with in reasons.most_common():
        print(f"Not compared, {users_with} users: {why}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
