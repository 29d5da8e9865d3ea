"""Live views of a station. Each draws on its own thread or process, so none can stall the radio."""

from radios.live.view import Snapshot, View

__all__ = ["Snapshot", "View"]
