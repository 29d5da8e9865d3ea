"""The tables and the figure of docs/real-channels.md: python -m benchmarks.real_channels [FIGURE.png]."""

import sys
from pathlib import Path

import numpy as np
from joblib import parallel_config
from matplotlib.figure import Figure

from benchmarks.runs import LAST_ECHO_SAMPLES, mean, on_channel, runs, worst_losses_db

MODELS = list(LAST_ECHO_SAMPLES)  # shortest first
PAIRINGS = [("cia", "ofdm"), ("cia", "block"), ("bounded", "block"), ("blind", "block")]
DOPPLERS_HZ = (0, 1, 5, 20, 70)
FADING = {  # label: scenario and overrides
    "`bench`": ("bench",),
    "`bench` with `blind`": ("bench", "small.precoder=blind"),
    "`paper`, one cell": ("paper", "small.cells=1"),
}
_SEEDS = 4
_COLOURS = ("#E69F00", "#D55E00", "#56B4E9", "#0072B2")


def pairings() -> np.ndarray:
    """[pairing, model, (own window's loss in dB, worst window's, log-det rate)], printed as it comes."""
    print("| Channel | " + " | ".join("`{}`, `{}`".format(*each) for each in PAIRINGS) + " |")
    print("|---|" + "--:|" * len(PAIRINGS))
    table = np.empty((len(PAIRINGS), len(MODELS), 3))
    for column, model in enumerate(MODELS):
        for row, (precoder, receiver) in enumerate(PAIRINGS):
            pairing = f"small.precoder={precoder}", f"small.receiver={receiver}"
            reports = runs("bench", *on_channel(model), *pairing, seeds=_SEEDS)
            losses_db = mean(reports, "mue", "loss_db"), worst_losses_db(reports).mean()
            table[row, column] = *losses_db, mean(reports, "sue", "rate_logdet")
        cells = ["{:z.1f} / {:z.1f} / {:.2f}".format(*each) for each in table[:, column]]
        print(f"| `{model}` | " + " | ".join(cells) + " |", flush=True)
    return table


def fading() -> None:
    """The worst loss in dB, the small cell's goodput in kbit/s, and the quiet SINR's shortfall in dB."""
    print("\n| Doppler, Hz | " + " | ".join(FADING) + " |\n|--:|" + "--:|" * len(FADING))
    for doppler_hz in DOPPLERS_HZ:
        cells = []
        for arguments in FADING.values():
            reports = runs(*arguments, f"channel.doppler_hz={doppler_hz}", seeds=_SEEDS)
            shortfall_db = mean(reports, "mue", "predicted_quiet_sinr_db") - mean(
                reports, "mue", "quiet_sinr_db"
            )
            goodput = mean(reports, "sue", "goodput_bps") / 1e3
            cells.append(f"{worst_losses_db(reports).mean():z.1f} / {goodput:.0f} / {shortfall_db:z.1f}")
        print(f"| {doppler_hz} | " + " | ".join(cells) + " |", flush=True)


def draw(table: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    titles = (
        "Loss at our own FFT window (dB)",
        "Worst loss, windows −1 to 16 (dB)",
        "Small-cell log-det rate (bit/s/Hz)",
    )
    for axes, title, values in zip(figure.subplots(1, 3), titles, np.moveaxis(table, 2, 0), strict=True):
        for row, (precoder, receiver) in enumerate(PAIRINGS):
            places = np.arange(len(MODELS)) + 0.2 * (row - 1.5)
            axes.bar(
                places,
                values[row],
                0.19,
                color=_COLOURS[row],
                label=f"{precoder} precoder, {receiver} receiver",
            )
        axes.set_xticks(range(len(MODELS)), MODELS)
        axes.set_title(title, loc="left", fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#E4E4E4")
        axes.set_axisbelow(True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    with parallel_config("loky", n_jobs=-1, inner_max_num_threads=1):
        measured = pairings()
        if sys.argv[1:]:
            draw(measured, Path(sys.argv[1]))
        fading()
