import numpy as np
import pytest

from phy.arrays import complex_normal, power, to_db
from radios.frontends.pluto.alignment import Calibration, Retimer, TooLittleLeakageError
from radios.frontends.pluto.burst import Burst

BUFFER = 9600
NOISE_DB = -25


def delayed(samples, delay, length):
    """By a phase ramp, which shares nothing with the resampler."""
    return np.fft.ifft(np.fft.fft(samples, length) * np.exp(-2j * np.pi * np.fft.fftfreq(length) * delay))


def busy_air(rng, length):
    """Noise, and a macro 25 dB over it that pauses for 12 blocks in 60."""
    in_band = abs(np.fft.fftfreq(length, 1 / 1.92e6)) < 540e3
    macro = np.fft.ifft(in_band * complex_normal(rng, length), norm="ortho")
    macro[(np.arange(length) + rng.integers(BUFFER)) % BUFFER < 1920] = 0
    return macro + 10 ** (NOISE_DB / 20) * complex_normal(rng, length)


def test_a_burst_stays_inside_the_macros_band_at_the_macros_level():
    spectrum = power(np.fft.fft(Burst("sbs0").samples, 4 * BUFFER))
    outside = abs(np.fft.fftfreq(4 * BUFFER, 1 / 1.92e6)) > 555e3
    assert to_db(spectrum[outside].sum() / spectrum.sum()) < -60
    assert to_db(power(Burst("sbs0").samples).mean() / (72 / 128)) == pytest.approx(0, abs=0.4)


def test_the_stated_error_is_the_true_scatter(rng):
    burst, misses = Burst("sbs0"), []
    for delay in rng.uniform(0, BUFFER, 60):
        echo = 10 ** ((NOISE_DB + 7) / 20) * np.exp(1j * delay) * delayed(burst.samples, delay, 2 * BUFFER)
        found = burst.find((echo + busy_air(rng, 2 * BUFFER) + 0.5).astype(np.complex64))
        assert found.snr_db == pytest.approx(7, abs=1.2)
        misses.append((found.start_sample - delay, found.error_samples))
    errors, stated = np.transpose(misses)
    assert abs(errors).max() < 0.05
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(stated.mean(), rel=0.3)


@pytest.mark.parametrize("other", [Burst("sbs1"), Burst("sbs0", attempt=1)])
def test_another_burst_is_not_taken_for_its_own(rng, other):
    window = (delayed(other.samples, 700.3, 2 * BUFFER) + busy_air(rng, 2 * BUFFER)).astype(np.complex64)
    assert Burst("sbs0").find(window) is None
    assert other.find(window).start_sample == pytest.approx(700.3, abs=0.05)


def calibrate_together(rng, turns, leakage_db, known_db=None):
    """Stations that hear each other at the macro's level. Gives each one's (error, burst energy)."""
    buffers, count = 120, len(turns)
    offsets = 3 * BUFFER + rng.uniform(0, BUFFER, count)
    stations = [Calibration(f"mue{index}", 8, turn, known_db) for index, turn in enumerate(turns)]
    heard = np.array([np.resize(busy_air(rng, 8 * BUFFER), buffers * BUFFER) for _ in turns], np.complex64)
    gains = 1 + np.eye(count) * (10 ** ((leakage_db + NOISE_DB) / 20) - 1)
    errors, energies = {}, np.zeros(count)
    for start in range(0, (buffers - 5) * BUFFER, BUFFER):
        for index in sorted(set(range(count)) - set(errors)):
            if alignment := stations[index].hear(heard[index, start : start + BUFFER]):
                errors[index] = alignment.offset_samples - offsets[index]
            elif (sent := stations[index].next_buffer()).any():
                energies[index] += power(sent).sum() / (BUFFER * 72 / 128)
                arriving = delayed(sent, offsets[index], 5 * BUFFER)
                heard[:, start : start + 5 * BUFFER] += np.outer(gains[index], arriving)
    return [errors[index] for index in range(count)], energies


@pytest.mark.parametrize("turns", [range(5), [0] * 5], ids=["in turn", "all at once"])
def test_five_stations_calibrate_together_at_the_least_leakage(rng, turns):
    errors, _ = calibrate_together(rng, turns, leakage_db=15)
    assert np.abs(errors).max() < 0.05


def test_a_known_leakage_makes_the_burst_weaker(rng):
    (_, first), (errors, again) = (calibrate_together(rng, [0], 35, known) for known in (None, 35))
    assert to_db(first[0]) == pytest.approx(-8, abs=0.5)  # of one half-frame of the macro
    assert to_db(again[0]) == pytest.approx(-28, abs=0.5)
    assert abs(errors[0]) < 0.05


@pytest.mark.parametrize(
    ("leakage_db", "level"), [(-60, "not at all"), (-8, "only -[789] dB over the noise")]
)
def test_too_little_leakage_is_told_with_its_level(rng, leakage_db, level):
    with pytest.raises(TooLittleLeakageError, match=level):
        calibrate_together(rng, [0], leakage_db)


@pytest.mark.parametrize("delay", [0, 3.25, 12345.9, -0.5, -15000.3])
def test_the_retimer_delays_exactly_whatever_the_chunks(rng, delay):
    signal = np.concatenate([Burst("a", index).samples for index in range(4)])
    retimer = Retimer(delay)
    pieces = np.split(signal, np.sort(rng.integers(0, len(signal), 9)))
    out = np.concatenate([buffer for piece in pieces for buffer in retimer.buffers(piece)])
    expected = delayed(signal, delay, 8 * BUFFER)[: len(out)]
    assert len(out) == (len(signal) + delay - 8) // BUFFER * BUFFER
    assert to_db(power(out - expected).mean() / power(expected).mean()) < -55
