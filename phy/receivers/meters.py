"""Unbiased SINR and rate measurements from known symbols. Decided ones would make a poor link look better."""

import numpy as np
import scipy.special

from phy.arrays import ComplexArray, RealArray, power
from phy.numerology import BLOCK_SAMPLES

_FALSE_SHARE = 0.01


class MeanPower:
    """The running mean of power estimates on each subcarrier."""

    def __init__(self, subcarriers: int) -> None:
        self._total = np.zeros(subcarriers)
        self.count = 0

    def add(self, powers: RealArray) -> None:
        self._total += powers
        self.count += 1

    @property
    def mean(self) -> RealArray:
        """NaN before the first estimate."""
        return self._total / self.count if self.count else np.full(len(self._total), np.nan)


def sinr_db(signal_power: RealArray, noise_power: RealArray, degrees_of_freedom: int) -> RealArray:
    """NaN where the signal was too weak to show.

    The logarithm of a noise power that rests on few values comes out too low, by a known amount.
    """
    if not degrees_of_freedom:
        return np.full(len(signal_power), np.nan)
    bias = scipy.special.digamma(degrees_of_freedom) - np.log(degrees_of_freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10(signal_power / noise_power * np.exp(bias))
    return np.where(np.isfinite(decibels), decibels, np.nan)


class SubcarrierMeter:
    """A small-cell user's SINR on each subcarrier, from pilots and what earlier blocks predicted for them.

    The prediction's error is independent of the new noise. So its product with the pilot has the signal's
    power as its mean, however weak, and their difference exceeds the noise by just the leverage.
    """

    def __init__(self, subcarriers: int) -> None:
        self._signal = MeanPower(subcarriers)
        self._noise = MeanPower(subcarriers)
        self._signal_squared = MeanPower(subcarriers)
        self._blocks = 0

    def add(self, received: ComplexArray, predicted: ComplexArray, leverage: RealArray) -> None:
        """[pilot block, subcarrier] twice, and [pilot block]."""
        signal = np.vecdot(predicted.T, received.T).real / len(received)
        self._signal.add(signal)
        self._signal_squared.add(signal**2)
        self._noise.add((1 / (1 + leverage)) @ power(received - predicted) / len(received))
        self._blocks += len(received)

    def sinr_db(self) -> RealArray:
        """NaN where the signal cannot be told from nothing.

        By Benjamini and Hochberg's rule, about 1 % of the subcarriers that are given can be chance.
        """
        signal, count = self._signal.mean, self._signal.count
        if count < 2:
            return np.full(len(signal), np.nan)
        error = np.sqrt(np.maximum(self._signal_squared.mean - signal**2, 0) / (count - 1))
        chances = scipy.special.stdtr(count - 1, -signal / (error + 1e-300))
        ranked = np.sort(chances)
        passing = ranked[ranked <= _FALSE_SHARE * np.arange(1, len(ranked) + 1) / len(ranked)]
        resolved = chances <= passing.max(initial=-1)
        return sinr_db(np.where(resolved, signal, np.nan), self._noise.mean, self._blocks)

    def rate(self) -> float | None:
        """The paper's sum over subcarriers, in bit/s/Hz."""
        if not self._blocks:
            return None
        # Negative estimates stay in: they balance the ones that noise has raised.
        sinr = np.maximum(self._signal.mean / self._noise.mean, -0.5)
        return max(0.0, float(np.log2(1 + sinr).sum()) / BLOCK_SAMPLES)


class StreamMeter:
    """The information that the equaliser's outputs hold on the pilots: jointly, and stream by stream.

    Jointly it is log det(I + Gᴴ·C⁻¹·G) less what the equaliser loses by having to learn G and C, so it cannot
    overstate the link. It is taken over stretches of pilots, so that a fading channel gives a mean rate.
    """

    def __init__(self, streams: int) -> None:
        self.streams = streams
        self._stretch_blocks = 40 + 4 * streams
        self._pairs: list[ComplexArray] = []
        self._bits: RealArray = np.zeros(1 + streams)  # summed over blocks: jointly, then each stream's
        self._blocks = 0

    def add(self, outputs: ComplexArray, pilots: ComplexArray) -> None:
        """[pilot block, stream] each. The equaliser must not have learnt from these blocks yet."""
        self._pairs.append(np.concatenate([outputs, pilots], axis=1))
        if sum(map(len, self._pairs)) >= self._stretch_blocks:
            self._bits, self._blocks = self.totals()
            self._pairs.clear()

    def totals(self) -> tuple[RealArray, int]:
        """Bits so far, [jointly, stream 0, stream 1, ...], and the pilot blocks that they are summed over."""
        blocks, streams = sum(map(len, self._pairs)), self.streams
        if blocks < 2 * streams + 8:
            return self._bits, self._blocks
        pairs = np.concatenate(self._pairs, dtype=complex)
        gram = pairs.conj().T @ pairs
        gram[np.diag_indices_from(gram)] *= 1 + 1e-12
        parts = (gram[:streams, :streams], gram[streams:, streams:], gram)
        log_dets = [np.linalg.slogdet(part)[1] for part in parts]
        joint = np.dot([1, 1, -1], log_dets) - _fitted_nats(blocks, streams)
        energies = gram.diagonal().real
        explained = power(gram.diagonal(streams)) / (energies[:streams] * energies[streams:])
        single = -np.log(1 - explained) - _fitted_nats(blocks, 1)
        return self._bits + blocks * np.append(joint, single) / np.log(2), self._blocks + blocks


def _fitted_nats(blocks: int, streams: int) -> float:
    """What fitting a square channel to so few blocks adds by itself: the mean of −ln of Wilks' Λ."""
    degrees = blocks - np.arange(streams)
    return float(np.sum(scipy.special.digamma(degrees) - scipy.special.digamma(degrees - streams)))
