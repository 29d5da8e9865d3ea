"""LTE's broadcast signals, and the search that finds a cell by them."""

from phy.lte.grid import broadcast_grid, reserved_elements
from phy.lte.reception import Cell
from phy.lte.search import find_cell

__all__ = ["Cell", "broadcast_grid", "find_cell", "reserved_elements"]
