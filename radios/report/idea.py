"""idea.png: where the two tiers put their power, and what of it reaches a macro user's FFT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phy.arrays import RealArray
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES
from radios.report.build import Report, Result
from radios.report.captions import caveats, has_small_cells, precoder_label
from radios.report.sheet import Sheet, as_png, key, leave_empty
from radios.report.style import BLUE, GREEN, GREY, INK, RED, dot, signed
from radios.report.windows import losses_by_window_db, spared_windows

_MACRO, _CELL, _SPARED = INK, BLUE, GREEN
_LEFT, _RIGHT, _UPPER, _LOWER = (0.85, 6.6), (8.45, 4.35), (1.2, 2.75), (4.65, 2.3)
_HARMLESS_DB = 1.0
_NEARLY_ALL = 0.95
_SENT_RANGE_DB = -45, 27  # with room above for the legend
_SAMPLES = np.arange(BLOCK_SAMPLES)
_FREQUENCIES = (_SAMPLES - BLOCK_SAMPLES // 2) * FFT_SIZE / BLOCK_SAMPLES  # in subcarriers
_LOSS_TICKS_DB = (-5, -1, 0, 1, 3, 10, 30)
_LEGEND: dict[str, Any] = {"loc": "upper right", "ncols": 3}
_TAG: dict[str, Any] = {"ha": "center", "color": _SPARED, "fontweight": "bold"}


def idea_png(report: Report) -> bytes:
    return as_png(idea_figure, report)


def idea_figure(report: Report) -> Figure:
    sheet = Sheet(7.6, _headline(report), report, caveats(report))
    user = _most_harmed(report["mue"])
    listener = f"MUE {user['id']}" if user else "a macro user"
    over_mean = "dB over the macro's mean"
    in_time = sheet.panel(_LEFT, _UPPER, "As sent: power across a block", over_mean)
    spectra = sheet.panel(_RIGHT, _UPPER, "As sent: the spectra", "dB over a macro subcarrier")
    losses = sheet.panel(
        _LEFT, _LOWER, "As heard: each FFT window, at the height of its loss", "Macro SINR loss (dB)"
    )
    heard = sheet.panel(_RIGHT, _LOWER, f"As heard: out of {listener}'s FFT", over_mean)
    losses.set_xlabel("Sample of the block (0.52 µs each)")
    heard.set_xlabel("Subcarrier (15 kHz apart)")
    for axes in (in_time, losses):
        axes.set(xlim=(-1, BLOCK_SAMPLES + 5), xticks=range(0, BLOCK_SAMPLES + 1, PREFIX_SAMPLES))
    for axes in (spectra, heard):
        axes.set(xlim=(-65, 65), xticks=range(-64, 65, 32))
    _draw_sent(in_time, spectra, report)
    _draw_losses(losses, report)
    _draw_heard(heard, user, has_small_cells(report))
    return sheet.figure


def share_outside_windows(report: Report) -> float | None:
    """Of the small cells' sent energy, what lies in samples that no protected window covers."""
    windows, cells = spared_windows(report["mue"]), _cells(report)
    if not (windows and cells):
        return None
    powers = np.sum([10 ** (np.array(cell["by_sample_db"]) / 10) for cell in cells], axis=0)
    covered = np.arange(*_covered_samples(windows))
    outside = np.delete(powers, covered % BLOCK_SAMPLES)  # a late window ends inside the next block
    return float(outside.sum() / powers.sum())


def _covered_samples(windows: Sequence[int]) -> tuple[int, int]:
    """From where the earliest of these windows opens to where the latest closes."""
    return PREFIX_SAMPLES - windows[1], BLOCK_SAMPLES - windows[0]


def _headline(report: Report) -> str:
    if not has_small_cells(report):
        return "The macro cell alone"
    precoder, user = precoder_label(report), _most_harmed(report["mue"])
    lead = f"With {precoder}" if report.get("scenario") else "Here"
    if (loss_db := _loss_db(user or {})) is None:
        return f"{lead}, the macro's loss was not measured"
    cost = f"the macro loses {signed(loss_db, 'z.2f')} dB at worst"
    share = share_outside_windows(report)
    if loss_db > _HARMLESS_DB:
        return f"{lead}, small-cell energy reaches the macro users' subcarriers: {cost}"
    if share is None:
        return f"{lead}, {cost}"
    if share > 0.5:
        return f"{lead}, {_percent(share)} of the small-cell energy misses the FFT windows: {cost}"
    return f"{lead}, small-cell energy enters the FFT window, yet spares each user's subcarriers: {cost}"


def _percent(share: float) -> str:
    return f"{min(share, 0.99):.0%}"  # no null is perfect


def _loss_db(user: Result) -> float | None:
    loss_db: float | None = user.get("worst_window_loss_db", user.get("loss_db"))
    return loss_db


def _most_harmed(users: list[Result]) -> Result | None:
    measured = [user for user in users if _loss_db(user) is not None]
    return max(measured or users, key=lambda user: _loss_db(user) or 0.0, default=None)


def _cells(report: Report) -> list[Result]:
    return [cell["block_power"] for cell in report.get("sbs", []) if cell.get("block_power")]


def _draw_sent(in_time: Axes, spectra: Axes, report: Report) -> None:
    macro, cells = (report.get("mbs") or {}).get("block_power"), _cells(report)
    panels = (in_time, _SAMPLES + 0.5, "by_sample_db"), (spectra, _FREQUENCIES, "by_frequency_db")
    if not (macro or cells):
        for axes, _, _ in panels:
            leave_empty(axes, "No base station's file has recorded it.")
        return
    keys = [key("macro", _MACRO)] if macro else []
    if cells:
        keys.append(key("small cell" if len(cells) == 1 else f"each of {len(cells)} small cells", _CELL))
    for axes, places, field in panels:
        cells_db = np.array([cell[field] for cell in cells]).reshape(-1, BLOCK_SAMPLES)
        floor_db, top_db = _SENT_RANGE_DB[0], max(_SENT_RANGE_DB[1], cells_db.max(initial=0) + 12)
        if cells:
            axes.fill_between(places, floor_db, cells_db.max(axis=0), color=_CELL, alpha=0.16, linewidth=0)
            axes.plot(places, cells_db.T, color=_CELL, linewidth=1.8 if len(cells) == 1 else 0.9)
        if macro:
            axes.plot(places, macro[field], color=_MACRO, linewidth=1.5)
        axes.set(ylim=(floor_db, top_db), yticks=range(-40, int(top_db), 20))
        axes.legend(handles=keys, **_LEGEND)
    _mark_block(in_time, report)
    if (share := min((cell["empty_subcarrier_share"] for cell in cells), default=0)) > _NEARLY_ALL:
        note = f"what is left here is {_percent(share)} on subcarriers that the macro leaves empty"
        in_time.text(
            (PREFIX_SAMPLES + BLOCK_SAMPLES) / 2,
            floor_db + 2,
            note,
            fontsize=10,
            ha="center",
            va="bottom",
            color=_CELL,
        )


def _mark_block(axes: Axes, report: Report) -> None:
    """The prefix, and the samples that the protected windows cover."""
    place = axes.get_xaxis_transform()
    axes.axvline(PREFIX_SAMPLES, color=GREY, linewidth=1, linestyle=":")
    axes.text(PREFIX_SAMPLES / 2, 0.98, "prefix", transform=place, ha="center", va="top", color=INK)
    if windows := spared_windows(report["mue"]):
        first, last = _covered_samples(windows)
        axes.axvspan(first, last, ymax=0.9, color=_SPARED, alpha=0.12, linewidth=0, zorder=0)
        label = "the macro users' FFT window" if windows[0] == windows[1] else "the protected FFT windows"
        axes.text(
            (PREFIX_SAMPLES + last) / 2, 0.875, f"what {label} can see", transform=place, va="top", **_TAG
        )


def _draw_losses(axes: Axes, report: Report) -> None:
    """Each window is a line over its 128 samples, at the height of the largest loss among the users."""
    worst_db: dict[int, float] = {}
    for user in report["mue"]:
        for window, loss_db in losses_by_window_db(user).items():
            worst_db[window] = max(loss_db, worst_db.get(window, loss_db))
    if not has_small_cells(report):
        leave_empty(axes, "There is no small cell to lose to.")
        return
    if not worst_db:
        leave_empty(axes, "not measured")
        return
    first, last = spared_windows(report["mue"]) or (0, -1)
    windows, losses_db = np.array([*worst_db]), np.array([*worst_db.values()])
    spared, keys = (first <= windows) & (windows <= last), []
    for label, colour, chosen in (("protected", _SPARED, spared), ("not protected", RED, ~spared)):
        if chosen.any():
            _draw_windows(axes, PREFIX_SAMPLES - windows[chosen], losses_db[chosen], colour)
            keys.append(key(f"{label}: {_span_db(losses_db[chosen])}", colour, marker="o", markersize=4.5))
    axes.axvline(PREFIX_SAMPLES, color=GREY, linewidth=1, linestyle=":")
    axes.set_yscale("asinh", linear_width=1)
    axes.set_yticks(_LOSS_TICKS_DB, [signed(tick) for tick in _LOSS_TICKS_DB])
    axes.minorticks_off()
    axes.grid(False)  # its lines would pass for windows
    axes.set_ylim(min(losses_db.min(), 0) - 0.4, 3.2 * max(losses_db.max(), 2))
    axes.legend(handles=keys, **_LEGEND)


def _draw_windows(axes: Axes, openings: RealArray, losses_db: RealArray, colour: str) -> None:
    axes.hlines(losses_db, openings, openings + FFT_SIZE, color=colour, linewidth=0.8, alpha=0.55)
    axes.plot(openings, losses_db, **dot(colour), zorder=3)


def _span_db(losses_db: RealArray) -> str:
    style = "z.2f" if losses_db.max() < _HARMLESS_DB else "z.1f"
    return " to ".join(dict.fromkeys(signed(db, style) for db in (losses_db.min(), losses_db.max()))) + " dB"


def _draw_heard(axes: Axes, user: Result | None, with_cells: bool) -> None:
    if not (user and (band := user.get("band_power"))):
        leave_empty(axes, "not measured")
        return
    curves = [
        ("macro_db", "macro", _MACRO, 1.5),
        ("quiet_noise_db", "noise", "#B8B8B8", 4),
        ("noise_db", "noise + small cells", _CELL, 1.5) if with_cells else ("noise_db", "", "#B8B8B8", 4),
    ]
    curves = [curve for curve in curves if band.get(curve[0])]
    for field, _, colour, width in curves:
        axes.plot(band["subcarriers"], band[field], color=colour, linewidth=width)
    low_db = min(np.percentile(band[field], 5) for field, *_ in curves)
    high_db = max(max(band[field]) for field, *_ in curves)
    room_db = 0.25 * max(high_db - low_db, 20)
    axes.set_ylim(low_db - room_db, high_db + room_db)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    axes.legend(handles=[key(label, colour) for _, label, colour, _ in curves if label], **_LEGEND)
    if own := user.get("subcarriers"):
        axes.axvspan(own[0] - 0.5, own[-1] + 0.5, ymax=0.85, color=_SPARED, alpha=0.12, linewidth=0, zorder=0)
        middle = np.clip(np.mean(own), -42, 42)  # clear of the edges
        axes.text(middle, 0.02, "its subcarriers", transform=axes.get_xaxis_transform(), va="bottom", **_TAG)
