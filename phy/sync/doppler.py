"""Whether the macro's channel fades within one half-frame, and where its Doppler spectrum is centred."""

import cmath
import math

import numpy as np

from phy.arrays import ComplexArray
from phy.kernels import kernel
from phy.products import inner, squared_norm
from phy.waveform.pilots import PilotPattern

# Pairs of pilots, about 0.7 and 3.2 ms apart. Each pilot counts as often in one set as in the other.
NEAR_PAIRS = np.array([[0, 1], [1, 2], [3, 4], [4, 5]])
_FAR_PAIRS = np.array([[0, 3], [1, 4], [1, 4], [2, 5]])

_MIN_LOSS = 0.04  # of coherence from the near pairs to the far ones: usual from about 20 Hz of Doppler
_NOISE_SIGMAS, _NOISE_SPREAD = 4, 0.56  # noise moves that loss by 0.56·noise/√subcarriers
_VOTE_GAIN = 1 / 16
_FAST_VOTES, _SLOW_VOTES = 0.2, 0.05  # so it takes four half-frames: a burst or an outage cannot do it


class DopplerMeter:
    """Compares pilots that are close in time with those that are far apart.

    It goes by the size of their products. So a frequency offset and phase noise, which turn all subcarriers
    alike, are not taken for fading, and nor is interference, which differs from one pilot to the next.

    Attributes:
        fast: The channel changes within a half-frame, so its phase from one to the next means little.
        power: Of the macro on a subcarrier in the latest half-frame, without the noise.
        offset_hz: How fast the latest half-frame turned. Its mean by `power` is the carrier's offset.
    """

    def __init__(self, pilots: PilotPattern) -> None:
        self._near_gap_s = float(np.diff(pilots.times_s[NEAR_PAIRS]).mean())
        self.fast = False
        self.power = self.offset_hz = 0.0
        self._votes = 0.0

    def observe(self, responses: ComplexArray) -> None:
        """Take the channel's response at each pilot block, [pilot, subcarrier]."""
        turn, self.power, far_power, level = _products(np.ascontiguousarray(responses, np.complex64))
        self.offset_hz = cmath.phase(turn) / (2 * np.pi * self._near_gap_s)
        by_noise = _NOISE_SIGMAS * _NOISE_SPREAD * (level - self.power) / math.sqrt(responses.shape[1])
        faded = self.power - far_power > _MIN_LOSS * self.power + by_noise
        self._votes += (faded - self._votes) * _VOTE_GAIN
        self.fast = self._votes > (_SLOW_VOTES if self.fast else _FAST_VOTES)


@kernel
def _products(responses: ComplexArray) -> tuple[complex, float, float, float]:
    """Means of the later pilot times the earlier's conjugate: near, its size near and far, and of power."""
    turn, near, far, level = 0j, 0.0, 0.0, 0.0
    for pair in range(len(NEAR_PAIRS)):
        early, late = responses[NEAR_PAIRS[pair, 0]], responses[NEAR_PAIRS[pair, 1]]
        product = inner(early, late)
        turn += product
        near += abs(product)
        far += abs(inner(responses[_FAR_PAIRS[pair, 0]], responses[_FAR_PAIRS[pair, 1]]))
        level += (squared_norm(early) + squared_norm(late)) / 2
    share = 1 / (len(NEAR_PAIRS) * responses.shape[1])
    return turn * share, near * share, far * share, level * share
