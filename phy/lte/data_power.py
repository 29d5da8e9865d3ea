"""The amplitude of a user's data against the CRS, which a listener is not told (TS 36.213, 5.2).

It has two values: √ρ_A in blocks without CRS, and √ρ_B in those with them. `kinds` is 0 or 1 for each symbol.
"""

import numpy as np

from phy.arrays import BoolArray, ComplexArray, RealArray, power
from phy.coding import qam

Amplitudes = tuple[float, float]

_RANGE = 0.2, 3.0  # the standard's run from 0.32 to 2.3
_SIGMAS = 4.0
_TRIALS = np.linspace(-_SIGMAS, _SIGMAS, 25, dtype=np.float32)
_ENOUGH_SYMBOLS = 96
_CLEAR_LEAD_NATS = 4.0


def guess(
    usual: Amplitudes, symbols: ComplexArray, sinr: RealArray, kinds: BoolArray, bits_per_symbol: int
) -> Amplitudes:
    """From unknown data. Each keeps its `usual` value unless another is clearly likelier."""
    first, second = (
        _likeliest(usual[kind], symbols[kinds == kind], sinr[kinds == kind], bits_per_symbol)
        for kind in (0, 1)
    )
    return first, second


def measure(
    usual: Amplitudes, symbols: ComplexArray, sinr: RealArray, kinds: BoolArray, sent: ComplexArray
) -> Amplitudes:
    """From data that was decoded. Each keeps its `usual` value unless that is clearly wrong."""
    weighted = sent.conj() * sinr
    matches = np.bincount(kinds, (weighted * symbols).real, 2).tolist()
    energies = np.bincount(kinds, (weighted * sent).real, 2).tolist()
    # The channel estimate's error is common to many symbols, so it counts about as much as their noise.
    first, second = (
        _within_range(match / energy) if abs(match - old * energy) > _SIGMAS * (2 * energy) ** 0.5 else old
        for old, match, energy in zip(usual, matches, energies, strict=True)
    )
    return first, second


def _likeliest(usual: float, symbols: ComplexArray, sinr: RealArray, bits_per_symbol: int) -> float:
    """The symbols' mean power says roughly where to look, and the constellation's levels say exactly."""
    best = np.argsort(-sinr)[:_ENOUGH_SYMBOLS]
    symbols, sinr = symbols[best], sinr[best]
    if sinr.sum() < 1:
        return usual
    mean_power = float((sinr @ power(symbols) - len(sinr)) / sinr.sum())
    rough = _within_range(max(mean_power, 0) ** 0.5)
    trials = np.append(np.float32(usual), rough * np.exp(_TRIALS * (0.35 / len(sinr) ** 0.5)))
    levels = np.unique(qam.constellation(bits_per_symbol).real)
    distances = np.square(
        symbols.view(np.float32) - np.multiply.outer(levels, trials)[..., None]
    ) * sinr.repeat(2)
    nearest = distances.min(axis=0)
    fits = (np.log(np.exp(np.maximum(nearest - distances, -30)).sum(axis=0)) - nearest).sum(axis=1)
    return _within_range(float(trials[fits.argmax()])) if fits.max() > fits[0] + _CLEAR_LEAD_NATS else usual


def _within_range(amplitude: float) -> float:
    return min(max(amplitude, _RANGE[0]), _RANGE[1])
