"""The short table that ends a run."""

from collections.abc import Iterable, Iterator
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from phy.numerology import EARLIEST_WINDOW, LATEST_WINDOW
from radios.report.build import Report, Result, control_users, mean, mean_loss, measured_share, named_entries
from radios.report.captions import (
    by_note,
    caveats,
    conditions,
    counted,
    has_small_cells,
    isolation_text,
    precoder_label,
    rnti_label,
    without_grants,
)
from radios.report.windows import losses_by_window_db, protected_windows, worst_hit
from radios.scenario.names import is_user

_ERRORS_IN_95_PERCENT = 1.96
_SHOWN_WINDOWS = (-4, -1, 0, 2, 4, 8, 16, 30)

_LossAndError = tuple[float, float | None]  # in dB, with its standard error


def print_table(report: Report, console: Console | None = None) -> None:
    print_page(conditions(report), user_tables(report), summary_lines(report), console)


def print_page(heading: str, tables: Iterable[Table], lines: Iterable[str], console: Console | None) -> None:
    console = _wide_enough(console or Console(markup=False, highlight=False))
    console.print(heading, style="bold", soft_wrap=True)
    for table in tables:
        console.print()
        console.print(table)
    console.print()
    for line in lines:
        console.print(line, soft_wrap=True)


def print_station(result: Result, file: TextIO) -> None:
    """A station's own figures, at the end of its command."""
    console = _wide_enough(Console(file=file, markup=False, highlight=False))
    name = result["station"]
    console.print(f"{name}: {counted(result['frames'], 'frame')}", style="bold")
    if is_user(name) and result["frames"]:
        kind = "mue" if name.startswith("mue") else "sue"
        for table in user_tables(
            {"mue": [], "sue": [], "scenario": result.get("scenario")} | {kind: [result]}
        ):
            console.print(table)
    if result.get("loss_note") and has_small_cells(result):
        console.print(f"No loss is given: {result['loss_note']}", soft_wrap=True)
    own: Report = {"mue": [result] * name.startswith("mue"), "scenario": result.get("scenario")}
    for line in [*_counted_block_lines(own), *without_grants(own["mue"]), *_station_notes(name, result)]:
        console.print(line, soft_wrap=True)


def _wide_enough(console: Console) -> Console:
    console.width = max(console.width, 80)  # on a narrower terminal, wrap lines rather than cut numbers
    return console


def user_tables(report: Report) -> Iterator[Table]:
    users = report["mue"]
    if has_small_cells(report) and (windows := protected_windows(users)):
        yield _window_table(users, windows)
        yield _macro_table(users, "own window's\nloss, dB")
    elif users:
        yield _macro_table(users, "loss ± 95%\ndB")
    if report["sue"]:
        yield _small_table(report["sue"])


def _window_table(users: list[Result], windows: list[int]) -> Table:
    shown = sorted({LATEST_WINDOW, *windows, 4, EARLIEST_WINDOW})  # 4 is the user's own on a short channel
    table = _table(
        "macro\nuser",
        *("worst of {} to {}\nloss ± 95%, dB".format(*windows), "at\nwindow", "pred.\ndB"),
        *(f"at\n{window}" for window in shown),
    )
    for user in users:
        losses_db = losses_by_window_db(user)
        table.add_row(
            f"mue{user['id']}",
            _loss_text(_worst_loss(user)),
            _cell(user.get("worst_window"), ".0f"),
            _cell(user.get("predicted_worst_window_loss_db"), "z.2f"),
            *(_cell(losses_db.get(window), "z.1f") for window in shown),
        )
    return table


def _macro_table(users: list[Result], loss_header: str) -> Table:
    table = _table(
        "macro\nuser",
        *("SINR\ndB", "pred.\ndB", "quiet\ndB", loss_header, "pred.\ndB"),
        *("goodput\nkbit/s", "quiet\nframes", "other\nframes", "block\nerrors"),
    )
    for user in users:
        table.add_row(
            f"mue{user['id']}",
            *(_mean_cell(user, field) for field in ("sinr_db", "predicted_sinr_db", "quiet_sinr_db")),
            _loss_text(mean_loss([user])),
            _cell(user.get("predicted_loss_db"), "z.2f"),
            *(_cell(user.get(f"{frames}goodput_bps"), ".0f", 1e-3) for frames in ("", "quiet_", "normal_")),
            _cell(user.get("block_error_rate"), ".1%"),
        )
    return table


def _small_table(users: list[Result]) -> Table:
    table = _table(
        "small\nuser",
        *("SINR\ndB", "pred.\ndB", "streams\n@ mean dB", "log-det\nbit/s/Hz", "per-subc.\nbit/s/Hz"),
        *("goodput\nkbit/s", "block\nerrors"),
    )
    for user in users:
        stream_db = mean(user.get("stream_sinr_db"))
        table.add_row(
            f"sue{user['id']}",
            *(_mean_cell(user, field) for field in ("sinr_db", "predicted_sinr_db")),
            "-" if stream_db is None else f"{user.get('streams')} @ {stream_db:z.1f}",
            *(_cell(user.get(field), ".2f") for field in ("rate_logdet", "rate_per_subcarrier")),
            _cell(user.get("goodput_bps"), ".0f", 1e-3),
            _cell(user.get("block_error_rate"), ".1%"),
        )
    return table


def plain_table(*headers: str) -> Table:
    return Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))


def _table(first: str, *headers: str) -> Table:
    table = plain_table(first)
    for header in headers:
        table.add_column(header, justify="right", no_wrap=True)
    return table


def _mean_cell(user: Result, field: str) -> str:
    """Subcarriers that are too weak to measure would lower the mean, so without them it is an upper bound."""
    bound = "<" if 0 < measured_share([user], field) < 1 else ""
    return bound + _cell(mean(user.get(field)), "z.1f")


def _cell(value: float | None, style: str, scale: float = 1.0) -> str:
    return "-" if value is None else format(value * scale, style)


def _loss_text(loss: _LossAndError | None) -> str:
    if loss is None:
        return "-"
    loss_db, error_db = loss
    return f"{loss_db:z.2f}" + ("" if error_db is None else f" ± {_ERRORS_IN_95_PERCENT * error_db:.2f}")


def _worst_loss(user: Result) -> _LossAndError | None:
    loss_db = user.get("worst_window_loss_db")
    return None if loss_db is None else (loss_db, user.get("worst_window_loss_error_db"))


def _with_precoders(report: Report, loss: _LossAndError | None, control: _LossAndError | None) -> str:
    measured = f"{_loss_text(loss)} dB" if loss else "not measured"
    beside = f", {control[0]:z.1f} dB with a random precoder" if control else ""
    return f"{measured} with {precoder_label(report)}{beside}"


def _loss_lines(report: Report) -> Iterator[str]:
    users, control = report["mue"], control_users(report)
    at_own = _with_precoders(report, mean_loss(users), mean_loss(control))
    if worst := worst_hit(users):
        at_worst = _with_precoders(report, _worst_loss(worst), _worst_loss(worst_hit(control) or {}))
        first, last = worst["protected_windows"]
        yield f"Macro loss at the worst protected window, of {first} to {last}: {at_worst}"
        yield f"Mean loss at the users' own windows: {at_own}"
    else:
        yield f"Macro loss: {at_own}"
        curves = [losses_by_window_db(user) for user in users]
        means_db = {window: mean(curve.get(window) for curve in curves) for window in _SHOWN_WINDOWS}
        if known := {str(window): f"{db:z.1f}" for window, db in means_db.items() if db is not None}:
            yield f"Loss by FFT window, {', '.join(known)} samples early: {', '.join(known.values())} dB"
    for users, why in by_note(report["mue"], "prediction_note"):
        yield f"No prediction for {users}: {why}"


def _counted_block_lines(report: Report) -> Iterator[str]:
    """For users that count another cell's blocks, whose MCS cannot give way."""
    if not (has_small_cells(report) and (report.get("scenario") or {}).get("macro", {}).get("rntis")):
        return
    controls = {user["id"]: user for user in control_users(report)}
    for user in (user for user in report["mue"] if user.get("block_error_rate") is not None):
        rates = {
            "in quiet frames": user.get("quiet_block_error_rate"),
            f"with {precoder_label(report)}": user.get("normal_block_error_rate"),
            "with a random precoder": controls.get(user["id"], {}).get("normal_block_error_rate"),
        }
        listed = ", ".join(f"{rate:.1%} {when}" for when, rate in rates.items() if rate is not None)
        yield f"Block errors of {rnti_label([user])} at mue{user['id']}: {listed}"


def _power_lines(cells: list[Result]) -> Iterator[str]:
    if powers_db := [cell["sent_power_db"] for cell in cells if cell.get("sent_power_db") is not None]:
        span = " to ".join(dict.fromkeys(f"{db:+z.1f}" for db in (min(powers_db), max(powers_db))))
        yield f"Sent power of a small cell: {span} dB over the macro's"


def _isolation_line(report: Report) -> str:
    isolation, back_off_db = isolation_text(report), report.get("back_off_db")
    if not isolation:
        return "Isolation: not measured (it needs more frames, some of them quiet, with the cells sending)"
    if back_off_db is None:
        return f"Isolation: {isolation}, with no record that the cells sent at equal power"
    back_off = f" (not counting {back_off_db:.1f} dB of back-off)" if back_off_db >= 0.05 else ""
    return f"Isolation: {isolation} at equal power{back_off}"


def summary_lines(report: Report) -> Iterator[str]:
    if report["mue"] and has_small_cells(report):
        yield from _loss_lines(report)
    yield from _counted_block_lines(report)
    yield from _power_lines(report.get("sbs", []))
    if report.get("control") or report.get("isolation_db") is not None:
        yield _isolation_line(report)
    for caveat in caveats(report):
        yield f"Note: {caveat}"
    # Stations that share a radio say the same of it.
    yield from dict.fromkeys(note for station in named_entries(report) for note in _station_notes(*station))
    if report.get("realtime_factor") is not None:
        speed = f"Speed: {report['realtime_factor']:.2f} times real time"
        if timed := report.get("timed"):
            speed += ": {air_time_s:.2f} s of air in {wall_time_s:.2f} s".format(**timed)
            speed += ", first sample to last"
        yield speed


def _station_notes(name: str, entry: Result) -> Iterator[str]:
    counts = [f"{what.replace('_', ' ')} {n}" for what, n in (entry.get("counters") or {}).items() if n]
    if counts:
        yield f"Radio of {', '.join(entry.get('shared_radio') or [name])}: {', '.join(counts)}"
    if entry.get("served_share") == 0:
        yield f"{name} never heard its small cell, which is silent until it hears the stations that it needs"
    transfer = entry.get("transfer") or {}
    for summary in transfer.values() if name == "mbs" else [transfer]:
        if summary.get("drops"):
            yield f"{name} dropped {counted(summary['drops'], 'datagram')}"
    if is_user(name) and "bytes" in transfer:
        state = ", complete" if transfer.get("complete") else ", unfinished"
        yield f"{name} received {transfer['bytes']:,} bytes{'' if 'datagrams' in transfer else state}"
