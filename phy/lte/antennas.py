"""Undoing the channel of one antenna port, or the transmit diversity of two or four (TS 36.211, 6.3.4)."""

from typing import Protocol

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.kernels import kernel
from phy.lanes import WIDTH, conjugate, dot, load, store
from phy.lte.crs_estimator import CellChannel

_TINY = np.float32(1e-12)  # keeps a division by a null finite


class PortCombiner(Protocol):
    """Attributes:
    sinr: [row, carrier]: what a symbol with the CRS's power has there, estimation error included.
    """

    sinr: RealArray

    def equalise(self, places: IntArray) -> tuple[ComplexArray, RealArray]:
        """The unbiased symbols at these places of the flattened grid, and the SINR of each."""


def combiner(grid: ComplexArray, channel: CellChannel) -> PortCombiner:
    return (_OnePort if len(channel.gains) == 1 else _TransmitDiversity)(grid, channel)


class _OnePort:
    sinr: RealArray

    def __init__(self, grid: ComplexArray, channel: CellChannel) -> None:
        self._symbols, self.sinr = np.empty_like(grid), np.empty(grid.shape, np.float32)
        _divide(grid, channel.gains[0], channel.errors[0], channel.noise, self._symbols, self.sinr)

    def equalise(self, places: IntArray) -> tuple[ComplexArray, RealArray]:
        return self._symbols.take(places), self.sinr.take(places)


class _TransmitDiversity:
    """Two ports send (a, b) and (−b*, a*) at half power. Of four, 0 and 2 take turns with 1 and 3.

    Each pair is solved exactly, because echoes make the channels of its two elements differ.
    """

    def __init__(self, grid: ComplexArray, channel: CellChannel) -> None:
        self._grid, self._gains = grid.ravel(), np.reshape(channel.gains, (2, -1, grid.size))
        noise = np.mean(channel.errors, axis=0) + channel.noise
        self._noise = noise.ravel()
        self.sinr: RealArray = power(np.array(channel.gains)).mean(axis=0) / noise

    def equalise(self, places: IntArray) -> tuple[ComplexArray, RealArray]:
        partners = places.reshape(-1, 2)[:, ::-1].reshape(places.shape)
        turn = np.arange(places.shape[-1]) // 2 % self._gains.shape[1]
        own, other = self._gains[:, turn, places], self._gains[:, turn, partners]
        signs = np.resize(np.array([1, -1], np.float32), places.shape[-1])
        combined = other[0].conj() * self._grid[places] + signs * own[1] * self._grid[partners].conj()
        gain = (own * other.conj()).sum(axis=0) * np.float32(0.5**0.5)
        strength = power(gain) + _TINY**2
        noise = power(other[0]) * self._noise[places] + power(own[1]) * self._noise[partners]
        return combined * gain.conj() / strength, strength / (noise + _TINY)


@kernel
def _divide(
    grid: ComplexArray,
    gains: ComplexArray,
    errors: RealArray,
    noise: RealArray,
    symbols: ComplexArray,
    sinr: RealArray,
) -> None:
    """Fills in the last two."""
    for row in range(len(grid)):
        for at in range(0, len(noise), WIDTH):
            gain = load(gains, (row, at))
            strength = dot(gain, gain) + _TINY
            store(symbols, (row, at), load(grid, (row, at)) * conjugate(gain) / strength)
            store(sinr, (row, at), strength / (load(errors, (row, at)) + load(noise, at)))
