"""LTE's broadcast signals, and the search that finds a cell by them."""

from phy.lte.grid import broadcast_grid, reserved_elements
from phy.lte.reception import Cell
from phy.lte.search import find_cell
from phy.lte.survey import HeardCell, Sighting, Survey, find_cells

__all__ = [
    "Cell",
    "HeardCell",
    "Sighting",
    "Survey",
    "broadcast_grid",
    "find_cell",
    "find_cells",
    "reserved_elements",
]
