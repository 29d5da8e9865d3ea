"""The four stations, their front ends, the scenario and the reports."""

import phy.moves  # noqa: F401
