"""What a direct-conversion radio does to its samples."""

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.channels.noise import add_noise
from phy.numerology import SAMPLE_RATE_HZ


def unbalance(samples: ComplexArray, gain_db: float, phase_deg: float) -> ComplexArray:
    """IQ imbalance at unchanged power: μ·x + ν·x*, where μ, ν ∝ 1 ± g·exp(jφ). The image is at |ν/μ|²."""
    mismatch = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    scale = np.sqrt(2 * (1 + abs(mismatch) ** 2))
    return complex((1 + mismatch) / scale) * samples + complex((1 - mismatch) / scale) * samples.conj()


def quantise(samples: ComplexArray, bits: int, full_scale: float) -> ComplexArray:
    """A two's-complement converter on I and on Q, which clips at ±`full_scale`.

    >>> quantise(np.array([0.3 + 5j], np.complex64), bits=3, full_scale=1.0)
    array([0.25+0.75j], dtype=complex64)
    """
    levels = 2 ** (bits - 1)
    codes = np.rint(np.ascontiguousarray(samples, np.complex64).view(np.float32) * (levels / full_scale))
    np.clip(codes, -levels, levels - 1, out=codes)
    codes *= full_scale / levels
    return np.asarray(codes.view(np.complex64))


class PhaseNoise:
    """A free-running oscillator: a Wiener phase whose variance grows by 2π·linewidth each second."""

    def __init__(self, linewidth_hz: float, key: int, first_index: int = 0) -> None:
        self._step_variance = 2 * np.pi * linewidth_hz / SAMPLE_RATE_HZ
        self._key = key
        self._first = first_index
        self._phases: RealArray = np.zeros(1)

    def phasors(self, start: int, count: int) -> ComplexArray:
        """exp(jφ) from sample `start`. Spans may overlap, but none starts before an earlier one."""
        end = self._first + len(self._phases)
        steps = np.zeros(max(0, start + count - end), np.complex64)
        add_noise(steps, 2 * self._step_variance, self._key, end)
        walk = self._phases[-1] % (2 * np.pi) + np.cumsum(steps.real, dtype=np.float64)
        self._phases = np.concatenate([self._phases, walk])[start - self._first :]
        self._first = start
        angles = self._phases[:count].astype(np.float32)
        phasors = np.empty(count, np.complex64)
        phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
        return phasors
