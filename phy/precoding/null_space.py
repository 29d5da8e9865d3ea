"""The 32 directions in which a block reaches no macro user: the paper's inner precoder E.

Any block is a cyclic-prefixed body plus a vector c added on the prefix, so that

    T·x = diag(H)·FFT(body) + T[:, :32]·c.

For each c, one division and one IFFT give the body that makes this zero. The basis is what Gram-Schmidt
makes of the solutions for c = e₀, e₁, …, e₃₁, in that order: column i departs from a cyclic-prefixed block
in prefix samples 0 to i only. It does not depend on the gain or phase of any user's link.
"""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import zherk, ztrmm
from scipy.linalg.lapack import zpotrf, ztrtri

from phy.arrays import ComplexArray, IntArray, power
from phy.numerology import FFT_SIZE, PREFIX_SAMPLES
from phy.ofdm import modulate
from phy.precoding.matrices import interference_matrix

_TAPS = PREFIX_SAMPLES + 1
_DFT = np.exp(-2j * np.pi * (np.outer(np.arange(_TAPS), np.arange(FFT_SIZE)) % FFT_SIZE) / FFT_SIZE)

# Prefix sample m reaches sample t of the FFT window through tap 32 + t − m, if there is one.
_SPILLING_TAP = PREFIX_SAMPLES + np.arange(PREFIX_SAMPLES) - np.arange(PREFIX_SAMPLES)[:, None]

# Rounding errors grow with the body that the division gives. Up to this gain on a subcarrier the null stays
# below −270 dB and the columns orthonormal to 1e-10.
_MAX_BODY_GAIN = 100.0


def null_space(taps: ComplexArray, owners: IntArray) -> ComplexArray:
    """The paper's equations (7) and (8): an orthonormal E, [160, 32], with span(E) = ker(T).

    T, [128, 160], comes from `taps`, [macro user, 33], and `owners`, the macro user of each of the 128 bins.
    """
    peaks = np.abs(taps).max(axis=1, keepdims=True)
    # Scaling a user's rows leaves the null space alone, and gives a faint user an equally deep null.
    taps = taps.astype(complex) / np.maximum(peaks, np.finfo(float).tiny)
    basis = _by_division(taps, owners)
    return _by_factoring(taps, owners) if basis is None else basis


def _by_division(taps: ComplexArray, owners: IntArray) -> ComplexArray | None:
    """The fast construction, or None where a subcarrier is too near a zero to divide by."""
    spill = np.concatenate([taps, np.zeros_like(taps)], axis=1)[:, _SPILLING_TAP] / np.sqrt(FFT_SIZE)
    leaks = np.empty((PREFIX_SAMPLES, FFT_SIZE), complex)  # T[:, :32], transposed
    for user, user_spill in enumerate(spill):
        own = owners == user
        leaks[:, own] = user_spill @ _DFT[:PREFIX_SAMPLES, own]
    response = (taps @ _DFT)[owners, np.arange(FFT_SIZE)]
    if np.any(power(leaks).max(axis=0) >= _MAX_BODY_GAIN**2 * power(response)):
        return None
    blocks = modulate(leaks * (-1 / response))
    blocks[:, :PREFIX_SAMPLES] += np.eye(PREFIX_SAMPLES)
    # Cholesky QR is safe here: no singular value is below 1/√2, and the test above caps the largest.
    triangle, _ = zpotrf(zherk(1.0, blocks.T, trans=2))
    inverse, _ = ztrtri(triangle)
    return np.asarray(ztrmm(1.0, inverse, blocks.T, side=1))


def _by_factoring(taps: ComplexArray, owners: IntArray) -> ComplexArray:
    """The same basis by a full QR, which holds for any channel."""
    basis = scipy.linalg.qr(interference_matrix(taps, owners).conj().T)[0][:, FFT_SIZE:]
    triangle, rotation = scipy.linalg.rq(basis[:PREFIX_SAMPLES] - basis[FFT_SIZE:])
    return np.asarray(basis @ rotation.conj().T * np.exp(-1j * np.angle(np.diag(triangle))))
