"""The macro users together as one receiver, each on its own subcarriers."""

import numpy as np

from phy.arrays import ComplexArray, IntArray
from phy.channels.link import Link, subcarrier_matrix
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE


def subcarrier_owners(allocation: list[IntArray]) -> IntArray:
    """The macro user of each of the 128 FFT bins. An unallocated bin goes to the user nearest in frequency.

    A bin has one owner, so users that all need the same subcarriers get a part of them each.

    >>> subcarrier_owners([np.arange(-36, 0), np.arange(1, 37)])[[-64, -1, 1, 63]]
    array([0, 0, 1, 1])
    """
    if len(needed := np.unique(np.concatenate(allocation))) < sum(map(len, allocation)):
        allocation = np.array_split(needed, len(allocation))
    signed = np.fft.ifftshift(np.arange(-FFT_SIZE // 2, FFT_SIZE // 2))
    distances = [np.abs(signed[:, None] - own).min(axis=1) for own in allocation]
    return np.asarray(np.argmin(distances, axis=0))


def interference_matrix(taps: ComplexArray, owners: IntArray) -> ComplexArray:
    """T = Σ_j D_j·F·B·H_j, the channel to all macro users together in the paper's equation (6).

    `taps` is [macro user, tap], `owners` is [128 bins], and T is [128 bins, 160 sent samples].
    """
    matrix = np.zeros((FFT_SIZE, BLOCK_SAMPLES), complex)
    for user, user_taps in enumerate(taps):
        bins = np.flatnonzero(owners == user)
        matrix[bins] = subcarrier_matrix(Link(user_taps), bins)
    return matrix
