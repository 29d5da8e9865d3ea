"""Sharing by reach: a cell takes turns with those whose users it would drown, and sends on top of the rest.

On a short channel all cells have the same few good modes, so dividing those loses more than taking turns.
"""

import math
from collections.abc import Collection, Mapping


def expected_rate(own_snr: float, other_snrs: Mapping[int, float], rivals: Collection[int]) -> float:
    """In bits a symbol. `other_snrs` has this cell's SNR at each other cell's user, by that cell's number.

    It presumes that each of those cells reaches this one's user just as strongly.
    """
    interference = sum(snr for cell, snr in other_snrs.items() if cell not in rivals)
    return math.log2(1 + own_snr / (1 + interference)) / (1 + len(rivals))


def best_rivals(own_snr: float, other_snrs: Mapping[int, float]) -> set[int]:
    """The cells to take turns with.

    >>> best_rivals(300.0, {1: 200.0, 2: 0.5})
    {1}
    """
    cells = sorted(other_snrs, key=other_snrs.__getitem__, reverse=True)
    choices = (set(cells[:count]) for count in range(len(cells) + 1))
    return max(choices, key=lambda rivals: expected_rate(own_snr, other_snrs, rivals))


def comes_first(cell: int, rivals: Collection[int], turn: int, cells: int) -> bool:
    """Whether it may send. All cells rank each other alike, in an order that repeats after 2·`cells` turns.

    The order runs backwards in every other cycle, or a cell would nearly always beat the one after it.

    >>> [int(comes_first(0, {1}, turn, 3)) for turn in range(6)]
    [1, 0, 1, 1, 0, 0]
    """
    cycle, first = divmod(turn, cells)
    own, *others = ((each - first) * (-1) ** cycle % cells for each in (cell, *rivals))
    return all(own < other for other in others)
