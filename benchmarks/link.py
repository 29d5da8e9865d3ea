"""The shipped scenarios' figures, through station processes: python -m benchmarks.link [SEEDS]."""

import sys
from functools import cache
from typing import Any

import numpy as np

import loopback
from benchmarks.runs import FIRST_SEED, Report, field, worst_losses_db
from phy.numerology import BLOCK_SAMPLES

_APART = ("channel.crystals_ppm.mbs=25", "channel.crystals_ppm.sbs0=-25")
_VARIANTS = [
    ("air.carrier_hz=2.4e9",),
    ("channel.delay_ns.sbs0-mue0=300",),
    ("channel.delay_ns.sbs0-mue0=300", "small.max_flight_ns=300"),
    ("channel.delay_ns.sbs0-mue0=1000",),
]


def median_error_db(user: Report) -> float:
    """Between measured and predicted SINR. A subcarrier that was not measured counts as a miss."""
    errors = field([user], "sinr_db") - field([user], "predicted_sinr_db")
    return float(np.median(np.nan_to_num(np.abs(errors), nan=np.inf)))


def stream_rate(user: Report) -> float:
    return float(np.nansum(np.log2(1 + 10 ** (field([user], "stream_sinr_db") / 10)))) / BLOCK_SAMPLES


def show(label: str, values: Any) -> None:
    print(
        f"  {label:56} mean {np.mean(values):9.3f}   from {np.min(values):9.3f} to {np.max(values):9.3f}",
        flush=True,
    )


def main(seed_count: int = 10) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + seed_count)

    @cache
    def runs(scenario: str, *overrides: str, compare: bool = False) -> list[Report]:
        return [loopback.run(scenario, seed=seed, overrides=overrides, compare=compare) for seed in seeds]

    def by_seed(reports: list[Report], kind: str, name: str) -> list[float]:
        return [field(report[kind], name).mean() for report in reports]

    for scenario in ("paper", "bench", "bench-ideal", "street"):
        print(f"{scenario}, 100 frames, seeds {seeds[0]} to {seeds[-1]}")
        reports = runs(scenario, compare=True)
        macro, small = ([user for report in reports for user in report[kind]] for kind in ("mue", "sue"))
        show("worst_window_loss_db of the worst user", worst_losses_db(reports))
        show("loss_db", by_seed(reports, "mue", "loss_db"))
        show(
            "loss_db with the random precoder",
            by_seed([each["control"] for each in reports], "mue", "loss_db"),
        )
        for early in (0, 16):
            by_window = [field(report["mue"], "loss_by_window_db")[:, early].mean() for report in reports]
            show(f"loss at a window {early} samples early, dB", by_window)
        show("loss_error_db of a user", field(macro, "loss_error_db"))
        show("sent_power_db", by_seed(reports, "sbs", "sent_power_db"))
        bounds = sum(report["isolation_is_lower_bound"] for report in reports)
        show(f"isolation_db ({bounds} are lower bounds)", field(reports, "isolation_db"))
        show(
            "quiet SINR below the predicted one, dB",
            np.nanmean(field(macro, "predicted_quiet_sinr_db") - field(macro, "quiet_sinr_db"), axis=1),
        )
        show("MUE median |measured − predicted|, dB", [median_error_db(user) for user in macro])
        if scenario == "paper":
            show("SUE median |measured − predicted|, dB", [median_error_db(user) for user in small])
        for name in ("rate_logdet", "predicted_rate_logdet", "rate_per_subcarrier"):
            show(f"SUE {name}", field(small, name))
        show(
            "stream_sinr_db's rate over rate_logdet",
            [stream_rate(user) / user["rate_logdet"] for user in small],
        )
        show("SUE goodput, kbit/s", field(small, "goodput_bps") / 1e3)
        show("MUE goodput, kbit/s", field(macro, "goodput_bps") / 1e3)
        alone = by_seed(runs(scenario, "small.cells=0"), "mue", "goodput_bps")
        show(
            "MUE goodput over that with no small cell",
            np.divide(by_seed(reports, "mue", "goodput_bps"), alone),
        )

    print("bench, with one change")
    for overrides in _VARIANTS:
        reports = runs("bench", *overrides)
        print(" ", *overrides)
        show("worst loss, dB", worst_losses_db(reports))
        show("rate_logdet", by_seed(reports, "sue", "rate_logdet"))
        show("goodput, kbit/s", np.divide(by_seed(reports, "sue", "goodput_bps"), 1e3))

    print(f"bench for 60 s with the MBS and the SBS 50 ppm apart, seed {FIRST_SEED}")
    for label, skipped, frames in (("first 10 s", 0, 1000), ("last 10 s", 5000, 1000), ("all 60 s", 0, 6000)):
        overrides = [*_APART, f"macro.settle_frames={40 + skipped}"]
        report = loopback.run("bench", seed=FIRST_SEED, overrides=overrides, frames=frames)
        print(
            f"  {label}: worst loss {worst_losses_db([report])[0]:.3f} dB, "
            f"rate_logdet {report['sue'][0]['rate_logdet']:.3f}, "
            f"{report['sbs'][0]['frames']} frames in lock, "
            f"{report['sbs'][0]['silent_half_frames']} half-frames silent"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
