"""What stands in for the air: the emulator, the virtual Pluto, the launcher and the study."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loopback.launcher import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    # The launcher imports nearly everything, which the other commands in this package should not wait for.
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from loopback.launcher import run

    return run
