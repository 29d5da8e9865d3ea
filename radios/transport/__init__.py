"""Payloads over one base station's link to one user: adapted, sent again on failure, delivered in order."""

from radios.transport.feedback import FEEDBACK_BITS
from radios.transport.mcs import Coding
from radios.transport.playback import PlaybackReceiver
from radios.transport.receiver import Receiver, Reception
from radios.transport.sender import Sender
from radios.transport.sinks import Sink, open_sink
from radios.transport.sources import Source, open_source

__all__ = [
    "FEEDBACK_BITS",
    "Coding",
    "PlaybackReceiver",
    "Receiver",
    "Reception",
    "Sender",
    "Sink",
    "Source",
    "open_sink",
    "open_source",
]
