import numpy as np
import pytest

from phy.arrays import complex_normal
from radios.recordings.resampler import Resampler


def convert(samples, rate_hz, cuts=()):
    resampler = Resampler(rate_hz)
    return np.concatenate([*map(resampler.process, np.split(samples, cuts)), resampler.flush()])


def tone(frequency_hz, rate_hz, count):
    return np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(count))


@pytest.mark.parametrize(
    ("rate_hz", "frequency_hz"),
    [(1.4e6, 550e3), (2.048e6, 850e3), (2_000_001, -850e3), (2.4e6, -850e3), (3.84e6, 850e3), (30.72e6, 1e5)],
)
def test_a_tone_in_the_band_keeps_its_level_frequency_and_time(rate_hz, frequency_hz):
    out = convert(tone(frequency_hz, rate_hz, 20_000), rate_hz)
    assert len(out) == pytest.approx(20_000 * 1.92e6 / rate_hz, abs=1)
    assert np.abs(out - tone(frequency_hz, 1.92e6, len(out)))[40:-40].max() < 1e-3


@pytest.mark.parametrize(("rate_hz", "frequency_hz"), [(2.4e6, 1.07e6), (3.84e6, -1.07e6), (3.84e6, 1.9e6)])
def test_a_tone_that_would_fold_into_the_band_is_rejected(rate_hz, frequency_hz):
    out = convert(tone(frequency_hz, rate_hz, 5000), rate_hz)
    assert np.mean(np.abs(out[40:-40]) ** 2) < 1e-7


@pytest.mark.parametrize("rate_hz", [1.4e6, 2.048e6, 3.84e6])
def test_chunking_changes_nothing(rng, rate_hz):
    samples = complex_normal(rng, 5000)
    cuts = [0, 1, 2, 2, 30, *np.sort(rng.integers(30, 5000, 40))]
    assert np.allclose(convert(samples, rate_hz, cuts), convert(samples, rate_hz), atol=1e-3)
