"""The figure's panels of small-cell users that keep the prefix: their streams, and a constellation."""

import numpy as np
from matplotlib.axes import Axes

from radios.report.build import Result
from radios.report.style import USER_COLOURS, dot, signed

_REACH = 1.7  # of I and Q, either way


def draw_streams(axes: Axes, beside: Axes, users: list[Result]) -> None:
    """A few users each get bars of a colour. Many are drawn as lines."""
    curves_db = [np.array(user.get("stream_sinr_db") or [], float) for user in users]
    known_db = np.concatenate([[0.0], *curves_db])
    floor_db, top_db = np.nanmin(known_db) - 4, np.nanmax(known_db) + 6
    many, width = len(users) > len(USER_COLOURS), 0.8 / len(users)
    for place, (user, streams_db) in enumerate(zip(users, curves_db, strict=True)):
        streams = np.arange(1, len(streams_db) + 1)
        if many:
            line = dot(USER_COLOURS[0], markersize=4, linestyle="-", linewidth=0.8, alpha=0.6)
            axes.plot(streams, streams_db, label=None if place else f"each of {len(users)} users", **line)
        elif len(streams):
            middles, heights = streams - 0.4 + (place + 0.5) * width, streams_db - floor_db
            axes.bar(middles, heights, width, floor_db, color=USER_COLOURS[place], label=_label(user))
    if len(users) == 1:
        for stream, sinr_db in enumerate(curves_db[0], 1):
            if np.isfinite(sinr_db):
                axes.text(
                    stream, sinr_db + 0.5, signed(sinr_db, "z.0f"), ha="center", va="bottom", fontsize=10
                )
    axes.set(title="Small-cell streams", xlabel="Stream", ylabel="SINR after the equaliser (dB)")
    axes.set(xlim=(0.4, max(map(len, curves_db)) + 0.6), ylim=(floor_db, top_db))
    axes.locator_params(axis="x", integer=True, nbins=16, min_n_ticks=1)
    axes.legend(ncols=len(USER_COLOURS), loc="lower right", bbox_to_anchor=(1, 1))
    _draw_constellation(beside, users)


def _label(user: Result) -> str:
    goodput_bps = user.get("goodput_bps")
    return f"SUE {user['id']}" + ("" if goodput_bps is None else f": {goodput_bps / 1e3:.0f} kbit/s")


def _draw_constellation(axes: Axes, users: list[Result]) -> None:
    """The first user's that has one."""
    place = next((place for place, user in enumerate(users) if user.get("constellation")), None)
    if place is None:
        axes.set_axis_off()
        return
    user, stored = users[place], users[place]["constellation"]
    colour = USER_COLOURS[place if len(users) <= len(USER_COLOURS) else 0]
    axes.plot(stored["data_i"], stored["data_q"], **dot(colour, markersize=2, alpha=0.6), label="data")
    axes.plot(stored["pilots_i"], stored["pilots_q"], **dot("black", markersize=2.5), label="pilots")
    axes.set(title=f"SUE {user['id']}, stream {stored['stream'] + 1}", xlabel="I", aspect="equal")
    axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH + 0.3), xticks=(-1, 0, 1), yticks=(-1, 0, 1))
    axes.set_ylabel("Q", labelpad=0, rotation=0)
    axes.grid(False)
    axes.legend(ncols=2, loc="upper center", markerscale=2.5, borderpad=0)
