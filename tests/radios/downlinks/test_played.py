from collections import Counter

import pytest

from radios.downlinks.played import LoopSender


class Frames:
    """A recorded cell that says which of its half-frames it was asked for."""

    def __init__(self, frames):
        self.frames = frames

    def half_frame(self, recorded, as_number):
        assert recorded % 2 == as_number % 2
        return recorded


def played(frames, quiet_every, count):
    sender = LoopSender(Frames(frames), quiet_every)
    return [sender.half_frame(number % 2048) // 2 for number in range(2 * count)][::2]


@pytest.mark.parametrize(("frames", "quiet_every"), [(5, 8), (6, 7), (6, 0), (1, 8)])
def test_the_loop_runs_on_where_the_frame_numbers_wrap(frames, quiet_every):
    assert played(frames, quiet_every, 1100) == [frame % frames for frame in range(1100)]


@pytest.mark.parametrize("frames", [2, 6, 8, 12, 16])
def test_every_recorded_frame_is_a_quiet_one_as_often(frames):
    assert Counter(played(frames, 8, 16 * frames)[::8]) == dict.fromkeys(range(frames), 2)
    assert len(set(played(frames, 0, 16 * frames)[::8])) < frames
