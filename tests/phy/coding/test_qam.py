import numpy as np
import pytest

from phy.arrays import complex_normal, from_db
from phy.coding import information, qam


def standard_axis(bits):
    """TS 36.211, 7.1, written out for each depth."""
    s = [1 - 2.0 * column for column in bits.T]
    if len(s) == 1:
        return s[0] / np.sqrt(2)
    if len(s) == 2:
        return s[0] * (2 - s[1]) / np.sqrt(10)
    if len(s) == 3:
        return s[0] * (4 - s[1] * (2 - s[2])) / np.sqrt(42)
    if len(s) == 4:
        return s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))) / np.sqrt(170)
    return s[0] * (16 - s[1] * (8 - s[2] * (4 - s[3] * (2 - s[4])))) / np.sqrt(682)


def all_labels(width):
    return (np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


@pytest.mark.parametrize("width", qam.BITS_PER_SYMBOL)
def test_mapping_is_the_standards(width):
    labels = all_labels(width)
    symbols = qam.modulate(labels.ravel(), width)
    assert symbols.dtype == np.complex64
    assert np.allclose(symbols, standard_axis(labels[:, ::2]) + 1j * standard_axis(labels[:, 1::2]))
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("width", qam.BITS_PER_SYMBOL)
def test_llrs_equal_a_search_of_the_whole_constellation(width, rng):
    received, sinr = 1.3 * complex_normal(rng, 300), rng.uniform(0.1, 50, 300)
    costs = sinr[:, None] * np.abs(received[:, None] - qam.constellation(width)) ** 2
    expected = [costs[:, ones].min(axis=1) - costs[:, ~ones].min(axis=1) for ones in all_labels(width).T == 1]
    assert np.allclose(qam.demodulate(received, sinr, width), np.transpose(expected).ravel(), atol=1e-3)


def test_a_pattern_of_widths_repeats(rng):
    widths = np.array([8, 4, 2])
    bits = rng.integers(0, 2, (5, 14), dtype=np.uint8)
    symbols = qam.modulate(bits.ravel(), widths)
    assert np.array_equal(symbols[1::3], qam.modulate(bits[:, 8:12].ravel(), 4))
    assert np.array_equal(qam.demodulate(symbols, 10.0, widths) < 0, bits.ravel())


@pytest.mark.parametrize(("length", "width"), [(6, 3), (6, 4), (12, 12)])
def test_impossible_requests_are_refused(length, width):
    with pytest.raises(ValueError, match="bits"):
        qam.modulate(np.zeros(length, np.uint8), width)


@pytest.mark.parametrize(("width", "sinr_db"), [(2, 0), (4, 8), (6, 15), (8, 22), (10, 28)])
def test_information_table_agrees_with_monte_carlo(width, sinr_db, rng):
    labels, points, sinr = all_labels(width), qam.constellation(width), from_db(sinr_db)
    sent = rng.integers(0, len(points), 10_000 if width < 10 else 4_000)
    received = points[sent] + complex_normal(rng, len(sent)) / np.sqrt(sinr)
    likelihoods = np.exp(-sinr * np.abs(received[:, None] - points) ** 2)
    right = np.where(labels[sent], likelihoods @ labels, likelihoods @ (1 - labels))
    expected = width + np.log2(right / likelihoods.sum(axis=1, keepdims=True)).sum(axis=1).mean()
    table = information.symbol_information()[:, width // 2 - 1]
    assert np.interp(sinr_db, information.SINR_GRID_DB, table) == pytest.approx(expected, abs=0.05)
