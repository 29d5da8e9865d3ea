"""The PlutoSDR, through pyadi-iio."""

from radios.frontends.pluto.frontend import PlutoFrontEnd, capture

__all__ = ["PlutoFrontEnd", "capture"]
