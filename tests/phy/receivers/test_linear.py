import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.numerology import active_subcarriers
from phy.receivers.linear import LinearReceiver
from phy.receivers.small import RECEIVERS

SAMPLES = np.eye(160, dtype=complex)
BLOCKS = np.array([0, 3, 59])


def subcarriers(profile):
    return np.fft.fft(SAMPLES[:, 32:], norm="ortho")[:, active_subcarriers(profile)].T


@pytest.mark.parametrize("profile", ["full", "lte"])
@pytest.mark.parametrize("name", ["ofdm", "block"])
def test_any_mix_of_a_built_in_receivers_rows_observes_the_same(rng, name, profile):
    rows, built_in = subcarriers(profile) if name == "ofdm" else SAMPLES, RECEIVERS[name]
    mix = complex_normal(rng, (len(rows) + 20, len(rows))) * np.logspace(-4, 4, len(rows) + 20)[:, None]
    own, samples = LinearReceiver(mix @ rows, profile, "own"), complex_normal(rng, 9600)
    assert (own.uses_prefix, own.cancels_macro) == (built_in.uses_prefix, built_in.cancels_macro)
    expected = built_in.observe(samples, BLOCKS, profile)
    np.testing.assert_allclose(own.observe(samples, BLOCKS, profile), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("rows", "keeps_subcarriers", "cancels_macro"),
    [
        (SAMPLES[24:], True, True),
        (SAMPLES[8:136], False, False),
        (SAMPLES[:32], False, False),
        (SAMPLES[:32] - SAMPLES[128:], False, True),
        (subcarriers("lte")[:10], False, False),
        (np.vstack([SAMPLES[:8], subcarriers("lte"), SAMPLES[:2], 0 * SAMPLES[:1]]), True, False),
    ],
    ids=["wider", "earlier", "prefix", "differences", "some subcarriers", "repeated"],
)
def test_it_keeps_and_observes_the_rows_span(rows, keeps_subcarriers, cancels_macro):
    receiver, projection = LinearReceiver(rows, "lte", "own"), np.linalg.pinv(rows, 1e-6) @ rows
    assert (receiver.keeps_subcarriers, receiver.cancels_macro) == (keeps_subcarriers, cancels_macro)
    kept = receiver.keep(SAMPLES, active_subcarriers("lte")).T
    observed = receiver.observe(SAMPLES.ravel(), np.arange(160), "lte").T
    np.testing.assert_allclose(kept @ kept.conj().T, np.eye(len(kept)), atol=1e-9)
    np.testing.assert_allclose(kept.conj().T @ kept, projection, atol=1e-9)
    np.testing.assert_allclose(np.linalg.pinv(observed) @ observed, projection, atol=1e-4)
    if keeps_subcarriers:
        np.testing.assert_allclose(observed[:72], subcarriers("lte"), atol=1e-6)
