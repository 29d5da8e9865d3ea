"""Expected energies through a channel that is known only roughly, in its taps and in its timing.

Each is a sum over pairs of taps, Σ E[g(l)·g*(l′)]·K(m + l, m′ + l′): a 2-D correlation, done by FFT.
A timing error only tapers the 2-D spectrum. It is taken as Gaussian, with the variance of one that is uniform
over ±margin: a precoder would exploit a hard edge, and leak heavily just beyond it.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.channels.link import Link
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES

_MARGIN_ROOM = 4  # samples of room on either side for a shifted tap's tails


def tap_covariance(link: Link) -> ComplexArray:
    """E[g·gᴴ]: the estimate's own share and its error's."""
    own = np.outer(link.taps, link.taps.conj())
    return own if link.error_covariance is None else own + link.error_covariance


def leakage_gram(link: Link, subcarriers: IntArray, margin_samples: float) -> ComplexArray:
    """R = E[TᴴT], [160, 160]: a block x puts xᴴ·R·x on these subcarriers, over every window it reaches."""
    size = _size(link)
    windows = _periodic_spectrum(tuple(subcarriers), PREFIX_SAMPLES, link.first_delay - _MARGIN_ROOM, size)
    taps = _tap_spectrum(link, margin_samples, size)
    return np.asarray(scipy.fft.ifft2(windows * taps.conj())[:BLOCK_SAMPLES, :BLOCK_SAMPLES])


def leakage_form(
    precoder: ComplexArray, link: Link, subcarriers: IntArray, margin_samples: float
) -> ComplexArray:
    """Q, [tap, tap]: this precoder leaks sum(Q · tap_covariance) through any link on the same delays."""
    size = _size(link)
    windows = _periodic_spectrum(tuple(subcarriers), PREFIX_SAMPLES, link.first_delay - _MARGIN_ROOM, size)
    sent = scipy.fft.fft2(precoder @ precoder.conj().T, (size, size))
    form = scipy.fft.ifft2(windows * sent.conj() * _timing_taper(margin_samples, size))
    own = slice(_MARGIN_ROOM, _MARGIN_ROOM + len(link.taps))
    return np.asarray(form[own, own].conj())


def macro_covariance(link: Link, subcarriers: IntArray, margin_samples: float) -> ComplexArray:
    """[160, 160] of one received block, when endless OFDM of unit power comes through the link."""
    size = _size(link)
    reach = size - BLOCK_SAMPLES
    sent = _periodic_spectrum(tuple(subcarriers), 0, _MARGIN_ROOM - link.first_delay - reach, size)
    return np.asarray(scipy.fft.ifft2(sent * _tap_spectrum(link, margin_samples, size))[reach:, reach:])


def _size(link: Link) -> int:
    return int(scipy.fft.next_fast_len(BLOCK_SAMPLES + len(link.taps) + 2 * _MARGIN_ROOM))


def _tap_spectrum(link: Link, margin_samples: float, size: int) -> ComplexArray:
    padded = np.pad(tap_covariance(link), (_MARGIN_ROOM, 0))
    return np.asarray(scipy.fft.fft2(padded, (size, size)) * _timing_taper(margin_samples, size))


@lru_cache(maxsize=4)
def _timing_taper(margin_samples: float, size: int) -> RealArray:
    turns = np.fft.fftfreq(size)
    radians = 2 * np.pi * (turns[:, None] - turns[-np.arange(size)])
    return np.asarray(np.exp(-((margin_samples * radians) ** 2) / 6))


@lru_cache(maxsize=16)
def _periodic_spectrum(subcarriers: tuple[int, ...], skipped: int, first: int, size: int) -> ComplexArray:
    """2-D spectrum of K(n, n′) from sample `first` on: the subcarriers' projector within each block.

    It is zero between blocks, and on the first `skipped` samples of each.
    """
    block, within = np.divmod(first + np.arange(size), BLOCK_SAMPLES)
    tones = np.exp(2j * np.pi * np.outer(within, subcarriers) / FFT_SIZE) * (within >= skipped)[:, None]
    return np.asarray(scipy.fft.fft2(tones @ tones.conj().T * (block[:, None] == block) / FFT_SIZE))
