"""The rates at one operating point."""

from dataclasses import asdict, dataclass
from typing import Any

from loopback.study.runner import Runner
from loopback.study.setting import Outcome, Setting
from loopback.study.statistics import Estimate, half_width
from radios.report.build import version

FORMAT = 1


@dataclass(frozen=True)
class Point:
    """Simulated rates in bit/s/Hz, each summed over the users of its tier."""

    setting: Setting
    seed: int
    trials: int
    macro_alone_rate: Estimate  # with no small cell and no training
    macro_rate: Estimate
    small_rate_per_subcarrier: Estimate  # the paper's
    small_rate_logdet: Estimate  # the achievable
    macro_loss_db: Estimate  # of SINR, as a mean over the powered subcarriers

    def as_json(self) -> dict[str, Any]:
        estimates: dict[str, Estimate] = {name: getattr(self, name) for name in Outcome._fields}
        return {
            "format": FORMAT,
            **{name: mean for name, (mean, _) in estimates.items()},
            "confidence": 0.95,
            "intervals": {name: [mean - half, mean + half] for name, (mean, half) in estimates.items()},
            "trials": self.trials,
            "seed": self.seed,
            "setting": asdict(self.setting),
            "version": version(),
        }


def point(
    setting: Setting,
    trials: int | None = None,
    seed: int = 0,
    *,
    precision: float | None = None,
    runner: Runner | None = None,
) -> Point:
    """Run `trials` draws, or as many as bring each rate's 95 % interval within ±`precision`.

    That is 1 % by default, and 3 % for the slower precoders other than `cia`. Without a runner the work is
    done in this process. The same seed gives every precoder and receiver the same channels.
    """
    if precision is None:
        precision = 0.01 if setting.has_fast_path else 0.03
    samples = (runner or Runner(workers=1)).sweep("point", [setting], seed, trials, precision)[:, 0]
    estimates = map(Estimate, samples.mean(axis=0).tolist(), half_width(samples).tolist())
    return Point(setting, seed, len(samples), *estimates)
