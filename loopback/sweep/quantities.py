"""What a sweep sums up, tabulates and draws. Each is one number for a run, made from its users' rows."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from radios.errors import BadInputError

_Reduce = Callable[[Sequence[float]], float]


class Quantity(NamedTuple):
    users: str  # mue or sue
    column: str  # of sweep.csv
    label: str
    unit: str
    worst: _Reduce  # of the seeds
    decimals: int = 2
    scale: float = 1  # from the column's unit to `unit`
    over_users: _Reduce = fmean


def _loss(column: str, label: str, worst: _Reduce = max, over_users: _Reduce = fmean) -> Quantity:
    return Quantity("mue", column, label, "dB", worst, over_users=over_users)


def _rate(column: str, label: str) -> Quantity:
    return Quantity("sue", column, label, "bit/s/Hz", min, decimals=3)


QUANTITIES = {
    "loss": _loss("worst_window_loss_db", "Macro loss, worst user and window", over_users=max),
    "goodput": Quantity("sue", "goodput_bps", "Small cell's goodput", "kbit/s", min, 0, 1e-3),
    "rate": _rate("rate_logdet", "Small cell's log-det rate"),
    "mean_loss": _loss("worst_window_loss_db", "Macro loss, worst window"),
    "own_loss": _loss("loss_db", "Macro loss, own window"),
    "loss_error": _loss("loss_error_db", "Standard error of a user's loss"),
    "loss_at_0": _loss("loss_at_0_db", "Macro loss, window at 0"),
    "loss_at_16": _loss("loss_at_16_db", "Macro loss, window at 16"),
    "predicted_loss": _loss(
        "predicted_worst_window_loss_db", "Predicted loss, worst user and window", max, max
    ),
    "random_loss": _loss("random_worst_window_loss_db", "Loss with random, worst user and window", min, max),
    "isolation": Quantity("mue", "isolation_db", "Isolation, at least", "dB", min, 1),
    "macro_sinr": Quantity("mue", "sinr_db", "Macro user's SINR", "dB", min, 1),
    "macro_goodput": Quantity("mue", "goodput_bps", "Macro user's goodput", "kbit/s", min, 0, 1e-3),
    "macro_block_errors": Quantity("mue", "block_error_rate", "Macro user's block errors", "%", max, 1, 100),
    "error_rise": Quantity(
        "mue", "block_error_rise", "Macro block errors over quiet frames'", "points", max, 1, 100
    ),
    "random_block_errors": Quantity(
        "mue", "random_normal_block_error_rate", "Macro block errors with random", "%", min, 1, 100
    ),
    "macro_sinr_error": _loss("median_sinr_error_db", "Macro SINR's distance from predicted"),
    "quiet_shortfall": _loss("quiet_shortfall_db", "Quiet SINR below predicted"),
    "power": Quantity("sue", "sent_power_db", "Small cell's power", "dB", min, 1),
    "streams": Quantity("sue", "streams", "Small cell's streams", "", min, 1),
    "block_errors": Quantity("sue", "block_error_rate", "Small cell's block errors", "%", max, 1, 100),
    "sinr_error": Quantity("sue", "median_sinr_error_db", "Small SINR's distance from predicted", "dB", max),
    "predicted_rate": _rate("predicted_rate_logdet", "Predicted log-det rate"),
    "stream_rate": _rate("rate_of_streams", "Rate from the streams' SINRs"),
    "paper_rate": _rate("rate_per_subcarrier", "The paper's rate, over subcarriers"),
}
DEFAULT_SHOWN = ("loss", "goodput", "rate")
NEED_THE_CONTROL = {"random_loss", "random_block_errors", "isolation"}


def read_shown(show: Iterable[str] | str | None) -> list[str]:
    """Their names, from a list of them or from texts with commas."""
    texts = [show] if isinstance(show, str) else show or ()
    names = [name.strip().lower().replace("-", "_") for text in texts for name in str(text).split(",")]
    if "all" in names:
        return list(QUANTITIES)
    for name in filter(None, names):
        if name not in QUANTITIES:
            close = [known for known, each in QUANTITIES.items() if each.column == name]
            close = close or difflib.get_close_matches(name, QUANTITIES, 1)
            advice = f"did you mean {close[0]}?" if close else f"choose from {', '.join(QUANTITIES)}"
            raise BadInputError(f"there is no quantity {name!r} to show: {advice}")
    return list(dict.fromkeys(filter(None, names))) or list(DEFAULT_SHOWN)
