"""The physical layer: arrays in, arrays out. No files, sockets, wall time or scenarios."""

import phy.moves  # noqa: F401
