import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from phy.arrays import complex_normal
from phy.channels import Link
from phy.channels.link import block_matrix, subcarrier_matrix
from phy.numerology import allocate
from phy.precoding.matrices import interference_matrix, subcarrier_owners
from phy.precoding.null_space import _by_division, _by_factoring, null_space

OWNERS = subcarrier_owners(allocate("full", 4))


def dense_t(taps, owners):
    """The paper's Σ D·F·B·H, with its circulant H."""
    keep = scipy.linalg.dft(128, scale="sqrtn") @ np.eye(160)[32:]
    return sum(
        np.diag(owners == user) @ keep @ scipy.linalg.circulant(np.pad(h, (0, 127)))
        for user, h in enumerate(taps)
    )


def worst_depth_db(taps, owners, basis):
    """Leakage at the worst-off user, under what 32 random directions would leave there."""
    worst = 1e-40
    for user, h in enumerate(taps):
        if h.any():
            windows = np.array([np.convolve(column, h / np.abs(h).max())[32:160] for column in basis.T])
            leaked = np.abs(np.fft.fft(windows, norm="ortho")[:, owners == user]) ** 2
            worst = max(worst, 160 * leaked.mean() / np.sum(np.abs(h / np.abs(h).max()) ** 2))
    return -10 * np.log10(worst)


def with_zero(taps, subcarrier, residue):
    """Move the first tap so that the response on a subcarrier is `residue`."""
    taps = taps.copy()
    taps[:, 0] += residue - taps @ np.exp(-2j * np.pi * subcarrier * np.arange(33) / 128)
    return taps


@pytest.mark.parametrize("first_delay", [-170, -9, 0, 4, 150])
def test_block_matrices_are_the_linear_convolution(rng, first_delay):
    link, block = Link(complex_normal(rng, 45), first_delay), complex_normal(rng, 160)
    stream = np.roll(np.pad(np.convolve(block, link.taps), (320, 276)), first_delay).reshape(5, 160)
    subcarriers = np.array([-64, -3, 0, 17])
    for offset in range(-2, 3):
        heard = stream[offset + 2]
        np.testing.assert_allclose(block_matrix(link, offset) @ block, heard, atol=1e-11)
        kept = np.fft.fft(heard[32:], norm="ortho")[subcarriers]
        np.testing.assert_allclose(subcarrier_matrix(link, subcarriers, offset) @ block, kept, atol=1e-11)


def test_t_is_the_papers(rng):
    taps = complex_normal(rng, (4, 33))
    np.testing.assert_allclose(interference_matrix(taps, OWNERS), dense_t(taps, OWNERS), atol=1e-12)


def test_guard_subcarriers_go_to_the_nearest_user():
    owners = subcarrier_owners(allocate("lte", 3))
    assert list(owners[[-64, -37, -36, -1, 0, 1, 36, 37, 63]]) == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("residue", [1.0, 1e-2, 1e-3, 1e-9, 0.0])
def test_spans_what_a_dense_svd_spans(rng, residue):
    taps = with_zero(complex_normal(rng, (4, 33)) / np.sqrt(33), 5, residue)
    basis, dense = null_space(taps, OWNERS), scipy.linalg.null_space(dense_t(taps, OWNERS))
    np.testing.assert_allclose(basis @ basis.conj().T, dense @ dense.conj().T, atol=1e-9)
    assert worst_depth_db(taps, OWNERS, basis) > 250


def test_the_fallback_gives_the_same_basis_and_only_a_zero_needs_it(rng):
    taps = complex_normal(rng, (4, 33))
    np.testing.assert_allclose(_by_division(taps, OWNERS), _by_factoring(taps, OWNERS), atol=1e-10)
    assert _by_division(with_zero(taps, 5, 0), OWNERS) is None


def test_the_null_of_another_channel_protects_nobody(rng):
    taps, other = complex_normal(rng, (2, 4, 33))
    assert worst_depth_db(taps, OWNERS, null_space(other, OWNERS)) < 10


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    seed=st.integers(0, 2**32),
    users=st.integers(1, 6),
    profile=st.sampled_from(["full", "lte"]),
    delays=st.one_of(st.just(set(range(33))), st.sets(st.integers(0, 32))),
    decay_db=st.floats(-10, 10),
    zeros=st.lists(st.tuples(st.integers(0, 127), st.floats(-18, 0)), max_size=1),
    equal_taps=st.booleans(),
)
def test_the_null_is_250_db_deep_on_any_channel(seed, users, profile, delays, decay_db, zeros, equal_taps):
    rng = np.random.default_rng(seed)
    taps = np.ones((users, 33), complex) if equal_taps else complex_normal(rng, (users, 33))
    taps *= np.isin(np.arange(33), list(delays)) * 10 ** (decay_db * np.arange(33) / 20)
    for subcarrier, exponent in zeros:
        taps = with_zero(taps, subcarrier, 10**exponent * np.abs(taps).max())
    taps *= 10 ** rng.uniform(-30, 30, (users, 1))
    owners = subcarrier_owners(allocate(profile, users))
    basis = null_space(taps, owners)
    assert worst_depth_db(taps, owners, basis) > 250
    np.testing.assert_allclose(basis.conj().T @ basis, np.eye(32), atol=1e-8)
