"""Someone else's recording in place of the macro's own downlink."""

import math

from phy.arrays import Bits, ComplexArray
from phy.lte.following.renumber import RecordedCell


class LoopSender:
    """Sends the recorded frames in turn, for ever, under rising frame numbers.

    Quiet frames that always fell on the same few recorded ones would be a biased baseline. Where that would
    happen, the loop steps over one frame each time the two periods meet.
    """

    def __init__(self, cell: RecordedCell, quiet_every: int) -> None:
        self._cell, self._half_frames = cell, 0
        in_step = quiet_every > 0 and math.gcd(cell.frames, quiet_every) > 1
        self._step_over_every = math.lcm(cell.frames, quiet_every) if in_step else math.inf

    def half_frame(self, half_frame: int) -> ComplexArray:
        frame = self._half_frames // 2
        self._half_frames += 1
        recorded = (frame + int(frame // self._step_over_every)) % self._cell.frames
        return self._cell.half_frame(2 * recorded + half_frame % 2, half_frame)

    def hear(self, user: int, half_frame: int, feedback: Bits | None) -> None:
        """A recording cannot answer."""

    def has_delivered(self, user: int) -> bool:
        return False
