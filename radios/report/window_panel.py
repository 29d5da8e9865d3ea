"""The figure's panel of the macro users' loss against their FFT window."""

from matplotlib.axes import Axes

from phy.numerology import EARLIEST_WINDOW, LATEST_WINDOW
from radios.report.build import Result
from radios.report.style import INK, RED, USER_COLOURS, dot, signed
from radios.report.windows import losses_by_window_db, protected_windows, spared_windows, worst_hit

_TICKS_DB = (-10, -5, -2, -1, -0.5, 0, 0.5, 1, 2, 5, 10, 20, 50, 100)


def draw_window_losses(axes: Axes, users: list[Result], colour: str, control: list[Result]) -> None:
    """The scale is linear near zero and logarithmic above, as tenths of a dB matter beside tens."""
    shown_db = [0.0]
    for each, its_colour in ((control, RED), (users, colour)):
        for user in each:
            measured, predicted = losses_by_window_db(user), losses_by_window_db(user, "predicted_")
            axes.plot([*predicted], [*predicted.values()], color=its_colour, linewidth=1.1, alpha=0.8)
            axes.plot([*measured], [*measured.values()], **dot(its_colour), zorder=3)
            shown_db += [*measured.values(), *predicted.values()]
    axes.set_yscale("asinh", linear_width=1)
    axes.set_yticks(_TICKS_DB, [signed(tick, "g") for tick in _TICKS_DB])
    axes.minorticks_off()
    axes.set(
        title="Loss by FFT window",
        xlabel="Samples before the prefix ends",
        ylabel="Macro SINR loss (dB)",
        xlim=(LATEST_WINDOW - 1, EARLIEST_WINDOW + 1),
        ylim=(min(shown_db) - 0.45, 1.5 * max(*shown_db, 2)),
    )
    _shade(axes, users)
    if (worst := worst_hit(users)) and worst.get("worst_window") is not None:
        _mark(axes, worst)


def _shade(axes: Axes, users: list[Result]) -> None:
    if not (windows := spared_windows(users)):
        return
    first, last = windows
    label = f"protected: {signed(first)} to {signed(last)}" if protected_windows(users) else "own window"
    axes.axvspan(first - 0.5, last + 0.5, color=USER_COLOURS[0], alpha=0.13, linewidth=0, zorder=0)
    middle = min(max((first + last) / 2, LATEST_WINDOW + 5), EARLIEST_WINDOW - 5)  # clear of the edges
    axes.text(middle, 0.015, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom", color=INK)


def _mark(axes: Axes, worst: Result) -> None:
    """Its label lies towards the middle of the range, since the curves are steep at the ends."""
    place = worst["worst_window"], worst["worst_window_loss_db"]
    axes.plot(*place, **dot(INK, markerfacecolor="none", markersize=11, markeredgewidth=1.3), zorder=4)
    side = "right" if 2 * place[0] > sum(worst["protected_windows"]) else "left"
    label = signed(place[1], "z.2f")
    axes.annotate(label, place, (0, 10), textcoords="offset points", ha=side, weight="bold")
