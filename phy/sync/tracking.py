"""Keeping a clock on the macro's timing and frequency, from its pilots alone.

The prefix is never used: a small cell fills it with its own signal.
"""

import cmath
import math

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, RealArray, energy, kernel, mean_power, power
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY, fit_paths
from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    HALF_FRAME_S,
    HALF_FRAME_SAMPLES,
    SAMPLE_RATE_HZ,
    Profile,
    active_subcarriers,
)
from phy.sync.clock import MacroClock
from phy.waveform.frame import MACRO_PILOT_BLOCKS

_PULL_IN_HALF_FRAMES = 3  # these take their timing and frequency whole, each from itself
_STEADY_HALF_FRAMES = 8
_MIN_TIMING_GAIN = 0.06
_MIN_FREQUENCY_GAIN = 1 / 8
_MIN_REFERENCE_GAIN = 1 / 32
_CHECK_EVERY = 16  # half-frames between looks at the first path of a still channel, at first
_DEAD_BAND_SAMPLES = 0.8  # a jump in timing makes every other station learn the channel anew
_PLAINLY_PRESENT = 25  # noise alone matches the reference this well once in 10¹¹ half-frames
_DETECTABLE_SNR = 150  # of all pilots together: below it the test for presence may fail
_MAX_DROWNED_HALF_FRAMES = 64
_BURST_RATIO = 20  # a sudden rise like this is taken for someone else, until it has lasted
_ECHO_FREE_DELAYS = slice(48, 112)

_PILOT_TIMES_S = (MACRO_PILOT_BLOCKS - MACRO_PILOT_BLOCKS.mean()) * BLOCK_SAMPLES / SAMPLE_RATE_HZ
_PILOT_GAP_S = float(_PILOT_TIMES_S[1] - _PILOT_TIMES_S[0])
_TRIAL_OFFSETS_HZ = np.arange(-600.0, 601.0, 2.0)
_TRIAL_PHASES = np.exp(-2j * np.pi * np.outer(_TRIAL_OFFSETS_HZ, _PILOT_TIMES_S))


class Tracker:
    """Steers a MacroClock. Call `observe` once a half-frame, and `advance` when done with that half-frame.

    On a still channel, timing follows a running average of the response, which is precise to a hundredth of a
    sample but cannot say where the first path is. On a fading one it follows the first path itself.
    """

    def __init__(self, clock: MacroClock, profile: Profile) -> None:
        self.clock = clock
        self.usual_delay = SHORT_CHANNEL_DELAY  # of the first path in this station's block
        self.macro_power = 0.0  # per subcarrier, averaged
        self.missed = 0  # half-frames in a row without the macro
        self.drowned = False  # in this one, interference was too strong to tell, and the clock ran on
        self._coasted = 0
        self._profile = profile
        self._subcarriers = active_subcarriers(profile)
        self._radians = 2 * np.pi * self._subcarriers / FFT_SIZE  # of phase per sample of delay
        self._taper = np.hanning(len(self._subcarriers) + 2)[1:-1] if profile == "lte" else np.ones(FFT_SIZE)
        self._heard = self._heard_in_a_row = 0
        self._reference: ComplexArray = np.zeros(len(self._subcarriers), complex)
        self._reference_noise = 0.0
        self._phase = 0.0  # of the last response against the reference
        self._pilot_turn = 0j  # averaged, from the first pilot block to the second
        self._level = 0.0  # of the pilots with all their interference
        self._change = 0.0  # the share of a response's departure from the reference that is not noise
        self._first_path_error = 0.0
        self._long_votes = 0.0
        self._late_samples = 0.0
        self._retune_hz = 0.0

    @property
    def steady(self) -> bool:
        """The macro has been there for a whole half-frame, and the clock is good enough to send on."""
        return self._heard_in_a_row >= 2 and self._heard >= _STEADY_HALF_FRAMES

    def observe(self, responses: ComplexArray) -> None:
        """Take the channel's response at each pilot block, [pilot, active subcarrier]."""
        self.drowned = False
        if not self._track(responses):
            self._heard_in_a_row, self.missed = 0, self.missed + 1
        else:
            self._heard_in_a_row, self.missed = self._heard_in_a_row + 1, 0
        tracked = not (self.missed or self.drowned)
        self._heard += tracked
        self._coasted = 0 if tracked else self._coasted + 1

    def advance(self) -> None:
        self.clock.retune(self._retune_hz)
        self.clock.advance(self._late_samples)
        self._retune_hz = self._late_samples = 0.0

    def _track(self, responses: ComplexArray) -> bool:
        """False if the macro is known not to be there."""
        level = energy(responses)
        if not 0 < level < math.inf:
            return False
        if level > _BURST_RATIO * self._level > 0:
            self._level *= 2
            return False
        self._level = self._level + (level - self._level) / 4 if self._level else level
        if self._heard < _PULL_IN_HALF_FRAMES:
            self._pull_in(responses)
            return True
        response, noise, last_pilot_match = _average(responses, self._reference)
        if last_pilot_match < _PLAINLY_PRESENT and not self._is_present(responses):
            detectable = energy(self._reference) > _DETECTABLE_SNR * noise
            self.drowned = not detectable and self._coasted < _MAX_DROWNED_HALF_FRAMES
            return self.drowned
        self._follow(response, noise)
        self._resolve_ambiguity(responses)
        return True

    def _pull_in(self, responses: ComplexArray) -> None:
        gram = responses.astype(complex) @ responses.conj().T
        best = np.argmax(np.sum((_TRIAL_PHASES @ gram) * _TRIAL_PHASES.conj(), axis=1).real)
        self._retune_hz = float(_TRIAL_OFFSETS_HZ[best])
        steadied = (responses * _TRIAL_PHASES[best][:, None]).astype(np.complex64)
        self._reference, self._reference_noise, _ = _average(steadied, self._reference)
        self.macro_power = mean_power(self._reference) + 1e-30
        fit = fit_paths(self._reference, self._reference_noise, self._profile, earliest=-40)
        self._long_votes = float(fit.is_long)
        self.usual_delay = fit.usual_delay
        self._move(fit.first_path_samples - fit.usual_delay)

    def _follow(self, response: ComplexArray, noise: float) -> None:
        age = self._heard - _PULL_IN_HALF_FRAMES + 2  # observations in the running fits, this one included
        strength = mean_power(response)
        trust = min(1.0, 2 * strength / self.macro_power)  # a deep fade turns the phase by itself
        self.macro_power += max(1 / age, _MIN_REFERENCE_GAIN) * (strength - self.macro_power)

        late, phase, surprise = _compare(response, self._reference, self._radians, self.clock.free_running)
        turned_hz = math.remainder(phase - self._phase, 2 * np.pi) / (
            2 * np.pi * HALF_FRAME_S * (1 + self._coasted)
        )
        self._retune_hz = float(trust * max(1 / (age - 1), _MIN_FREQUENCY_GAIN) * turned_hz)
        self._phase = phase

        departure = mean_power(surprise) + 1e-30
        # Below −30 dB, a change is the radios' own imperfection and no reason to stop averaging.
        expected = 1.5 * (noise + self._reference_noise) + 1e-3 * strength
        self._change += (max(0.0, 1 - expected / departure) - self._change) / 4
        gain = max(1 / age, _MIN_REFERENCE_GAIN, self._change)
        self._reference += gain * surprise
        self._reference_noise = (1 - gain) ** 2 * self._reference_noise + gain**2 * noise

        if self.clock.free_running and self._change > 0.3:
            late = float(np.clip(self._find_first_path(response, noise), -1, 1))
            self._steer(late, age + 4)
            self._reference = response * np.exp(1j * (self._radians * self._late_samples - phase))
            return
        if self.clock.free_running:
            self._steer(late, age)
        if age % (_CHECK_EVERY if age < 4 * _CHECK_EVERY else 4 * _CHECK_EVERY) == 4:
            self._first_path_error += (
                self._find_first_path(self._reference, self._reference_noise) - self._first_path_error
            ) * (1 if age == 4 else 0.5)
            if self._heard < _STEADY_HALF_FRAMES or abs(self._first_path_error) > _DEAD_BAND_SAMPLES:
                self._move(self._first_path_error)

    def _resolve_ambiguity(self, responses: ComplexArray) -> None:
        """From one half-frame to the next, an offset of 200 Hz looks like none. Nearby pilots show it."""
        self._pilot_turn += (complex(np.vdot(responses[0], responses[1])) - self._pilot_turn) / 16
        cycles = round(cmath.phase(self._pilot_turn) / (2 * np.pi) * HALF_FRAME_S / _PILOT_GAP_S)
        if cycles and abs(self._pilot_turn) > 0.3 * self.macro_power * responses.shape[1]:
            self._retune_hz += cycles / HALF_FRAME_S
            self._pilot_turn = 0j

    def _steer(self, late_samples: float, age: int) -> None:
        """A least-squares line through the timing so far, until its gains reach their floor."""
        gain = max(2 * (2 * age - 1) / (age * (age + 1)), _MIN_TIMING_GAIN)
        rate_gain = max(6 / (age * (age + 1)), _MIN_TIMING_GAIN**2 / 2)
        self._late_samples += gain * late_samples
        self.clock.samples_per_macro_sample += rate_gain * late_samples / HALF_FRAME_SAMPLES

    def _find_first_path(self, response: ComplexArray, noise: float) -> float:
        """How much later than it should be the first path is, in samples."""
        fit = fit_paths(response, noise, self._profile)
        self._long_votes += (fit.is_long - self._long_votes) / 4
        self.usual_delay = 0 if self._long_votes > 0.5 else SHORT_CHANNEL_DELAY
        return fit.first_path_samples - self.usual_delay if fit.usual_delay == self.usual_delay else 0.0

    def _move(self, late_samples: float) -> None:
        late_samples = late_samples if self.clock.free_running else round(late_samples)
        self._late_samples += late_samples
        self._reference *= np.exp(1j * self._radians * late_samples)
        self._first_path_error = 0.0

    def _is_present(self, responses: ComplexArray) -> bool:
        """Whether the pilots' energy gathers at the known paths, in the last pilot too."""
        profiles = self._delay_powers(np.vstack([self._reference, responses]))
        weights = profiles[0] / profiles[0].sum()
        noise = float(profiles[1:, _ECHO_FREE_DELAYS].mean())
        levels = profiles[1:] @ weights
        independent_paths = np.mean(self._taper) ** 2 * len(self._taper) / FFT_SIZE / np.sum(weights**2)
        threshold = 1 + 7 / np.sqrt(len(levels) * max(independent_paths, 1))
        ended = levels.mean() > 10 * noise and levels[-1] < min(levels.mean() / 10, 8 * noise)
        return bool(levels.mean() > threshold * noise and not ended)

    def _delay_powers(self, responses: ComplexArray) -> RealArray:
        grid = np.zeros((len(responses), FFT_SIZE), complex)
        grid[:, self._subcarriers] = responses * self._taper
        return power(scipy.fft.ifft(grid))


@kernel
def _average(responses: ComplexArray, reference: ComplexArray) -> tuple[ComplexArray, float, float]:
    """The mean over the pilots, the noise left in it, and how far the last pilot matches the reference.

    Noise alone matches 1 on average, and a perfect match is the number of subcarriers.
    """
    pilots, count = responses.shape
    mean = np.empty(count, np.complex128)
    scatter = reference_energy = last_energy = 1e-30
    last_match = 0j
    for index in range(count):
        total = 0j
        for pilot in range(pilots):
            total += responses[pilot, index]
        mean[index] = total / pilots
        for pilot in range(pilots):
            scatter += _power(responses[pilot, index] - mean[index])
        reference_energy += _power(reference[index])
        last_energy += _power(responses[pilots - 1, index] + 0j)
        last_match += responses[pilots - 1, index] * reference[index].conjugate()
    match = count * _power(last_match) / reference_energy / last_energy
    return mean, scatter / (count * pilots * (pilots - 1)), match


@kernel
def _compare(
    response: ComplexArray, reference: ComplexArray, radians: RealArray, fit_delay: bool
) -> tuple[float, float, ComplexArray]:
    """The response's delay in samples and its phase against the reference, and what differs besides."""
    count, late = len(response), 0.0
    surprise = response.copy()
    if fit_delay:
        total, weight, centre = 0j, 1e-30, 0.0
        for index in range(count):
            total += response[index] * reference[index].conjugate()
            weight += _power(reference[index])
            centre += _power(reference[index]) * radians[index]
        slope = spread = 0.0
        for index in range(count):
            product = response[index] * (reference[index] * total).conjugate()
            slope += (radians[index] - centre / weight) * product.imag
            spread += (radians[index] - centre / weight) ** 2 * product.real
        late = min(max(-slope / spread, -0.7), 0.7) if spread > 0 else 0.0
        for index in range(count):
            angle = np.float32(radians[index] * late)
            surprise[index] *= complex(np.cos(angle), np.sin(angle))
    total = 0j
    for index in range(count):
        total += surprise[index] * reference[index].conjugate()
    phase = math.atan2(total.imag, total.real)
    turn = cmath.exp(-1j * phase)
    for index in range(count):
        surprise[index] = surprise[index] * turn - reference[index]
    return late, phase, surprise


@kernel
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2
