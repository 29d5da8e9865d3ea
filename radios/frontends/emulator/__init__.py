"""The channel emulator as a radio: its client, and the messages and keys that both ends share."""

from radios.frontends.emulator.client import EmulatorFrontEnd
from radios.frontends.emulator.protocol import DEFAULT_URI, MIN_LEAD_SAMPLES

__all__ = ["DEFAULT_URI", "MIN_LEAD_SAMPLES", "EmulatorFrontEnd"]
