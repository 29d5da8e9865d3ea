"""The log-det rate for many θ at once, when the streams of a smaller θ are the first of a larger one's."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import zherk, ztrsm
from scipy.linalg.lapack import zpotrf

from phy.arrays import ComplexArray, RealArray
from phy.numerology import BLOCK_SAMPLES


def nested_rates(
    wanted: ComplexArray, unwanted: ComplexArray, loads: Sequence[tuple[int, float]]
) -> RealArray:
    """The rate at each (θ, energy of a stream) in `loads`, in noise of unit power.

    `wanted` is [stream, output] and `unwanted` [stream, interferer, output], at unit energy. BLAS is called
    directly: at these sizes the checks and copies of the friendly wrappers cost as much as the arithmetic.
    """
    interferers, outputs = unwanted.shape[1:]
    rates = np.empty(len(loads))
    summed: ComplexArray = np.zeros((outputs, outputs), complex, order="F")  # Σ u·uᴴ over the streams so far
    summed_streams = 0
    for index in sorted(range(len(loads)), key=loads.__getitem__):
        streams, energy = loads[index]
        if streams * (interferers + 1) <= 0.7 * outputs:
            # Few signals: their Gram matrix is the cheaper to factor. The wanted ones come last, so
            # their pivots are what is left of them once the interference is accounted for.
            signals = np.concatenate([unwanted[:streams].reshape(-1, outputs), wanted[:streams]]).T
        else:
            if interferers and streams > summed_streams:
                fresh = unwanted[summed_streams:streams].reshape(-1, outputs).T
                summed = zherk(1.0, fresh, beta=1.0, c=summed, lower=1, overwrite_c=1)
                summed_streams = streams
            root = _root_of_identity_plus(np.asarray(energy * summed))
            signals = ztrsm(1.0, root, wanted[:streams].T, lower=1)
        pivots = _root_of_identity_plus(zherk(energy, signals, trans=2, lower=1)).diagonal()[-streams:]
        rates[index] = 2 * np.log2(pivots.real).sum() / BLOCK_SAMPLES
    return rates


def _root_of_identity_plus(matrix: ComplexArray) -> ComplexArray:
    """The lower Cholesky factor of I + matrix, in its place. Only lower triangles are read and written."""
    matrix.ravel("F")[:: len(matrix) + 1] += 1
    root, failed = zpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the interference is too far above the noise for double precision")
    return np.asarray(root)
