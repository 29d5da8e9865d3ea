"""Unbiased SINR and rate measurements from known symbols. Decided ones would make a poor link look better."""

import math
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
import scipy.special

from phy.arrays import ComplexArray, RealArray, power
from phy.kernels import kernel
from phy.numerology import BLOCK_SAMPLES
from phy.small_matrices import invert, single

_FALSE_SHARE = 0.01
_LOWEST_SINR = 0.05  # about what one half-frame's pilots can tell from nothing


def sinr_db(signal_power: RealArray, noise_power: RealArray, degrees_of_freedom: int) -> RealArray:
    """NaN where the signal was too weak to show.

    The logarithm of a noise power that rests on few values comes out too low, by a known amount.
    """
    if not degrees_of_freedom:
        return np.full(signal_power.shape, np.nan)
    bias = _log_bias(degrees_of_freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10(signal_power / noise_power * np.exp(bias))
    return np.where(np.isfinite(decibels), decibels, np.nan)


def mean_sinr_db(signal_power: RealArray, noise_power: RealArray, degrees_of_freedom: int) -> float:
    """One half-frame's, over the subcarriers. Those that are too weak to show count as −13 dB."""
    return 10 / math.log(10) * (_mean_log_ratio(signal_power, noise_power) + _log_bias(degrees_of_freedom))


@lru_cache(maxsize=16)
def _log_bias(degrees_of_freedom: int) -> float:
    return float(scipy.special.digamma(degrees_of_freedom) - np.log(degrees_of_freedom))


@kernel
def _mean_log_ratio(signal: RealArray, noise: RealArray) -> float:
    total = 0.0
    for place in range(len(noise)):
        total += math.log(max(signal[place] / (noise[place] + 1e-300), _LOWEST_SINR))
    return total / len(noise)


class SubcarrierMeter:
    """A small-cell user's SINR on each subcarrier, from pilots and what earlier blocks predicted for them.

    The prediction's error is independent of the new noise. So its product with the pilot has the signal's
    power as its mean, however weak, and their difference exceeds the noise by just the leverage.
    """

    def __init__(self, subcarriers: int, pilot_blocks: int) -> None:
        self._sums = np.zeros((3, subcarriers))
        self._count, self._pilot_blocks = 0, pilot_blocks

    @staticmethod
    def read(
        received: ComplexArray, predicted: ComplexArray, leverage: RealArray, subcarriers: int | None = None
    ) -> RealArray:
        """[signal, its square, noise], from [pilot block, observation] twice and [pilot block].

        The first observations are the `subcarriers`: all, by default.
        """
        return _reading(single(received), single(predicted), leverage, subcarriers or received.shape[1])

    def add(self, reading: RealArray) -> None:
        self._sums += reading
        self._count += 1

    def sinr_db(self) -> RealArray:
        """NaN where the signal cannot be told from nothing.

        By Benjamini and Hochberg's rule, about 1 % of the subcarriers that are given can be chance.
        """
        count = self._count
        if count < 2:
            return np.full(self._sums.shape[1], np.nan)
        signal, squared, noise = self._sums / count
        error = np.sqrt(np.maximum(squared - signal**2, 0) / (count - 1))
        chances = scipy.special.stdtr(count - 1, -signal / (error + 1e-300))
        ranked = np.sort(chances)
        passing = ranked[ranked <= _FALSE_SHARE * np.arange(1, len(ranked) + 1) / len(ranked)]
        resolved = chances <= passing.max(initial=-1)
        return sinr_db(np.where(resolved, signal, np.nan), noise, count * self._pilot_blocks)

    def rate(self) -> float | None:
        """The paper's sum over subcarriers, in bit/s/Hz."""
        if not self._count:
            return None
        # Negative estimates stay in: they balance the ones that noise has raised.
        sinr = np.maximum(self._sums[0] / self._sums[2], -0.5)
        return max(0.0, float(np.log2(1 + sinr).sum()) / BLOCK_SAMPLES)


@kernel
def _reading(
    received: ComplexArray, predicted: ComplexArray, leverage: RealArray, subcarriers: int
) -> RealArray:
    reading, share = np.zeros((3, subcarriers)), 1 / len(received)
    for block in range(len(received)):
        trust = share / (1 + leverage[block])
        for place in range(subcarriers):
            heard, expected = received[block, place], predicted[block, place]
            reading[0, place] += share * (heard.real * expected.real + heard.imag * expected.imag)
            reading[2, place] += trust * ((heard - expected).real ** 2 + (heard - expected).imag ** 2)
    for place in range(subcarriers):
        reading[1, place] = reading[0, place] ** 2
    return reading


class RateMeter(Protocol):
    def totals(self) -> tuple[RealArray, int]:
        """Bits so far, [jointly, stream 0, stream 1, ...], and the pilot blocks that they are summed over."""


class SymbolMeter:
    """The information in outputs whose SINR changes from block to block, for a decoder that is told it.

    It is the generalised mutual information, stream by stream. A wrong SINR can only lower it.
    """

    def __init__(self, streams: int) -> None:
        self._nats: RealArray = np.zeros(streams)
        self._blocks = 0

    def add(self, outputs: ComplexArray, pilots: ComplexArray, sinr: RealArray) -> None:
        """[pilot block, stream] each. The equaliser must not have used a block's own pilots for it."""
        nats = np.log1p(sinr) + sinr * (power(outputs) / (1 + sinr) - power(outputs - pilots))
        if nats.sum() > 0:  # a half-frame that a burst has wrecked carries nothing, and no less
            self._nats += nats.sum(axis=0)
        self._blocks += len(pilots)

    def totals(self) -> tuple[RealArray, int]:
        return np.append(self._nats.sum(), self._nats) / np.log(2), self._blocks


class StreamMeter:
    """The information that the equaliser's outputs hold on the pilots: jointly, and stream by stream.

    Jointly it is log det(I + Gᴴ·C⁻¹·G) less what the equaliser loses by having to learn G and C, so it cannot
    overstate the link. It is taken over stretches of pilots, so that a fading channel gives a mean rate.
    """

    def __init__(self, streams: int) -> None:
        self.streams = streams
        self._stretch_blocks = 40 + 4 * streams
        self._gram = np.zeros((2 * streams, 2 * streams), complex)  # of this stretch's outputs and pilots
        self._new_blocks = 0
        self._bits: RealArray = np.zeros(1 + streams)  # summed over blocks: jointly, then each stream's
        self._blocks = 0

    def add(self, outputs: ComplexArray, pilots: ComplexArray) -> None:
        """[pilot block, stream] each. The equaliser must not have learnt from these blocks yet."""
        _add_products(single(outputs), single(pilots), self._gram)
        self._new_blocks += len(pilots)
        if self._new_blocks >= self._stretch_blocks:
            self._bits, self._blocks = self.totals()
            self._gram, self._new_blocks = np.zeros_like(self._gram), 0

    def totals(self) -> tuple[RealArray, int]:
        blocks, streams = self._new_blocks, self.streams
        if blocks < 2 * streams + 8:
            return self._bits, self._blocks
        gram = np.add(self._gram, self._gram.conj().T, order="C")
        gram.ravel()[:: len(gram) + 1] *= (1 + 1e-12) / 2
        energies, nats = gram.diagonal().real, np.empty(1 + streams)
        explained = power(gram.diagonal(streams)) / (energies[:streams] * energies[streams:])
        nats[1:] = -np.log(1 - explained) - _fitted_nats(blocks, 1)
        apart = invert(gram[:streams, :streams].copy()) + invert(gram[streams:, streams:].copy())
        nats[0] = apart - invert(gram) - _fitted_nats(blocks, streams)
        return self._bits + blocks / math.log(2) * nats, self._blocks + blocks


@kernel
def _add_products(outputs: ComplexArray, pilots: ComplexArray, gram: ComplexArray) -> None:
    """To the upper triangle."""
    streams, pair = outputs.shape[1], np.empty(len(gram), np.complex128)
    for block in range(len(outputs)):
        for stream in range(streams):
            pair[stream], pair[streams + stream] = outputs[block, stream], pilots[block, stream]
        for row in range(len(gram)):
            factor = pair[row].conjugate()
            for column in range(row, len(gram)):
                gram[row, np.uint64(column)] += factor * pair[np.uint64(column)]


@cache
def _fitted_nats(blocks: int, streams: int) -> float:
    """What fitting a square channel to so few blocks adds by itself: the mean of −ln of Wilks' Λ."""
    degrees = blocks - np.arange(streams)
    return float(np.sum(scipy.special.digamma(degrees) - scipy.special.digamma(degrees - streams)))
