"""LTE's broadcast signals, and the search that finds a cell by them."""

from phy.lte.grid import broadcast_grid, reserved_elements

__all__ = ["broadcast_grid", "reserved_elements"]
