"""The paper's outer precoder Θ: which directions of the null space a small cell uses."""

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.numerology import BLOCK_SAMPLES

_PHASE_REFERENCE = np.exp(1j * np.pi * np.arange(BLOCK_SAMPLES) ** 2 / BLOCK_SAMPLES)


def strongest_modes(channel: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """Strategy A, by the paper's equation (20): T = U·Λ·Vᴴ with Λ = diag(√λ), and Θ is V's first θ columns.

    `channel` is T = F·B·H·E of its equation (16), [..., output, input]. Returns the power gains λ, [...,
    mode], and V, [..., input, mode], strongest first.
    """
    gains, directions = np.linalg.eigh(channel.conj().mT @ channel)
    return np.maximum(gains[..., ::-1], 0), np.ascontiguousarray(directions[..., ::-1])


def quietest_columns(own_channel: ComplexArray, other_channels: ComplexArray) -> IntArray:
    """Strategy B, by the paper's equations (23) and (26): Θ picks the θ columns of least g_i = ‖t_i‖².

    t_i is column i of the channels to all other cells' users, `other_channels`, [other user, output, column].
    Returns the columns by rising g. Ties, as with no other user, go to the column that is strongest in
    `own_channel`, [output, column].
    """
    return np.asarray(np.lexsort([-power(own_channel).sum(axis=0), power(other_channels).sum(axis=(0, 1))]))


def steady_phases(precoder: ComplexArray) -> ComplexArray:
    """Turn each column of [160, stream] so that its product with a fixed chirp is real and positive.

    An eigenvector's phase is arbitrary, and a user can average pilots only while the precoder holds still.
    Fixing the largest element's phase instead would jump whenever two elements swap rank.
    """
    return np.asarray(precoder * np.exp(-1j * np.angle(_PHASE_REFERENCE @ precoder)))
