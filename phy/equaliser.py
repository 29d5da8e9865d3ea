"""The small-cell user's linear MMSE equaliser, learnt from blocks whose symbols it knows.

The model is y = a·G·s + w: G is the effective channel, a is one gain for each half-frame, and w has the full
covariance C of the macro, the other cells and the noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from phy.arrays import ComplexArray, RealArray, power
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE

_LONG_MEMORY_BLOCKS = 6000
_REFRESH_SHARE = 0.15  # C is inverted again when this much of what it rests on is new
_PRECISE = 1000  # a gain fitted this well is taken whole; of a rougher one, only some of the phase
_PHASE_WANDER = 0.05**2  # rad² a half-frame


@dataclass(frozen=True)
class Equalised:
    symbols: ComplexArray  # [block, stream], unbiased
    predicted_pilots: ComplexArray  # [pilot block, observation], from earlier half-frames
    leverage: RealArray  # [pilot block]: that prediction's error over the noise


class _ChannelFit:
    """Least squares for G, with forgetting."""

    def __init__(self, observations: int, streams: int, memory_blocks: int) -> None:
        self.memory_blocks = memory_blocks
        self.cross = np.zeros((streams, observations), complex)
        self.gram = 1e-6 * np.eye(streams, dtype=complex)
        self.channel = self.cross  # Gᵀ, [stream, observation]
        self.inverse_gram = self.gram

    def add(self, cross: ComplexArray, gram: ComplexArray, blocks: int) -> None:
        kept = np.exp(-blocks / self.memory_blocks)
        self.cross = kept * self.cross + cross
        self.gram = kept * self.gram + gram
        self.inverse_gram = np.linalg.inv(self.gram)
        self.channel = self.inverse_gram @ self.cross


class StreamEqualiser:
    """For one precoder. Each half-frame: `equalise`, then `learn` from the blocks whose symbols are known."""

    def __init__(self, observations: int, streams: int) -> None:
        self.streams = streams
        self.known_blocks = 0
        self._slow = _ChannelFit(observations, streams, _LONG_MEMORY_BLOCKS)
        self._fast = _ChannelFit(observations, streams, 60 + 4 * streams)
        self._fast_advantage = 0.0
        self._gain = 1.0 + 0j
        self._scatter = np.zeros((observations, observations), complex)
        self._scatter_blocks = 0.0
        self._residuals: list[ComplexArray] = []
        self._inverse_covariance = np.eye(observations, dtype=complex)
        self._weights: ComplexArray | None = None  # of the last `equalise`
        self._error_power: RealArray = np.ones(streams)
        self._error_blocks = 0
        # Subcarriers are nearly independent; the prefix's differences are not.
        self._likely = np.eye(observations, dtype=bool)
        if observations == BLOCK_SAMPLES:
            self._likely[FFT_SIZE:, FFT_SIZE:] = True

    @property
    def trained(self) -> bool:
        return self.known_blocks >= 40 + 2 * self.streams

    @property
    def stream_sinr(self) -> RealArray:
        """Recent, linear, for soft decisions and for choosing a rate."""
        return 1 / self._error_power

    def equalise(
        self, observations: ComplexArray, is_pilot: np.ndarray, pilots: ComplexArray
    ) -> Equalised | None:
        """None if the pilots show that the cell was silent."""
        channel = self._slow.channel
        matched = self._inverse_covariance @ channel.conj().T  # [observation, stream]
        gram = channel @ matched
        outputs = observations @ matched
        leverage = np.sum((pilots @ self._slow.inverse_gram) * pilots.conj(), axis=1).real
        energy = float(np.vdot(pilots, pilots @ gram).real)
        # Part of that energy is the noise that G has picked up, which new pilots do not repeat.
        true_energy = energy - len(matched) * float(leverage.sum())
        if true_energy > energy / 10:
            fitted = np.vdot(pilots, outputs[is_pilot]) / true_energy
            # Its variance comes from these pilots' own scatter: the interference may have changed since C was learnt.
            scatter = float(power(outputs[is_pilot] - fitted * true_energy / energy * pilots @ gram).sum())
            if not self._follow_gain(fitted, true_energy**2 / (scatter + 1e-30)):
                return None
        strength = abs(self._gain) ** 2
        inverse = np.linalg.inv(np.eye(self.streams) + strength * gram)
        mixer = inverse * (self._gain.conjugate() / np.maximum(1 - inverse.diagonal().real, 1e-9))
        self._weights = matched @ mixer
        return Equalised(outputs @ mixer, self._gain * pilots @ channel, strength * leverage)

    def learn(self, observations: ComplexArray, symbols: ComplexArray) -> None:
        sent = self._gain * symbols
        if self._weights is not None:
            self._judge(observations @ self._weights, symbols, self._weights)
        cross, gram = sent.conj().T @ observations, sent.conj().T @ sent
        self._slow.add(cross, gram, len(sent))
        self._fast.add(cross, gram, len(sent))
        self.known_blocks += len(sent)
        fitted_terms = float(np.sum(self._slow.inverse_gram.T * gram).real)
        residuals = observations - sent @ self._slow.channel
        self._residuals.append(residuals / np.sqrt(max(1 - fitted_terms / len(sent), 0.1)))
        if sum(map(len, self._residuals)) >= _REFRESH_SHARE * min(self._scatter_blocks, 2000):
            self._refresh_covariance()

    def _follow_gain(self, fitted: complex, precision: float) -> bool:
        """False if there was no signal. `precision` is one over the fitted gain's variance."""
        expected, found = precision * abs(self._gain) ** 2, precision * abs(fitted) ** 2
        if expected > 30 and found < min(expected / 6, 16):
            return False
        if found > _PRECISE or abs(np.sqrt(found) - np.sqrt(expected)) > 5:
            self._gain = complex(fitted)
        else:
            share = min(1.0, np.sqrt(2 * expected * _PHASE_WANDER))
            self._gain *= np.exp(1j * share * np.angle(fitted / self._gain))
        return True

    def _judge(self, outputs: ComplexArray, symbols: ComplexArray, weights: ComplexArray) -> None:
        """Note each stream's error, short of outliers, and drop the long memory if the short one predicts better."""
        self._error_blocks = min(self._error_blocks + len(symbols), 250)
        errors = np.minimum(power(outputs - symbols).mean(axis=0), 10 * self._error_power) + 1e-9
        self._error_power = self._error_power + len(symbols) / self._error_blocks * (
            errors - self._error_power
        )
        slow, fast = (
            float(
                power(outputs - self._gain * symbols @ (fit.channel @ weights)).mean(axis=0)
                @ self.stream_sinr
            )
            for fit in (self._slow, self._fast)
        )
        self._fast_advantage += ((slow - fast) / (slow + fast + 1e-30) - self._fast_advantage) / 4
        if self._fast_advantage > 0.05:
            self._slow.cross, self._slow.gram = self._fast.cross, self._fast.gram

    def _refresh_covariance(self) -> None:
        residuals = np.concatenate(self._residuals)
        self._residuals.clear()
        kept = np.exp(-len(residuals) / _LONG_MEMORY_BLOCKS)
        self._scatter = kept * self._scatter + residuals.conj().T @ residuals
        self._scatter_blocks = kept * self._scatter_blocks + len(residuals)
        # Few blocks cannot fill a whole covariance, so the unlikely entries fade in as they come.
        doubt = min(1.0, (2 * len(self._scatter) / self._scatter_blocks) ** 2)
        covariance = np.where(self._likely, self._scatter, (1 - doubt) * self._scatter) / self._scatter_blocks
        covariance[np.diag_indices_from(covariance)] += 1e-9 * covariance.diagonal().real.mean() + 1e-30
        factor, _ = scipy.linalg.lapack.zpotrf(covariance, lower=True)
        lower, _ = scipy.linalg.lapack.zpotri(factor, lower=True)
        self._inverse_covariance = lower + np.tril(lower, -1).conj().T
