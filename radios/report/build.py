"""The report as data: which fields of the stations' results it holds, and what it derives from them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from statistics import fmean
from typing import Any

from radios.scenario.names import kind_and_id

FORMAT = 1

Report = dict[str, Any]
Result = dict[str, Any]

_KEPT_IN_STATION_FILES = {"format", "version", "station", "scenario", "timing", "precoder"}
_KEPT_IN_STATION_FILES |= {"stretches", "sent", "if_all_sent"}
ONLY_FOR_PICTURES = {"timeline", "block_power", "band_power", "constellation"}  # and a control has none
_CONTROL_PROBLEM = "with the random precoder, "
_ALIKE_DB = 0.5  # cells whose back-offs are within this count as one
_RESOLVED_FROM_ERRORS = 2


def version() -> str:
    try:
        return metadata.version("cia-link")
    except metadata.PackageNotFoundError:
        return "unknown"  # run from a checkout that was never installed


def build_report(results: Mapping[str, Result], **run: Any) -> Report:
    """`results` by station name; `run` holds the top-level fields that the caller knows."""
    report: Report = {"format": FORMAT, "version": version()}
    report |= dict.fromkeys(["seed", "frames", "front_end", "plutos", "realtime_factor", "timed"])
    report |= dict.fromkeys(["isolation_db", "isolation_is_lower_bound", "back_off_db"])
    report |= {"problems": [], "scenario": None} | run
    report |= {"mue": [], "sue": [], "sbs": [], "mbs": None, "control": None}
    for name in sorted(results, key=kind_and_id):
        kind, index = kind_and_id(name)
        entry = report_entry(results[name])
        if kind == "mbs":
            report["mbs"] = entry
        else:
            report[kind].append({"id": index} | entry)
    return report


def report_entry(result: Result) -> Result:
    return {key: value for key, value in result.items() if key not in _KEPT_IN_STATION_FILES}


def with_control(report: Report, control: Report) -> Report:
    """Add the same run made with the `random` precoder, in place of any earlier one, and the isolation."""
    isolation_db, is_lower_bound = isolation(report["mue"], control["mue"])
    back_offs_db = _back_offs_db(report.get("sbs", []), control.get("sbs", []))
    back_off_db = max(back_offs_db, default=None)
    if isolation_db is not None and back_off_db is not None:
        # Which cell's leakage counts most is not known, so take the one that backed off furthest.
        isolation_db -= back_off_db
        is_lower_bound = is_lower_bound or back_off_db - min(back_offs_db) > _ALIKE_DB
    problems = [text for text in report["problems"] if not text.startswith(_CONTROL_PROBLEM)]
    return report | {
        "isolation_db": isolation_db,
        "isolation_is_lower_bound": is_lower_bound,
        "back_off_db": back_off_db,
        "problems": problems + [_CONTROL_PROBLEM + text for text in control["problems"]],
        "control": {kind: [*map(_without_pictures, control.get(kind, []))] for kind in ("mue", "sue", "sbs")},
    }


def _without_pictures(entry: Result) -> Result:
    return {key: value for key, value in entry.items() if key not in ONLY_FOR_PICTURES}


def named_entries(report: Report) -> Iterator[tuple[str, Result]]:
    """Each station's, the macro tier first."""
    if report.get("mbs"):
        yield "mbs", report["mbs"]
    for kind in ("mue", "sbs", "sue"):
        yield from ((f"{kind}{entry['id']}", entry) for entry in report.get(kind, []))


def control_users(report: Report) -> list[Result]:
    """The macro users under the random precoder, if it was run."""
    return list((report.get("control") or {}).get("mue", []))


def _back_offs_db(chosen: list[Result], control: list[Result]) -> list[float]:
    """How much less each cell sent than in the control. One that was silent in either run has none."""
    powers_db = {cell["id"]: cell.get("sent_power_db") for cell in control}
    pairs = ((powers_db.get(cell["id"]), cell.get("sent_power_db")) for cell in chosen)
    return [reference - sent for reference, sent in pairs if reference is not None and sent is not None]


def isolation(chosen: list[Result], control: list[Result]) -> tuple[float | None, bool | None]:
    """Mean interference at the macro users in the control over that with the chosen precoder, in dB.

    Leakage within two standard errors of zero is not resolved. It is then taken as its estimate (at least
    zero) plus two errors, and the second value says that the isolation is a lower bound.
    """
    if [user["id"] for user in chosen] != [user["id"] for user in control]:
        return None, None
    leaked, reference = _interference(chosen), _interference(control)
    if leaked is None or reference is None or reference[0] <= _RESOLVED_FROM_ERRORS * reference[1]:
        return None, None
    estimate, margin = leaked[0], _RESOLVED_FROM_ERRORS * leaked[1]
    is_lower_bound = estimate <= margin
    leakage = max(estimate, 0) + margin if is_lower_bound else estimate
    return (10 * math.log10(reference[0] / leakage), is_lower_bound) if leakage > 0 else (None, None)


def _interference(users: list[Result]) -> tuple[float, float] | None:
    """The users' mean interference over noise, and its standard error. None unless all measured it."""
    estimates: list[Any] = [user.get("interference_over_noise") for user in users]
    errors: list[Any] = [user.get("interference_over_noise_error") for user in users]
    if not users or None in estimates or None in errors:
        return None
    return fmean(estimates), math.hypot(*errors) / len(users)


def mean_loss(users: list[Result]) -> tuple[float, float | None] | None:
    """In dB over the users that measured one, with its standard error if all give theirs."""
    measured = [user for user in users if user.get("loss_db") is not None]
    if not measured:
        return None
    errors: list[Any] = [user.get("loss_error_db") for user in measured]
    error_db = None if None in errors else math.hypot(*errors) / len(errors)
    return fmean(user["loss_db"] for user in measured), error_db


def mean(values: Iterable[float | None] | None) -> float | None:
    """Of those that were measured."""
    measured = [value for value in values or () if value is not None]
    return fmean(measured) if measured else None


def measured_share(users: list[Result], field: str) -> float:
    """Of the subcarriers. The others were too weak to measure, so a mean without them is too high."""
    return mean(value is not None for user in users for value in user.get(field) or ()) or 0.0


def mean_over_subcarriers(users: list[Result], field: str) -> float | None:
    return mean(value for user in users for value in user.get(field) or ())
