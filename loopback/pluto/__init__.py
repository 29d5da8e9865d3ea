"""Virtual Plutos: iiod servers that the unmodified pyadi-iio connects to, joined to the channel emulator."""

from loopback.pluto.bench import VirtualPlutos

__all__ = ["VirtualPlutos"]
