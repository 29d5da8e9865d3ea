"""What a macro cell can send, behind the one interface that the stations use."""

from radios.downlinks.base import Downlink
from radios.downlinks.private import PrivateDownlink
from radios.downlinks.standard import StandardDownlink

DOWNLINKS: dict[str, type[Downlink]] = {"private": PrivateDownlink, "standard": StandardDownlink}
