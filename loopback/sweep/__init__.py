"""Sweeps: any scenario keys by seeds, measured by the real stations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loopback.sweep.result import SweepResult, load_sweep
    from loopback.sweep.run import sweep

__all__ = ["SweepResult", "load_sweep", "sweep"]
_HOMES = {"SweepResult": "result", "load_sweep": "result", "sweep": "run"}


def __getattr__(name: str) -> Any:
    # These import nearly everything, which --help should not wait for.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
