"""timeline.png: each station's SINR, goodput and state over the run."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from phy.arrays import RealArray
from phy.numerology import FRAME_NUMBERS, FRAME_S
from radios.report.build import Report, Result, named_entries
from radios.report.captions import counted
from radios.report.sheet import Sheet, as_png, key, leave_empty
from radios.report.style import BLUE, GREEN, GREY, RED, USER_COLOURS, dot

STATE_COLOURS = {
    "searching": "#333333",
    "macro lost": RED,
    "silent": "#E69F00",
    "waiting": "#CC79A7",
    "training": "#56B4E9",
    "settling": "#D3EFE4",
    "measuring": "#9FD6C2",
    "sending": "#9FD6C2",
    "finished": "#ECECEC",  # no station stores this one
}
_AT_WORK = ("measuring", "sending", "settling")
_OUTAGES = ("searching", "macro lost", "silent", "waiting")
_TIER_COLOURS = {"mue": (BLUE, "#56B4E9", "#332288", GREY), "sue": (GREEN, *USER_COLOURS[1:3], RED)}
_ACROSS = 0.95, 11.85
_TOGETHER_S = 0.5  # stations that started within this of each other


@dataclass(frozen=True)
class _Track:
    """A station's timeline, on the figure's time axis."""

    name: str
    stored: Result
    start_s: float
    has_failed: bool

    @property
    def end_s(self) -> float:
        return float(self.start_s + self.stored["duration_s"])

    def time_s(self, steps: RealArray) -> RealArray:
        return np.asarray(self.start_s + np.minimum(steps * self.stored["step_s"], self.stored["duration_s"]))

    def spans(self) -> list[tuple[str, float, float]]:
        edges_s = self.time_s(np.cumsum([0, *self.stored["state_steps"]])).tolist()
        return [(state, *ends) for state, ends in zip(self.stored["states"], pairwise(edges_s), strict=True)]

    def outages(self) -> list[tuple[float, float]]:
        """Starting up is none."""
        spans = self.spans()
        begun = next((place for place, span in enumerate(spans) if span[0] in _AT_WORK), len(spans))
        return [(start_s, end_s) for state, start_s, end_s in spans[begun:] if state in _OUTAGES]

    def curve(self, field: str, window_s: float = 0.0) -> tuple[RealArray, RealArray]:
        """Times, and its moving mean. A last step that was cut short would count for too much."""
        whole_steps = int(self.stored["duration_s"] / self.stored["step_s"] + 1e-6)
        values = np.array(self.stored.get(field) or [], float)[:whole_steps]
        steps = max(round(window_s / self.stored["step_s"]), 1)
        if len(values) < steps:
            return np.empty(0), np.empty(0)
        means = np.lib.stride_tricks.sliding_window_view(values, steps).mean(axis=1)
        return self.time_s(np.arange(len(means)) + steps / 2), means


def timeline_png(report: Report) -> bytes:
    return as_png(timeline_figure, report)


def timeline_figure(report: Report) -> Figure:
    tracks = _tracks(report)
    if not tracks:
        sheet = Sheet(2.4, "No timeline", report, [])
        leave_empty(sheet.panel(_ACROSS, (1.0, 1.1), ""), "No station's file has recorded one.")
        return sheet.figure
    tiers = {kind: users for kind in _TIER_COLOURS if (users := [t for t in tracks if t.name[:3] == kind])}
    lanes_top, lanes_height = 3.3 + 1.55 * len(tiers), max(0.135 * len(tracks), min(0.25 * len(tracks), 2.4))
    sheet = Sheet(lanes_top + lanes_height + 0.65, _headline(tracks), report, _notes(report, tracks))
    window_s = _quiet_period_s(report)

    sinr = sheet.panel(_ACROSS, (1.2, 1.65), "Mean SINR", "dB")
    _draw_sinr(sinr, tiers)
    curves = [sinr]
    for place, (kind, users) in enumerate(tiers.items()):
        title = f"Goodput of the {'macro' if kind == 'mue' else 'small-cell'} users"
        curves.append(sheet.panel(_ACROSS, (3.3 + 1.55 * place, 1.1), title, "kbit/s"))
        _draw_goodput(curves[-1], users, window_s)
    lanes = sheet.panel(_ACROSS, (lanes_top, lanes_height), "State")
    _draw_states(lanes, tracks)
    for axes in curves:
        axes.set(xlim=lanes.get_xlim(), xticks=[])
        for start_s, end_s in _merged_outages(tracks):
            axes.axvspan(start_s, end_s, color=RED, alpha=0.08, linewidth=0, zorder=0)
    return sheet.figure


def _tracks(report: Report) -> list[_Track]:
    """Time begins with the first station. One that never found the macro is put there too."""
    entries = {name: entry for name, entry in named_entries(report) if entry.get("timeline")}
    starts_s = {name: entry["timeline"].get("start_s") for name, entry in entries.items()}
    first_s = min((start_s for start_s in starts_s.values() if start_s is not None), default=0.0)
    late_s = {name: 0.0 if start_s is None else start_s - first_s for name, start_s in starts_s.items()}
    return [
        _Track(name, each["timeline"], late_s[name], bool(each.get("failure")))
        for name, each in entries.items()
    ]


def _merged_outages(tracks: list[_Track]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted(outage for track in tracks for outage in track.outages()):
        if merged and start_s <= merged[-1][1] + 1e-6:
            start_s, earlier_end_s = merged.pop()
            end_s = max(end_s, earlier_end_s)
        merged.append((start_s, end_s))
    return merged


def _headline(tracks: list[_Track]) -> str:
    facts = []
    if idle := [t.name for t in tracks if not set(t.stored["states"]) & set(_AT_WORK)]:
        facts.append(f"{_names(idle)} never got to work")
    if outages := _merged_outages(tracks):
        start_s, end_s = max(outages, key=lambda outage: outage[1] - outage[0])
        hit, longest = _names([t.name for t in tracks if t.outages()]), "the longest " * (len(outages) > 1)
        facts.append(
            f"{counted(len(outages), 'outage')} at {hit}, {longest}from {start_s:.2f} to {end_s:.2f} s"
        )
    return "; ".join(facts) or "No station lost the macro or its cell, and no cell fell silent"


def _names(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} stations"


def _notes(report: Report, tracks: list[_Track]) -> list[str]:
    notes = list(report.get("problems") or ())
    if max(track.start_s for track in tracks) > _TOGETHER_S:
        wrap_s = FRAME_NUMBERS * FRAME_S
        notes.append(f"stations are placed by the macro's frame number, which repeats every {wrap_s:g} s")
    return notes


def _quiet_period_s(report: Report) -> float:
    """A mean over this time takes out the quiet frames' dips. A longer one would blur an outage."""
    quiet_every = report["scenario"]["small"]["quiet_every"] if report.get("scenario") else 8
    return float(min(quiet_every, 16) * FRAME_S)


def _draw_users(
    axes: Axes, users: list[_Track], field: str, window_s: float = 0.0, scale: float = 1.0
) -> None:
    width = 1.4 if len(users) <= len(USER_COLOURS) else 0.8
    for user, colour in zip(users, _colours(users), strict=True):
        times_s, values = user.curve(field, window_s)
        axes.plot(
            times_s, scale * values, **dot(colour, linestyle="-", linewidth=width, markersize=1.6 * width)
        )
    axes.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])


def _colours(users: list[_Track]) -> list[str]:
    """A few users each get one. Many share their tier's."""
    colours = _TIER_COLOURS[users[0].name[:3]]
    return list(colours[: len(users)]) if len(users) <= len(colours) else [colours[0]] * len(users)


def _draw_sinr(axes: Axes, tiers: dict[str, list[_Track]]) -> None:
    keys = []
    for kind, users in tiers.items():
        _draw_users(axes, users, "sinr_db")
        if len(users) <= len(USER_COLOURS):
            keys += [key(user.name, colour) for user, colour in zip(users, _colours(users), strict=True)]
        else:
            keys.append(key(f"each of {len(users)} {kind.upper()}s", _colours(users)[0]))
    if not any(
        db is not None for users in tiers.values() for t in users for db in t.stored.get("sinr_db") or ()
    ):
        leave_empty(axes, "not measured")
        return
    low_db, high_db = axes.get_ylim()
    spare_db = max(12 - (high_db - low_db), 2) / 2  # a steady link should look steady
    axes.set_ylim(low_db - spare_db, high_db + spare_db)
    axes.legend(handles=keys, ncols=len(keys), loc="lower right", bbox_to_anchor=(1, 1))


def _draw_goodput(axes: Axes, users: list[_Track], window_s: float) -> None:
    _draw_users(axes, users, "goodput_bps", window_s, 1e-3)
    mean_ms = 1e3 * max(window_s, *(user.stored["step_s"] for user in users))
    axes.text(1, 1.05, f"means over {mean_ms:.0f} ms", transform=axes.transAxes, ha="right", color=GREY)
    top = max(axes.get_ylim()[1], 10)
    axes.set_ylim(-0.04 * top, top)  # a line at zero must show


def _draw_states(axes: Axes, tracks: list[_Track]) -> None:
    boxes, states, last_s = [], [], max(track.end_s for track in tracks)
    for lane, track in enumerate(tracks):
        spans = track.spans()
        if not track.has_failed and last_s - track.end_s > track.stored["step_s"]:
            spans.append(("finished", track.end_s, last_s))
        for state, start_s, end_s in spans:
            top, bottom = lane - 0.42, lane + 0.42
            boxes.append([(start_s, top), (end_s, top), (end_s, bottom), (start_s, bottom)])
            states.append(state)
    colours = [STATE_COLOURS.get(state, GREY) for state in states]
    axes.add_collection(PolyCollection(boxes, facecolors=colours, linewidths=0))
    axes.set(xlim=(0, last_s), ylim=(len(tracks) - 0.4, -0.6), yticks=[], xlabel="Air time (s)")
    axes.spines["left"].set_visible(False)
    place, size = axes.get_yaxis_transform(), 10 if len(tracks) < 16 else 8
    for lane, track in enumerate(tracks):  # far quicker than ticks
        axes.text(-0.006, lane, track.name, transform=place, ha="right", va="center", fontsize=size)
    labels: dict[str, list[str]] = {}
    for state in STATE_COLOURS:
        if state in states:
            labels.setdefault(STATE_COLOURS[state], []).append(state)
    keys = [
        key(" or ".join(names), colour, linewidth=9, solid_capstyle="butt")
        for colour, names in labels.items()
    ]
    axes.legend(handles=keys, ncols=max(len(keys), 1), loc="lower right", bbox_to_anchor=(1, 1))
