"""What stands in for the air: the emulator, the virtual Pluto, the launcher and the study."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import phy.moves  # noqa: F401

if TYPE_CHECKING:
    from loopback.air import Air
    from loopback.launch.launcher import run
    from loopback.network import Network

__all__ = ["Air", "Network", "run"]
_HOMES = {"Air": "air", "Network": "network", "run": "launch.launcher"}


def __getattr__(name: str) -> Any:
    # These import nearly everything, which the commands' --help should not wait for.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"loopback.{_HOMES[name]}"), name)
