"""One sender to one receiver, from the same parts that the emulator mixes a network with."""

import math

import numpy as np

from phy.arrays import ComplexArray
from phy.channels.mixing import Mixer
from phy.channels.noise import add_noise
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from phy.resample import REACH_SAMPLES, resample, rotate

_TAIL = 4 * REACH_SAMPLES


class SingleLink:
    """A stream through fixed taps, a frequency offset, the receiver's sample clock and white noise.

    Output n is the input at n / (1 + clock_ppm·10⁻⁶). It comes out a half-frame at a time.
    """

    def __init__(
        self,
        taps: ComplexArray,
        rng: np.random.Generator,
        noise_power: float = 0.0,
        frequency_offset_hz: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> None:
        self._mixer = Mixer(len(taps), senders=1)
        self._responses = self._mixer.responses(taps[None])
        self._noise_power, self._noise_key = noise_power, int(rng.integers(2**63))
        self._turns_per_sample = frequency_offset_hz / SAMPLE_RATE_HZ
        self._period = 1 / (1 + clock_ppm * 1e-6)
        self._waiting: ComplexArray = np.zeros(self._mixer.overlap, np.complex64)
        self._heard = np.zeros(_TAIL + HALF_FRAME_SAMPLES, np.complex64)
        self._taken = self._given = 0

    def process(self, samples: ComplexArray) -> ComplexArray:
        self._waiting = np.concatenate([self._waiting, samples], dtype=np.complex64)
        window = self._mixer.overlap + HALF_FRAME_SAMPLES
        out: list[ComplexArray] = [np.empty(0, np.complex64)]
        while len(self._waiting) >= window:
            out.append(self._half_frame(self._waiting[:window]))
            self._waiting = self._waiting[HALF_FRAME_SAMPLES:]
        return np.concatenate(out)

    def _half_frame(self, window: ComplexArray) -> ComplexArray:
        self._heard[:_TAIL] = self._heard[-_TAIL:]
        self._mixer.load([window])
        self._mixer.hear(self._responses, np.zeros(1, np.int64), self._heard[_TAIL:])
        origin = self._taken - _TAIL
        self._taken += HALF_FRAME_SAMPLES
        shifted = rotate(self._heard, origin * self._turns_per_sample % 1, self._turns_per_sample)
        if self._period == 1:
            out = shifted[_TAIL:]
        else:
            count = math.floor((self._taken - _TAIL / 2) / self._period) - self._given
            out = resample(shifted, self._given * self._period - origin, self._period, count)
        add_noise(out, self._noise_power, self._noise_key, self._given)
        self._given += len(out)
        return out
