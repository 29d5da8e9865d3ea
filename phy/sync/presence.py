"""Whether the macro is still there, when its pilots no longer plainly match what they were."""

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, RealArray, power
from phy.numerology import FFT_SIZE
from phy.sync.doppler import NEAR_PAIRS
from phy.waveform.pilots import PilotPattern

_PRESENT_SIGMAS = 7  # by which the power at the known paths must exceed the noise, in its standard deviations
_ENDED_DROP, _ENDED_SNR = 10, 8  # the macro has stopped if its last pilot is 10 dB down, near the noise
_ECHO_FREE_DELAYS = slice(48, 112)  # in samples: beyond the prefix and the filters' tails, so only noise


class PresenceTest:
    def __init__(self, pilots: PilotPattern) -> None:
        self._subcarriers, count = pilots.subcarriers, len(pilots.subcarriers)
        self._taper = np.hanning(count + 2)[1:-1] if count < FFT_SIZE else np.ones(count)
        self._has_echo_free_delays = not pilots.is_sparse

    def passes(self, reference: ComplexArray, responses: ComplexArray) -> bool:
        """Whether the pilots' energy gathers at the reference's paths, in the last pilot too."""
        profiles = self._delay_powers(np.vstack([reference, responses]))
        weights = profiles[0] / profiles[0].sum()
        noise = self._noise(responses, profiles[1:])
        levels = profiles[1:] @ weights
        level = levels.mean()
        independent_paths = np.mean(self._taper) ** 2 * len(self._taper) / FFT_SIZE / np.sum(weights**2)
        threshold = 1 + _PRESENT_SIGMAS / np.sqrt(len(levels) * max(independent_paths, 1))
        ended = level > _ENDED_DROP * noise and levels[-1] < min(level / _ENDED_DROP, _ENDED_SNR * noise)
        return bool(level > threshold * noise and not ended)

    def _noise(self, responses: ComplexArray, profiles: RealArray) -> float:
        if self._has_echo_free_delays:
            return float(profiles[:, _ECHO_FREE_DELAYS].mean())
        # The median, as the macro's end is a step between two of the pilots.
        steps = responses[NEAR_PAIRS[:, 1]] - responses[NEAR_PAIRS[:, 0]]
        return float(np.median(self._delay_powers(steps).mean(axis=1))) / 2

    def _delay_powers(self, responses: ComplexArray) -> RealArray:
        grid = np.zeros((len(responses), FFT_SIZE), complex)
        grid[:, self._subcarriers] = responses * self._taper
        return power(scipy.fft.ifft(grid))
