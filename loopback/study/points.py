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
    """Simulated rates in bit/s/Hz, each summed over the users of its tier.

    Attributes:
        setting, seed, trials: What it takes to repeat it.
        macro_alone_rate: With no small cell and no training.
        macro_rate: Among the small cells, training included.
        small_rate_per_subcarrier: The paper's rate.
        small_rate_logdet: The achievable rate.
        macro_loss_db: Of SINR, as a mean over the powered subcarriers.

    Examples:
        >>> point(Setting(cells=1), trials=2).as_json()["confidence"]
        0.95
    """

    setting: Setting
    seed: int
    trials: int
    macro_alone_rate: Estimate
    macro_rate: Estimate
    small_rate_per_subcarrier: Estimate
    small_rate_logdet: Estimate
    macro_loss_db: Estimate

    def as_json(self) -> dict[str, Any]:
        estimates: dict[str, Estimate] = {name: getattr(self, name) for name in Outcome._fields}
        means = {name: mean for name, (mean, _) in estimates.items()}
        intervals = {name: [mean - half, mean + half] for name, (mean, half) in estimates.items()}
        spread = {"confidence": 0.95, "intervals": intervals}
        run = {"trials": self.trials, "seed": self.seed, "setting": asdict(self.setting)}
        return {"format": FORMAT, **means, **spread, **run, "version": version()}


def point(
    setting: Setting,
    trials: int | None = None,
    seed: int = 0,
    *,
    precision: float | None = None,
    runner: Runner | None = None,
) -> Point:
    """Simulate one operating point over random channels.

    Parameters:
        setting: The operating point.
        trials: How many draws. By default, as many as `precision` needs.
        seed: The same seed gives every precoder and receiver the same channels.
        precision: Each rate's 95 % interval is brought within ± this share: 0.01 for `cia`, else 0.03.
        runner: Where the trials run. By default, in this process.

    Returns:
        The rates and the macro's loss, each with its interval.

    Examples:
        With perfect knowledge, CIA costs the macro nothing.

        >>> result = point(Setting(cells=2, snr_db=10), trials=5)
        >>> print(f"{result.macro_loss_db.mean:z.2f} dB")
        0.00 dB
    """
    if precision is None:
        precision = 0.01 if setting.has_fast_path else 0.03
    samples = (runner or Runner(workers=1)).sweep("point", [setting], seed, trials, precision)[:, 0]
    estimates = map(Estimate, samples.mean(axis=0).tolist(), half_width(samples).tolist())
    return Point(setting, seed, len(samples), *estimates)
