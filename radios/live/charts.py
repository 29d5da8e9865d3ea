"""Pictures made of characters, for a terminal."""

import numpy as np
from rich.text import Text

from phy.arrays import ComplexArray, IntArray, RealArray

CONSTELLATION_COLUMNS = 14
_BARS = " ▁▂▃▄▅▆▇█"
_CHART_ROWS = 5
_CONSTELLATION_ROWS = 7  # a character has 2 by 4 braille dots, so the picture is square
_REACH = 1.75  # of I and Q, either way
_BRAILLE, _DOT_BITS = 0x2800, np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_MAX_DATA_SYMBOLS = 400  # more would fill every dot


def sinr_chart(
    places: IntArray | None, sinr_db: RealArray | None, columns: int, by: str = "subcarrier"
) -> Text:
    """Bars for the subcarriers or streams, always of one height. The scale moves in steps of 10 dB."""
    if places is None or sinr_db is None or not np.isfinite(sinr_db).any():
        return Text("no SINR yet" + "\n" * _CHART_ROWS, style="dim")
    known = np.isfinite(sinr_db)
    top_db = 10 * (np.floor(sinr_db[known].max() / 10) + 1)
    bottom_db = top_db - 40
    heights = np.where(known, np.clip((sinr_db - bottom_db) / 40 * 8 * _CHART_ROWS, 1, None), 0)
    if len(heights) > columns:
        share = -(-len(heights) // max(columns, 1))
        heights = np.array([heights[start : start + share].mean() for start in range(0, len(heights), share)])
    else:
        heights = np.repeat(heights, columns // len(heights))

    chart = Text(no_wrap=True)
    labels = {_CHART_ROWS - 1: f"{top_db:.0f} dB", 0: f"{bottom_db:.0f} dB"}
    for row in reversed(range(_CHART_ROWS)):
        eighths = np.clip(np.round(heights) - 8 * row, 0, 8).astype(int)
        chart.append(f"{labels.get(row, ''):>6} ", style="dim")
        chart.append("".join(_BARS[count] for count in eighths) + "\n", style="cyan")
    axis = f"{places[0]:<4}{f'SINR by {by}':^{max(len(heights) - 8, 0)}}{places[-1]:>4}"
    return chart.append(" " * 7 + axis, style="dim")


def constellation_chart(data: ComplexArray | None, pilots: ComplexArray | None) -> Text:
    """Always of the same size. A character that holds a pilot shows only the pilots."""
    data_dots = _dots(None if data is None else data[-_MAX_DATA_SYMBOLS:])
    chart = Text(no_wrap=True)
    for row, (of_data, of_pilots) in enumerate(zip(data_dots, _dots(pilots), strict=True)):
        chart.append("\n" * (row > 0))
        for data_bits, pilot_bits in zip(of_data, of_pilots, strict=True):
            bits = pilot_bits or data_bits
            chart.append(chr(_BRAILLE + bits) if bits else " ", style="bold yellow" if pilot_bits else "cyan")
    return chart


def _dots(symbols: ComplexArray | None) -> IntArray:
    """[row, column]: the bits of each braille character."""
    points = np.empty(0, complex) if symbols is None else symbols
    reach, size = (-_REACH, _REACH), (4 * _CONSTELLATION_ROWS, 2 * CONSTELLATION_COLUMNS)
    is_set = np.histogram2d(-points.imag, points.real, size, (reach, reach))[0] > 0
    return np.asarray(np.einsum("aibj,ij->ab", is_set.reshape(_CONSTELLATION_ROWS, 4, -1, 2), _DOT_BITS))
