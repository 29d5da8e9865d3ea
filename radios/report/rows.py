"""A report as a tidy table: a row for each user, and a number or a text in each cell."""

import math
from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

from phy.numerology import BLOCK_SAMPLES
from radios.errors import RunFailedError
from radios.report.build import ONLY_FOR_PICTURES, Report, Result, mean
from radios.report.windows import losses_by_window_db

Row = dict[str, Any]

_NOT_MEASUREMENTS = {"id", "subcarriers", "rntis", "protected_windows", *ONLY_FOR_PICTURES}  # no mean suits
_COMMON_WINDOWS = (0, 16)  # srsRAN's, and the middle of the prefix
_OF_THE_CONTROL = ("loss_db", "worst_window_loss_db", "goodput_bps", "normal_block_error_rate")


def user_rows(report: Report) -> list[Row]:
    """The users' fields by their names, lists as their means, and what those means would hide."""
    powers_db = {cell["id"]: cell.get("sent_power_db") for cell in report.get("sbs", [])}
    rows = [_row("mue", user) | _of_macro_user(user) | _compared(report, user) for user in report["mue"]]
    for user in report["sue"]:
        derived = {"rate_of_streams": rate_of_streams(user), "sent_power_db": powers_db.get(user["id"])}
        rows.append(_row("sue", user) | derived)
    return rows


def to_pandas(rows: Iterable[Mapping[str, Any]]) -> Any:
    """A `pandas.DataFrame`, with NaN for what was not measured."""
    try:
        import pandas
    except ImportError:
        raise RunFailedError("to_pandas() needs pandas: install it with `pip install pandas`") from None
    table = pandas.DataFrame(list(rows))
    return table.astype({name: float for name in table if table[name].isna().all()})


def median_sinr_error_db(user: Result) -> float | None:
    """Between measured and predicted SINR. A subcarrier that lacks either counts as a miss."""
    pairs = zip(user.get("sinr_db") or (), user.get("predicted_sinr_db") or (), strict=False)
    errors_db = [math.inf if None in pair else abs(pair[0] - pair[1]) for pair in pairs]
    return error_db if math.isfinite(error_db := median(errors_db or [math.inf])) else None


def rate_of_streams(user: Result) -> float | None:
    """In bit/s/Hz: what the streams can carry when each is decoded alone."""
    sinrs = [10 ** (each / 10) for each in user.get("stream_sinr_db") or () if each is not None]
    return sum(math.log2(1 + sinr) for sinr in sinrs) / BLOCK_SAMPLES if sinrs else None


def _row(kind: str, user: Result) -> Row:
    row: Row = {"station": f"{kind}{user['id']}"}
    for name, value in user.items():
        if name in _NOT_MEASUREMENTS or isinstance(value, dict):
            continue
        if not isinstance(value, list):
            row[name] = value
        elif all(isinstance(item, int | float | None) for item in value):
            row[name] = mean(value)
    return row | {"median_sinr_error_db": median_sinr_error_db(user)}


def _of_macro_user(user: Result) -> Row:
    losses_db = losses_by_window_db(user)
    pairs = zip(user.get("predicted_quiet_sinr_db") or (), user.get("quiet_sinr_db") or (), strict=False)
    shortfall_db = mean(pair[0] - pair[1] for pair in pairs if None not in pair)
    at_windows = {f"loss_at_{window}_db": losses_db.get(window) for window in _COMMON_WINDOWS}
    rates = user.get("normal_block_error_rate"), user.get("quiet_block_error_rate")
    rise = None if rates[0] is None or rates[1] is None else rates[0] - rates[1]
    return at_windows | {"quiet_shortfall_db": shortfall_db, "block_error_rise": rise}


def _compared(report: Report, user: Result) -> Row:
    """With the same user under the random precoder, if that was run."""
    for control in (report.get("control") or {}).get("mue", []):
        if control["id"] == user["id"]:
            isolation = {name: report.get(name) for name in ("isolation_db", "isolation_is_lower_bound")}
            return {f"random_{name}": control.get(name) for name in _OF_THE_CONTROL} | isolation
    return {}
