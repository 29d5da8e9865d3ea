import numpy as np
import pytest

from phy.arrays import complex_normal, power, to_db
from phy.channels.single import SingleLink
from phy.numerology import SAMPLE_RATE_HZ


@pytest.mark.parametrize("tap_count", [1, 33, 34, 129])
def test_it_convolves_in_any_chunks(rng, tap_count):
    taps, samples = complex_normal(rng, tap_count), complex_normal(rng, 30_000)
    link = SingleLink(taps, rng)
    out = np.concatenate([link.process(chunk) for chunk in np.split(samples, [1, 5000, 25_000])])
    assert len(out) == 28_800
    assert np.allclose(out, np.convolve(samples, taps)[: len(out)], atol=1e-4)


def test_offsets_and_noise_match_the_closed_form(rng):
    taps, turns = complex_normal(rng, 33) / 6, 400e3 / SAMPLE_RATE_HZ
    link = SingleLink(taps, rng, noise_power=1e-4, frequency_offset_hz=1000, clock_ppm=20)
    out = link.process(np.exp(2j * np.pi * turns * np.arange(192_000)))
    gain = taps @ np.exp(-2j * np.pi * turns * np.arange(33))
    ideal = gain * np.exp(2j * np.pi * (turns + 1000 / SAMPLE_RATE_HZ) * np.arange(len(out)) / (1 + 20e-6))
    assert to_db(power(out - ideal)[50:].mean()) == pytest.approx(-40, abs=0.1)


def test_too_many_taps_are_refused(rng):
    with pytest.raises(ValueError, match="at most 129"):
        SingleLink(np.ones(130), rng)
