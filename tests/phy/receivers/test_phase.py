import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.receivers.phase import PhaseFollower
from phy.waveform.small import layout

LAYOUT = layout("lte", True)
SINR = np.full(10, 1000.0)


def followed(rng, wander, half_frames=800, skipped=20):
    """For a walk of so many rad² a block: [half-frame, block] phases, and what the follower makes of each."""
    follower, pilots = PhaseFollower(LAYOUT.blocks, LAYOUT.is_pilot), np.ones((4, 10))
    walks = np.cumsum(wander**0.5 * rng.standard_normal((half_frames, 60)), axis=1)[:, LAYOUT.blocks]
    walks -= walks.mean(axis=1, keepdims=True)
    outputs = np.exp(1j * walks)[..., None] + complex_normal(rng, (*walks.shape, 10)) / SINR**0.5
    return walks[skipped:], [follower.follow(each, pilots, SINR) for each in outputs][skipped:]


def test_the_error_is_that_of_a_brownian_bridge(rng):
    walks, turns = followed(rng, 1e-3)
    errors = (walks + np.angle(turns)[..., 0]) ** 2
    pilots = LAYOUT.blocks[LAYOUT.is_pilot]
    for block, error in zip(LAYOUT.blocks, errors.mean(axis=0), strict=True):
        # A pilot block's own pilots must not count.
        before, after = block - pilots[pilots < block], pilots[pilots > block] - block
        expected = 1e-3 / (1 / before.min(initial=10**9) + 1 / after.min(initial=10**9))
        assert error == pytest.approx(expected + 1 / (2 * SINR.sum()), rel=0.25)
    assert errors[:, ~LAYOUT.is_pilot].mean() < np.mean(walks**2) / 3


def test_a_steady_phase_is_left_alone_from_the_start(rng):
    assert all(turns is None for _ in range(50) for turns in followed(rng, 0, 20, skipped=0)[1])
