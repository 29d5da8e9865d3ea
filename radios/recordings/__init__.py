"""Recordings: SigMF to write, and the files of most SDR tools to read."""

from radios.recordings.reader import Recording
from radios.recordings.writer import Recorder

__all__ = ["Recorder", "Recording"]
