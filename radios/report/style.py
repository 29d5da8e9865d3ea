"""The look that the figures share."""

from typing import Any

# Okabe and Ito's colours, which survive colour blindness.
GREY, BLUE, RED, GREEN = "#8C8C8C", "#0072B2", "#D55E00", "#009E73"
USER_COLOURS = (GREEN, "#CC79A7", "#E69F00", "#56B4E9")
INK = "#333333"
STYLE: dict[Any, Any] = {
    "font.size": 12,
    "axes.titlesize": 13,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "legend.fontsize": 11,
    "legend.handletextpad": 0.3,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.3,
    "legend.borderaxespad": 0.0,
    "text.parse_math": False,
}


def dot(colour: str, **changes: Any) -> dict[str, Any]:
    plain = {"color": colour, "marker": "o", "markersize": 4.5, "markeredgewidth": 0, "linestyle": "none"}
    return plain | changes


def signed(value: float, style: str = "") -> str:
    """With a true minus sign."""
    return format(value, style).replace("-", "−")
