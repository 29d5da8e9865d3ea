"""Path gains that change with time, by Jakes's model: autocorrelation J₀(2π·f_d·τ)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.channels.models import Model, draw_gains

_RAYS = 32


@dataclass(frozen=True)
class Fading:
    """Each path is a sum of rays that arrive from all round. Leading axes are links."""

    amplitudes: ComplexArray  # [..., path, ray]
    shifts_hz: RealArray  # [..., path, ray]

    @classmethod
    def draw(cls, model: Model, doppler_hz: float, rng: np.random.Generator) -> "Fading":
        """At time 0 its gains are those that `draw_link` takes from the same generator, at any Doppler."""
        gains = draw_gains(model, rng)[:, None]
        if doppler_hz == 0:
            return cls(gains, np.zeros(gains.shape))
        rays = np.exp(2j * np.pi * rng.random((len(gains), _RAYS))) / np.sqrt(_RAYS)
        rays += (gains - rays.sum(axis=1, keepdims=True)) / _RAYS
        # Evenly spread angles let one path's time average match the theory, not only the mean over many.
        angles = np.pi * (np.arange(_RAYS) + rng.random((len(gains), 1))) / _RAYS
        return cls(rays, doppler_hz * np.cos(angles))

    @classmethod
    def stack(cls, links: Sequence["Fading"]) -> "Fading":
        amplitudes, shifts_hz = zip(*((link.amplitudes, link.shifts_hz) for link in links), strict=True)
        return cls(np.stack(amplitudes), np.stack(shifts_hz))

    def gains(self, time_s: float) -> ComplexArray:
        """[..., path]. A function of time alone, so nothing drifts."""
        turns = self.shifts_hz * time_s
        # Whole turns go first, in double precision; single-precision sines are ten times as fast.
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        phasors = np.empty(angles.shape, np.complex64)
        phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
        return np.asarray(np.einsum("...r,...r->...", self.amplitudes, phasors))
