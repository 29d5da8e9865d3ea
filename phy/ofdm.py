"""OFDM with a unitary FFT and a cyclic prefix.

`modulate` and `demodulate` take any leading axes and keep the precision. The rest are the stations' quick
forms of them, in single precision.
"""

import numpy as np
import scipy.fft

from phy import fft
from phy.arrays import ComplexArray, IntArray
from phy.kernels import kernel
from phy.lanes import WIDTH, load, store
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES

_FORWARD, _INVERSE = fft.twiddles(FFT_SIZE), fft.twiddles(FFT_SIZE, inverse=True)
_ONE_COMB = np.zeros(FFT_SIZE, int)


def modulate(grid: ComplexArray) -> ComplexArray:
    """The paper's equation (1), x = A·F⁻¹·s. F, [128, 128], is the DFT; A, [160, 128], adds a prefix.

    Parameters:
        grid: s, [..., 128 bins in FFT order].

    Returns:
        x, [..., 160 samples].

    Examples:
        >>> block = modulate(np.exp(1j * np.arange(128)))
        >>> block.shape, bool(np.allclose(block[:32], block[-32:]))
        ((160,), True)
    """
    body = scipy.fft.ifft(grid, norm="ortho")
    return np.concatenate([body[..., -PREFIX_SAMPLES:], body], axis=-1)


def demodulate(blocks: ComplexArray) -> ComplexArray:
    """The receiver of the paper's equations (2) and (3), y = F·B·r. B, [128, 160], drops the prefix.

    Parameters:
        blocks: r, [..., 160 samples].

    Returns:
        y, [..., 128 bins in FFT order].

    Examples:
        >>> grid = np.exp(1j * np.arange(128))
        >>> bool(np.allclose(demodulate(modulate(grid)), grid))
        True
    """
    return np.asarray(scipy.fft.fft(blocks[..., PREFIX_SAMPLES:], norm="ortho"))


def bins_of(subcarriers: IntArray) -> IntArray:
    """Where signed subcarriers lie in FFT order, as `match` takes them."""
    return (subcarriers % FFT_SIZE).astype(np.uint8)


def advance(subcarriers: IntArray, samples: float) -> ComplexArray:
    """What takes a delay out of these subcarriers."""
    return np.asarray(np.exp(2j * np.pi * samples / FFT_SIZE * subcarriers), np.complex64)


def match(
    samples: ComplexArray, blocks: IntArray, opening: int, bins: IntArray, known: ComplexArray
) -> ComplexArray:
    """[block, bin]: what these blocks hold in these bins, times the conjugate of `known`, of that shape.

    Each FFT window opens `opening` samples into its block. Both complex arrays are contiguous complex64.
    """
    return match_combs(samples, blocks[None], opening, bins, _ONE_COMB, known)


def match_combs(
    samples: ComplexArray,
    blocks: IntArray,
    opening: int,
    bins: IntArray,
    combs: IntArray,
    known: ComplexArray,
) -> ComplexArray:
    """`match`, where each bin is read in the blocks of its comb. `blocks` is [comb, row]."""
    matched = np.empty(known.shape, np.complex64)
    if not _match(samples, blocks, opening, bins, combs, known, _FORWARD, matched):
        raise IndexError(f"an FFT window reaches outside the {len(samples)} samples")
    return matched


def lay_out(grid: ComplexArray, blocks: IntArray, block_count: int) -> ComplexArray:
    """The samples of so many blocks, silent but for `blocks`, which carry the complex64 rows of `grid`."""
    samples = np.zeros(block_count * BLOCK_SAMPLES, np.complex64)
    _lay_out(grid, blocks, _INVERSE, samples)
    return samples


@kernel
def _match(
    samples: ComplexArray,
    blocks: IntArray,
    opening: int,
    bins: IntArray,
    combs: IntArray,
    known: ComplexArray,
    roots: ComplexArray,
    matched: ComplexArray,
) -> bool:
    scratch, spectrum = np.empty(2 * FFT_SIZE, np.complex64), np.empty(FFT_SIZE, np.complex64)
    for comb in range(len(blocks)):
        for row in range(len(known)):
            start = blocks[comb, row] * BLOCK_SAMPLES + opening
            if not 0 <= start <= len(samples) - FFT_SIZE:
                return False
            fft.transform(samples[start:], roots, scratch, spectrum)
            for column in range(known.shape[1]):
                if combs[column] == comb:
                    matched[row, column] = spectrum[bins[column]] * known[row, column].conjugate()
    return True


@kernel
def _lay_out(grid: ComplexArray, blocks: IntArray, roots: ComplexArray, samples: ComplexArray) -> None:
    scratch = np.empty(2 * FFT_SIZE, np.complex64)
    for row in range(len(grid)):
        start = blocks[row] * BLOCK_SAMPLES
        fft.transform(grid[row], roots, scratch, samples[start + PREFIX_SAMPLES :])
        for index in range(0, PREFIX_SAMPLES, WIDTH):
            store(samples, start + index, load(samples, start + index + FFT_SIZE))
