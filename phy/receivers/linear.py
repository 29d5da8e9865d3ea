"""A small-cell receiver from any matrix, in the forms that the equaliser and the block model presume.

An MMSE equaliser undoes any invertible mix of its inputs, so only the span of the matrix's rows counts.
"""

import numpy as np
import scipy.linalg

from phy.arrays import ComplexArray, IntArray
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES, Profile, active_subcarriers
from phy.ofdm import demodulate, modulate
from phy.receivers.small import SmallReceiver, active_bins_first

_ROUNDING = 1e-5  # of a row's length: room for a matrix that was worked out in single precision
_NEGLIGIBLE = 1e-12  # a row this far under the longest is a zero
_NOMINAL_NOISE_POWER = 1e-3


class LinearReceiver(SmallReceiver):
    """Observes what `rows`, [observation, 160 samples], spans. It serves one profile.

    Examples:
        Four samples more than the FFT window, of which the macro's signal fills 128 dimensions.

        >>> wider = LinearReceiver(np.eye(160)[28:], "full", "wider")
        >>> wider.keeps_subcarriers, wider.cancels_macro, wider.observations("full")
        (True, True, 132)
    """

    def __init__(self, rows: ComplexArray, profile: Profile, label: str) -> None:
        span, usual, subcarriers = _span(rows), _block_rows(profile), len(active_subcarriers(profile))
        is_spanned = np.linalg.norm(_outside(usual, span), axis=1) < 10 * _ROUNDING
        basis = np.vstack([usual[is_spanned], _completion(usual[is_spanned], span, profile)])
        self.label = label
        self.keeps_subcarriers = bool(is_spanned[:subcarriers].all())
        self.uses_prefix = not (self.keeps_subcarriers and len(basis) == subcarriers)
        self._macro_dimensions = np.linalg.matrix_rank(span @ _tones("full").T, _ROUNDING)
        self._observed = np.ascontiguousarray(basis.T, np.complex64)
        # Gram and Schmidt's order leaves the subcarriers, which come first, as they are.
        self._kept = np.linalg.solve(np.linalg.cholesky(basis @ basis.conj().T), basis).T

    @property
    def cancels_macro(self) -> bool:
        return bool(self._macro_dimensions < self._kept.shape[1])

    def keep(self, blocks: ComplexArray, active: IntArray, known: ComplexArray | None = None) -> ComplexArray:
        return np.tensordot(blocks, self._kept, 1)

    def observe(self, samples: ComplexArray, blocks: IntArray, profile: Profile) -> ComplexArray:
        places = BLOCK_SAMPLES * blocks.astype(int)[:, None] + np.arange(BLOCK_SAMPLES)
        return np.asarray(samples[places] @ self._observed, np.complex64)


def _span(rows: ComplexArray) -> ComplexArray:
    """Orthonormal rows. Each given one counts alike, whatever its scale."""
    lengths = np.linalg.norm(rows, axis=1)
    counted = lengths > _NEGLIGIBLE * lengths.max()
    _, strengths, directions = scipy.linalg.svd(rows[counted] / lengths[counted, None], full_matrices=False)
    return np.asarray(directions[strengths > _ROUNDING], complex)


def _outside(rows: ComplexArray, span: ComplexArray) -> ComplexArray:
    return np.asarray(rows - rows @ span.conj().T @ span)


def _tones(profile: Profile) -> ComplexArray:
    """The macro's blocks, [active subcarrier, 160]."""
    return modulate(np.eye(FFT_SIZE, dtype=complex)[active_subcarriers(profile)])


def _block_rows(profile: Profile) -> ComplexArray:
    """What the block receiver observes. They are nearly uncorrelated, so the equaliser learns fast."""
    samples = np.eye(BLOCK_SAMPLES, dtype=complex)
    differences = samples[:PREFIX_SAMPLES] - samples[FFT_SIZE:]
    return np.vstack([demodulate(samples).T[active_bins_first(profile)], differences])


def _completion(found: ComplexArray, span: ComplexArray, profile: Profile) -> ComplexArray:
    """The rest of the span, as rows that a macro on a flat channel leaves uncorrelated with all others."""
    rest = span
    if len(found):
        rest = scipy.linalg.svd(_outside(span, _span(found)))[2][: len(span) - len(found)]
    tones = _tones(profile)
    powers = np.linspace(1, 2, len(tones))  # unequal, so that a shifted window gives its own subcarriers
    covariance = tones.T * powers @ tones.conj() + _NOMINAL_NOISE_POWER * np.eye(BLOCK_SAMPLES)
    weighted = covariance @ found.conj().T
    rest = rest - rest @ weighted @ np.linalg.solve(found @ weighted, found)
    _, modes = np.linalg.eigh(rest @ covariance @ rest.conj().T)
    return np.asarray(modes[:, ::-1].conj().T @ rest)
