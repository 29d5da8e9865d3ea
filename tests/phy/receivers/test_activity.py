import numpy as np
import pytest

from phy.arrays import complex_normal, mean_power, power
from phy.receivers.activity import CellDetector, Reading
from phy.waveform.pilots import private_pilots


def test_a_reading_holds_the_plain_means(rng):
    samples, responses = (complex_normal(rng, shape).astype(np.complex64) for shape in (9600, (6, 18)))
    noise = rng.random(18, np.float32)
    blocks = samples.reshape(60, 160)[np.setdiff1d(np.r_[1:20, 37:60], [1, 10, 17, 38, 47, 58])]
    reading = Reading.take(samples, private_pilots("lte", 1), responses, noise)
    assert reading.differences == pytest.approx(
        power(blocks[:, :32] - blocks[:, 128:]).mean(axis=0), rel=1e-5
    )
    assert reading.response == pytest.approx(responses.mean(axis=0), abs=1e-6)
    assert reading.noise_power == pytest.approx(noise.mean())


@pytest.mark.parametrize("moved", [0, 0.1, 2])
def test_a_cell_is_heard_just_above_what_the_macro_could_have_made(rng, moved):
    response, noise, detector = complex_normal(rng, 18), 1e-3, CellDetector()
    quiet = (2 * noise + rng.random((6, 32)) * np.geomspace(0.05, 1e-5, 32)).astype(np.float32)
    for differences in quiet:
        detector.learn(Reading(differences, response, noise))
    now = 1j * response + moved * complex_normal(rng, 18)

    usual, macro = quiet[-4:].mean(axis=0), mean_power(response)
    echoes = np.maximum(usual - 3 * noise, 0)
    tails = np.clip(2 * np.convolve(echoes, np.ones(3), "same"), 1e-4 * macro, 0.01 * macro)
    apart = mean_power(now * np.exp(-1j * np.angle(np.vdot(response, now))) - response)
    change = max(apart - noise / 2, 0) / macro
    limit = 1.25 * (usual * (1 + 2 * min(change**0.5, 1)) + tails + 4 * echoes * (change**0.5 + change))
    heard = [detector.hears(Reading(np.float32(share * limit), now, noise)) for share in (0.999, 1.001)]
    assert heard == [False, True]
