"""Following two oscillators' phase within a half-frame, from the pilots of an equaliser's output."""

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray, phasors_of

_GAIN = 1 / 16  # of the averages, a half-frame: five steps between pilots are a rough measure
_PLAIN_RATIO = 4  # the phase wanders if it moves this much more than the amplitude, which has the same noise
_FEWEST_HALF_FRAMES = 8  # in fewer, chance alone can give that ratio
_HARMFUL_WANDER = 2e-5  # rad² a block. Less leaves a half-frame's phase within −37 dB


class PhaseFollower:
    """Takes the phase for a random walk, learns how fast it walks, and interpolates it by Wiener's rule."""

    def __init__(self, blocks: IntArray, is_pilot: BoolArray) -> None:
        """`blocks` are the numbers of those that are sent."""
        self._is_pilot = is_pilot
        self._distances = abs(np.subtract.outer(blocks, blocks[is_pilot]))
        self._mean_gap = float(np.diff(blocks[is_pilot]).mean())
        self._phase_steps = self._amplitude_steps = 0.0  # mean squares, from one pilot block to the next
        self._half_frames = 0

    @property
    def wanders(self) -> bool:
        plain = self._phase_steps > _PLAIN_RATIO * self._amplitude_steps
        return self._half_frames >= _FEWEST_HALF_FRAMES and plain and self._wander > _HARMFUL_WANDER

    @property
    def _wander(self) -> float:
        return (self._phase_steps - self._amplitude_steps) / self._mean_gap

    def follow(self, outputs: ComplexArray, pilots: ComplexArray, sinr: RealArray) -> ComplexArray | None:
        """What to multiply each block by, [block, 1]; None while the phase holds still.

        `outputs` is [block, stream], and `sinr` is [stream]. A pilot block's phase comes from the other
        pilots alone, so that what is measured on it cannot flatter the link.
        """
        gains = outputs[self._is_pilot] * pilots.conj() @ sinr / sinr.sum()
        steps = np.log(gains[1:] * gains[:-1].conj() + 1e-30).imag, np.diff(np.log(abs(gains) + 1e-30))
        self._half_frames += 1
        gain = max(1 / self._half_frames, _GAIN)
        self._phase_steps += gain * (float(steps[0] @ steps[0]) / len(steps[0]) - self._phase_steps)
        self._amplitude_steps += gain * (float(steps[1] @ steps[1]) / len(steps[1]) - self._amplitude_steps)
        if not self.wanders:
            return None
        phases = np.angle(gains[0]) + np.append(0, np.cumsum(steps[0]))
        # A walk's covariance is a constant less half its variance over the distance. The constant is free.
        covariance = 1 - self._wander / 2 * (self._distances - self._distances.max())
        inverse = np.linalg.inv(covariance[self._is_pilot] + self._amplitude_steps / 2 * np.eye(len(phases)))
        weights = inverse @ phases
        followed = covariance @ weights
        followed[self._is_pilot] = phases - weights / inverse.diagonal()
        return phasors_of(-followed[:, None].astype(np.float32))
