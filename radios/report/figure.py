"""sinr.png: what the small cells do to the macro users, and what they get for themselves."""

import io
import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from phy.arrays import RealArray
from radios.report.build import Report, Result, control_users, mean, mean_over_subcarriers, measured_share
from radios.report.captions import caveats, conditions, has_small_cells, precoder_label
from radios.report.stream_panel import draw_streams
from radios.report.style import BLUE, GREY, INK, RED, STYLE, USER_COLOURS, dot, signed
from radios.report.window_panel import draw_window_losses
from radios.report.windows import losses_by_window_db, worst_hit

_NOTE_LETTERS = 160
_NAME_PLACES = (1, -2, 4, -5, 7, -8)  # among a curve's points: clear of each other, and of the leaks at 0
_WIDTH_INCHES, _WINDOW_PANEL_INCHES = 13.33, 3.9


@dataclass(frozen=True)
class _Case:
    """The macro users under one kind of small cell."""

    label: str
    colour: str
    users: list[Result]
    field: str = "sinr_db"

    @property
    def marker(self) -> dict[str, Any]:
        # The baseline is a ring, so that an unharmed measurement shows as a dot inside it.
        ring = {"markerfacecolor": "none", "markersize": 8.5, "markeredgewidth": 1.1}
        return dot(self.colour) | (ring if self.field == "quiet_sinr_db" else {})


def sinr_png(report: Report) -> bytes:
    image = io.BytesIO()
    with mpl.rc_context(STYLE):
        sinr_figure(report).savefig(image, format="png", dpi=150)
    return image.getvalue()


def sinr_figure(report: Report) -> Figure:
    tiers = [kind for kind in ("mue", "sue") if report[kind]] or ["mue"]
    by_window = has_small_cells(report) and any(map(losses_by_window_db, report["mue"]))
    width, height = _WIDTH_INCHES + by_window * _WINDOW_PANEL_INCHES, 7.5 if len(tiers) == 2 else 5.2
    figure = Figure(figsize=(width, height), layout="constrained")
    widths = [_WINDOW_PANEL_INCHES + 0.8, _WIDTH_INCHES - 0.8] if by_window else [1.0]
    grid = figure.add_gridspec(2, len(widths), height_ratios=[0.8, height - 0.8], width_ratios=widths)
    _write_heading(figure.add_subfigure(grid[0, :]), report, width)
    _draw_spectra(figure.add_subfigure(grid[1, -1]), report, tiers)
    if by_window:
        axes = figure.add_subfigure(grid[1, 0]).subplots()
        draw_window_losses(axes, report["mue"], _precoder_colour(report), control_users(report))
    return figure


def _write_heading(heading: SubFigure, report: Report, width_inches: float) -> None:
    headline = _headline(report)
    size = min(17, 112 * width_inches / len(headline))
    heading.text(0.008, 0.85, headline, fontsize=size, fontweight="bold", va="top")
    heading.text(0.008, 0.36, conditions(report), color="#555555", va="top")
    if notes := "; ".join(caveats(report)):
        note = textwrap.shorten(f"Note: {notes}", _NOTE_LETTERS, placeholder=" … (more in the table)")
        heading.text(0.008, 0.1, note, color=RED, va="top", fontsize=11)


def _draw_spectra(body: SubFigure, report: Report, tiers: list[str]) -> None:
    by_streams, lowest_spectrum = _is_told_by_streams(report["sue"]), None
    heights = [1.15 if by_streams else 1.45, 1][: len(tiers)]
    rows = body.subplots(len(tiers), 2, squeeze=False, width_ratios=[4.2, 1], height_ratios=heights)
    subcarriers = [index for user in report["mue"] + report["sue"] for index in user.get("subcarriers") or ()]
    span = min(subcarriers, default=-64) - 1, max(subcarriers, default=63) + 1
    for kind, (spectrum, beside) in zip(tiers, rows, strict=True):
        if kind == "sue" and by_streams:
            draw_streams(spectrum, beside, report["sue"])
            continue
        beside.sharey(spectrum)
        beside.tick_params(labelleft=False)
        if kind == "mue":
            _draw_macro_users(spectrum, report)
            _draw_means(beside, _cases(report))
        else:
            _draw_small_users(spectrum, beside, report["sue"])
        spectrum.set(ylabel="SINR (dB)", xlim=span)
        lowest_spectrum = spectrum
        if gaps := _note_on_gaps(report, kind):
            spectrum.text(0.5, 0.7, gaps, transform=spectrum.transAxes, ha="center", va="center", color=INK)
    if lowest_spectrum:
        lowest_spectrum.set_xlabel("Subcarrier (15 kHz apart)")
    body.align_ylabels([row[0] for row in rows])


def _is_told_by_streams(users: list[Result]) -> bool:
    """A receiver that keeps the prefix may have next to nothing on the subcarriers."""
    return measured_share(users, "sinr_db") < 0.5 and any(user.get("stream_sinr_db") for user in users)


def _note_on_gaps(report: Report, kind: str) -> str | None:
    """Why a panel is mostly empty."""
    if not any(user.get("frames") for user in report[kind]):
        return "not measured"
    if all(user.get("served_share") == 0 for user in report[kind]):
        return "never served"
    if measured_share(report[kind], "sinr_db") >= 0.5:
        return None
    return "Most subcarriers are too weak to measure."


def _headline(report: Report) -> str:
    loss_db = mean(user.get("loss_db") for user in report["mue"])
    if not has_small_cells(report):
        return "The macro cell alone"
    if worst := worst_hit(report["mue"]):
        return _worst_window_headline(report, worst)
    if loss_db is None:
        unmeasured = ": the macro's loss was not measured" if report["mue"] else ""
        return f"SINR with {precoder_label(report)}{unmeasured}"
    headline = f"Macro SINR changes by {signed(-loss_db, '+z.2f')} dB with {precoder_label(report)}"
    control_db = mean(user.get("loss_db") for user in control_users(report))
    if control_db is None:
        return headline
    return f"{headline}, and {signed(-control_db, '+z.1f')} dB with a random precoder"


def _worst_window_headline(report: Report, worst: Result) -> str:
    first, last = map(signed, worst["protected_windows"])
    headline = f"The worst protected FFT window, of {first} to {last}, "
    headline += f"loses {signed(worst['worst_window_loss_db'], 'z.2f')} dB with {precoder_label(report)}"
    if control := worst_hit(control_users(report)):
        return f"{headline}, and {signed(control['worst_window_loss_db'], 'z.1f')} dB with a random precoder"
    return headline


def _precoder_colour(report: Report) -> str:
    return RED if precoder_label(report) == "a random precoder" else BLUE


def _cases(report: Report) -> list[_Case]:
    users = report["mue"]
    label = precoder_label(report).removeprefix("a ")
    cases = [
        _Case("small cells quiet", GREY, users, "quiet_sinr_db"),
        _Case(label, _precoder_colour(report), users),
        _Case("random precoder", RED, control_users(report)),
    ]
    if not has_small_cells(report):
        cases = [_Case("measured", BLUE, users)]
    return [case for case in cases if mean_over_subcarriers(case.users, case.field) is not None]


def _draw_macro_users(axes: Axes, report: Report) -> None:
    cases = _cases(report)
    for case in cases:
        for user in case.users:
            axes.plot(*_curve(user, f"predicted_{case.field}"), color=case.colour, linewidth=1.1, alpha=0.8)
            axes.plot(*_curve(user, case.field), **case.marker, zorder=3)
    bands = [tuple(user["subcarriers"]) for user in report["mue"] if user.get("subcarriers")]
    for user in report["mue"]:
        (_name_its_band if len(set(bands)) == len(bands) else _name_its_curve)(axes, user)
    low_db, high_db = axes.get_ylim()
    spare_db = max(12 - (high_db - low_db), 0) / 2  # a flat channel should look flat
    axes.set_ylim(low_db - spare_db - 0.07 * (high_db - low_db), high_db + spare_db)
    axes.set_title("Macro users")
    _legend(axes, [Line2D([], [], label=case.label, **case.marker) for case in cases], report["mue"])


def _name_its_band(axes: Axes, user: Result) -> None:
    if own := user.get("subcarriers"):
        if user["id"] % 2:
            axes.axvspan(own[0] - 0.5, own[-1] + 0.5, color="#F4F4F4", zorder=0, linewidth=0)
        label, place = f"MUE {user['id']}", axes.get_xaxis_transform()
        axes.text(float(np.mean(own)), 0.015, label, transform=place, ha="center", va="bottom", color=INK)


def _name_its_curve(axes: Axes, user: Result) -> None:
    """For users that share the band. Each name lies on its curve, at a place of its own."""
    pairs = zip(user.get("subcarriers") or (), user.get("sinr_db") or (), strict=False)
    if points := [pair for pair in pairs if pair[1] is not None]:
        point = points[_NAME_PLACES[user["id"] % len(_NAME_PLACES)] % len(points)]
        plate = {"facecolor": "white", "edgecolor": "#C4C4C4", "boxstyle": "round,pad=0.15"}
        axes.text(*point, f"MUE {user['id']}", ha="center", va="center", fontsize=10, color=INK, bbox=plate)


def _draw_means(axes: Axes, cases: list[_Case]) -> None:
    floor_db = axes.get_ylim()[0]
    for place, case in enumerate(cases):
        mean_db = mean_over_subcarriers(case.users, case.field) or 0.0
        axes.plot([place, place], [floor_db, mean_db], color=case.colour, linewidth=1.1, alpha=0.5)
        axes.plot([place - 0.3, place + 0.3], [mean_db, mean_db], color=case.colour, linewidth=5)
        text = signed(mean_db, "z.1f")
        axes.annotate(text, (place, mean_db), (0, 7), textcoords="offset points", ha="center", weight="bold")
    short = {"small cells quiet": "quiet", "random precoder": "random", "small cells on": "on"}
    labels = [short.get(case.label, case.label).replace(" ", "\n")[:12] for case in cases]
    axes.set_xticks(range(len(cases)), labels, fontsize=11)
    axes.set(title="Mean (dB)", xlim=(len(cases) / 2 - 2.1, len(cases) / 2 + 1.1))


def _draw_small_users(spectrum: Axes, streams: Axes, users: list[Result]) -> None:
    """A few users each get a colour. Many are drawn faintly, behind their median."""
    many = len(users) > len(USER_COLOURS)
    keys = []
    for place, user in enumerate(users):
        colour = "#C4C4C4" if many else USER_COLOURS[place]
        spectrum.plot(*_curve(user, "sinr_db"), **dot(colour, markersize=2.5 if many else 4))
        if not many:
            spectrum.plot(*_curve(user, "predicted_sinr_db"), color=colour, linewidth=1, alpha=0.8)
        stream_db = np.array(user.get("stream_sinr_db") or [], float)
        line = dot(GREY if many else colour, markersize=4, linestyle="-", linewidth=0.8)
        streams.plot(np.arange(1, len(stream_db) + 1), stream_db, **line)
        if not many or place == 0:
            keys.append(Line2D([], [], label="each user" if many else f"SUE {user['id']}", **dot(colour)))
    if many:
        colour = USER_COLOURS[0]
        spectrum.plot(*_median_curve(users, "predicted_sinr_db"), color=colour, linewidth=1.1)
        spectrum.plot(*_median_curve(users, "sinr_db"), **dot(colour))
        keys.append(Line2D([], [], label=f"median of {len(users)}", **dot(colour)))
    spectrum.set_title("Small-cell users")
    _legend(spectrum, keys, users)

    most = max(len(user.get("stream_sinr_db") or ()) for user in users)
    streams.set(title="After the equaliser", xlabel="Stream", xlim=(0.4, max(most, 1) + 0.6))
    streams.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)


def _legend(axes: Axes, keys: list[Line2D], users: list[Result]) -> None:
    if mean_over_subcarriers(users, "predicted_sinr_db") is not None:
        keys = [*keys, Line2D([], [], color=INK, linewidth=1.1, label="lines: predicted")]
    if keys:
        axes.legend(handles=keys, ncols=len(keys), loc="lower right", bbox_to_anchor=(1, 1))


def _curve(user: Result, field: str) -> tuple[RealArray, RealArray]:
    if not user.get(field):
        return np.empty(0), np.empty(0)
    return np.array(user["subcarriers"], float), np.array(user[field], float)


def _median_curve(users: list[Result], field: str) -> tuple[RealArray, RealArray]:
    """Over the users. One too weak to measure counts as lowest, as leaving it out would flatter."""
    subcarriers, values_db = np.concatenate([_curve(user, field) for user in users], axis=1)
    values_db[np.isnan(values_db)] = -np.inf
    indices = np.unique(subcarriers)
    medians_db = np.array([np.median(values_db[subcarriers == index]) for index in indices])
    return indices, np.where(np.isfinite(medians_db), medians_db, np.nan)
