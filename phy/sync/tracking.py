"""Keeping a clock on the macro's timing and frequency, from its pilots alone.

The prefix is never used: a small cell fills it with its own signal.
"""

import cmath
import math
from enum import Enum, auto

import numpy as np

from phy.arrays import ComplexArray, energy, power
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY, echo_basis, fit_paths
from phy.lte.reception import DecodedCell
from phy.numerology import FFT_SIZE, HALF_FRAME_S, HALF_FRAME_SAMPLES, Profile
from phy.sync import reference
from phy.sync.clock import MacroClock
from phy.sync.doppler import DopplerMeter
from phy.sync.presence import PresenceTest
from phy.waveform.pilots import PilotPattern

# Each loop starts as a plain average, and narrows to about this noise bandwidth B. With one update every
# T, a first-order loop has the gain 4·B·T. A second-order one, damped by 1/√2, has g = 8·B·T/3 and g²/2.
_TIMING_BANDWIDTH_HZ = 4.5  # crystals drift slowly, and any jitter in timing makes a small cell leak
_FREQUENCY_BANDWIDTH_HZ = 6.25  # narrow, as the receivers' own pilots take out what phase remains
_DOPPLER_BANDWIDTH_HZ = 0.8  # in fast fading, one half-frame errs by about half the Doppler shift
_MIN_TIMING_GAIN = 8 * _TIMING_BANDWIDTH_HZ * HALF_FRAME_S / 3
_MIN_FREQUENCY_GAIN = 4 * _FREQUENCY_BANDWIDTH_HZ * HALF_FRAME_S
_MIN_DOPPLER_GAIN = 4 * _DOPPLER_BANDWIDTH_HZ * HALF_FRAME_S
_MIN_REFERENCE_GAIN = 1 / 32  # leaves the reference response 18 dB less noise than one half-frame has
_QUICK_GAIN = 1 / 4  # for the averages that steer decisions, which one odd half-frame must not flip
_PILOT_TURN_GAIN = 1 / 16  # two pilot blocks alone are a noisy measure of frequency
_PULL_IN_HALF_FRAMES = 3  # each of these sets timing and frequency afresh, with no averaging
_PULL_IN_HZ, _PULL_IN_SAMPLES = 600.0, 40  # well beyond the errors that a cell search leaves
_SPARSE_PULL_IN_SAMPLES = 16  # for pilots to which a path 40 samples early would look a little late
_STEADY_HALF_FRAMES = 8  # tracked, before the clock is good enough to send on

_NOISE_MARGIN = 1.5  # a response has changed when it departs from the reference by this many times the noise
_RADIO_ERROR = 1e-3  # plus this share of its power: below −30 dB, a change is the radios' own imperfection
_FADING_CHANGE = 0.3  # when more of the departure than this is change, the reference is too stale to time by
_FADING_EXTRA_AGE = 4  # the first path is a noisier measure than the reference, so the loop starts narrower
_DEEP_FADE = 0.5  # below this share of the mean power, a fade turns the phase by itself: steer less
_MAX_WEIGHT = 2  # of a strong half-frame in the mean Doppler shift, over that of a usual one
_FIRST_CHECK_AGE = 4  # the first look at the first path, in time for the first half-frame that is sent
_EARLY_CHECKS, _LATE_CHECKS = 16, 64  # half-frames between looks, at first and later: a path fit is costly
_DEAD_BAND_SAMPLES = 0.8  # a jump in timing makes every other station learn the channel anew
_SPUR_RATIO = 2  # of what no path explains to the noise, which noise alone hardly ever reaches
_COHERENT_SHARE = 0.3  # a pilot turn weaker than this share of the pilots' power may be noise

_PLAINLY_PRESENT = 25  # noise alone matches the reference this well once in 10¹¹ half-frames
_PLAINLY_PRESENT_SHARE = 2 / 3  # the same on 24 subcarriers, as a share of a perfect match
_DETECTABLE_SNR = 150  # of all pilots together: below it the test for presence may fail
_MAX_MASKED_HALF_FRAMES = 64  # of holdover, before a masked macro counts as missing
_BURST_RATIO = 20  # a sudden rise like this is taken for someone else, until it has lasted

_TRIAL_OFFSETS_HZ = np.arange(-_PULL_IN_HZ, _PULL_IN_HZ + 1, 2.0)


class Lock(Enum):
    """What the latest half-frame showed of the macro."""

    TRACKING = auto()
    MASKED = auto()  # interference is too strong to tell whether it is there, and the clock is in holdover
    BURST = auto()  # the same for a sudden rise in power, which no receiver should learn from
    MISSING = auto()


def first_timing(found: DecodedCell, pilots: PilotPattern) -> int:
    """Where a tracker should take the frame to start. Sparse pilots need that to be near the first path."""
    return found.window_start_sample if pilots.is_sparse else found.cell.frame_start_sample


class Tracker:
    """Steers a MacroClock. Call `observe` once a half-frame, and `advance` when done with that half-frame.

    On a still channel, timing follows a running average of the response, which is precise to a hundredth of a
    sample but cannot say where the first path is. On a fading one it follows the first path itself.

    Frequency follows the phase from one half-frame to the next. At 70 Hz of Doppler that phase is random, so
    in fast fading it follows the centre of the Doppler spectrum, which nearby pilots show.
    """

    def __init__(self, clock: MacroClock, profile: Profile, pilots: PilotPattern) -> None:
        self.clock = clock
        self.usual_delay = SHORT_CHANNEL_DELAY  # of the first path in this station's block
        self.macro_power = 0.0  # per subcarrier, averaged
        self.missed = 0  # half-frames in a row without the macro
        self.lock = Lock.TRACKING
        self._coasted = 0
        self._profile = profile
        self._subcarriers = pilots.subcarriers
        self._presence = PresenceTest(pilots)
        self._plainly_present = min(_PLAINLY_PRESENT, _PLAINLY_PRESENT_SHARE * len(self._subcarriers))
        self._pull_in_samples = _SPARSE_PULL_IN_SAMPLES if pilots.is_sparse else _PULL_IN_SAMPLES
        self._pilot_gap_s = float(pilots.times_s[1] - pilots.times_s[0])
        self._trial_phases = np.exp(-2j * np.pi * np.outer(_TRIAL_OFFSETS_HZ, pilots.times_s))
        self._echo_basis = echo_basis(self._subcarriers)
        self._radians = 2 * np.pi * self._subcarriers / FFT_SIZE  # of phase per sample of delay
        self._levers = self._subcarriers.astype(np.float32)  # on which a delay turns the phase
        self._heard = self._heard_in_a_row = 0
        self._reference: ComplexArray = np.zeros(len(self._subcarriers), np.complex64)
        self._surprise = np.zeros_like(self._reference)  # of the last response, over the reference
        self._reference_noise = 0.0
        self._phase = 0.0  # of the last response against the reference
        self._pilot_turn = 0j  # averaged, from the first pilot block to the second
        self._level = 0.0  # of the pilots with all their interference
        self._change = 0.0  # the share of a response's departure from the reference that is not noise
        self._first_path_error = 0.0
        self._last_late = 0.0  # by the first path, in samples
        self._long_votes = 0.0
        self._doppler = DopplerMeter(pilots)
        self._fast_half_frames = 0  # in a row
        self._late_samples = 0.0
        self._retune_hz = 0.0

    @property
    def pulled_in(self) -> bool:
        """The clock is good enough to measure and to send on."""
        return self._heard >= _STEADY_HALF_FRAMES

    @property
    def steady(self) -> bool:
        """It has pulled in, and for all that it can tell the macro has been there for a whole half-frame."""
        return self._heard_in_a_row >= 2 and self.pulled_in

    @property
    def _age(self) -> int:
        """Observations in the running fits, the one in hand included."""
        return self._heard - _PULL_IN_HALF_FRAMES + 2

    def shows_a_break(self, responses: ComplexArray) -> bool:
        """Whether some pilot block has less power than the macro alone would give. Interference only adds."""
        levels = power(responses.astype(complex)).mean(axis=1)
        return not (_DEEP_FADE * self.macro_power < levels.min() <= levels.max() < math.inf)

    def observe(self, responses: ComplexArray) -> None:
        """Take the channel's response at each pilot, [pilot, subcarrier]."""
        self.lock = self._track(np.ascontiguousarray(responses, np.complex64))
        missing, tracked = self.lock is Lock.MISSING, self.lock is Lock.TRACKING
        self._heard_in_a_row, self.missed = (0, self.missed + 1) if missing else (self._heard_in_a_row + 1, 0)
        self._heard += tracked
        self._coasted = 0 if tracked else self._coasted + 1

    def advance(self) -> None:
        self.clock.retune(self._retune_hz)
        self.clock.advance(self._late_samples)
        self._retune_hz = self._late_samples = 0.0

    def _track(self, responses: ComplexArray) -> Lock:
        response = np.empty(responses.shape[1], np.complex64)
        level, strength, noise, last_pilot_match, turn = reference.average(
            responses, self._reference, response
        )
        if not 0 < level < math.inf:
            return Lock.MISSING
        if level > _BURST_RATIO * self._level > 0:
            self._level *= 2
            return Lock.BURST
        self._level = self._level + (level - self._level) * _QUICK_GAIN if self._level else level
        if self._heard < _PULL_IN_HALF_FRAMES:
            self._pull_in(responses)
            return Lock.TRACKING
        if last_pilot_match < self._plainly_present and not self._presence.passes(self._reference, responses):
            detectable = energy(self._reference) > _DETECTABLE_SNR * noise
            return Lock.MISSING if detectable or self._coasted >= _MAX_MASKED_HALF_FRAMES else Lock.MASKED
        self._doppler.observe(responses)
        self._fast_half_frames = self._fast_half_frames + 1 if self._doppler.fast else 0
        if self._doppler.fast:
            self._follow_fast_fading(response, noise)
        else:
            self._follow(response, strength, noise)
            self._resolve_ambiguity(turn)
        return Lock.TRACKING

    def _pull_in(self, responses: ComplexArray) -> None:
        gram = responses.astype(complex) @ responses.conj().T
        best = np.argmax(np.sum((self._trial_phases @ gram) * self._trial_phases.conj(), axis=1).real)
        self._retune_hz = float(_TRIAL_OFFSETS_HZ[best])
        steadied = (responses * self._trial_phases[best][:, None]).astype(np.complex64)
        response = np.empty_like(self._reference)
        _, strength, noise, _, _ = reference.average(steadied, self._reference, response)
        self._reference, self._reference_noise, self.macro_power = response, noise, strength + 1e-30
        fit = fit_paths(
            response.astype(complex), noise, self._profile, -self._pull_in_samples, self._subcarriers
        )
        self._long_votes = float(fit.is_long)
        self.usual_delay = fit.usual_delay
        self._move(fit.first_path_samples - fit.usual_delay)

    def _follow(self, response: ComplexArray, strength: float, noise: float) -> None:
        age = self._age
        trust = min(1.0, strength / (_DEEP_FADE * self.macro_power))
        self.macro_power += max(1 / age, _MIN_REFERENCE_GAIN) * (strength - self.macro_power)

        late, phase, departure = reference.compare(
            response, self._reference, self._levers, self.clock.free_running, self._surprise
        )
        turned = math.remainder(phase - self._phase, 2 * np.pi)
        turned_hz = turned / (2 * np.pi * HALF_FRAME_S * (1 + self._coasted))
        self._retune_hz = trust * max(1 / (age - 1), _MIN_FREQUENCY_GAIN) * turned_hz
        self._phase = phase

        expected = _NOISE_MARGIN * (noise + self._reference_noise) + _RADIO_ERROR * strength
        self._change += (max(0.0, 1 - expected / departure) - self._change) * _QUICK_GAIN
        gain = max(1 / age, _MIN_REFERENCE_GAIN, self._change)
        reference.blend(self._reference, self._surprise, gain)
        self._reference_noise = (1 - gain) ** 2 * self._reference_noise + gain**2 * noise

        if self.clock.free_running and self._change > _FADING_CHANGE:
            self._follow_first_path(response, noise, phase)
            return
        if self.clock.free_running:
            self._steer(late, age)
        self._check_first_path()

    def _follow_fast_fading(self, response: ComplexArray, noise: float) -> None:
        """No earlier response says anything about this one."""
        doppler = self._doppler
        self.macro_power += max(1 / self._age, _MIN_REFERENCE_GAIN) * (doppler.power - self.macro_power)
        weight = min(doppler.power / self.macro_power, _MAX_WEIGHT)
        gain = max(1 / (self._fast_half_frames + _MAX_WEIGHT), _MIN_DOPPLER_GAIN)
        self._retune_hz = gain * weight * doppler.offset_hz
        self._reference, self._reference_noise = response, noise
        self._phase, self._pilot_turn, self._change = 0.0, 0j, 1.0
        if self.clock.free_running:
            self._follow_first_path(response, noise, 0.0)
        else:
            self._check_first_path()

    def _follow_first_path(self, response: ComplexArray, noise: float, phase: float) -> None:
        # A fade can hide the first path for a moment, but an error that lasts is the clock's.
        error = self._find_first_path(response, noise)
        late = min(max(error, min(self._last_late, 0.0) - 1), max(self._last_late, 0.0) + 1)
        self._last_late = late
        self._steer(late, self._age + _FADING_EXTRA_AGE)
        self._reference = response
        self._reference *= np.exp(1j * (self._radians * self._late_samples - phase))

    def _check_first_path(self) -> None:
        age = self._age
        if age % (_EARLY_CHECKS if age < _LATE_CHECKS else _LATE_CHECKS) == _FIRST_CHECK_AGE:
            error = self._find_first_path(self._reference, self._reference_noise)
            self._first_path_error += (error - self._first_path_error) / (1 if age == _FIRST_CHECK_AGE else 2)
            if self._heard < _STEADY_HALF_FRAMES or abs(self._first_path_error) > _DEAD_BAND_SAMPLES:
                self._move(self._first_path_error)

    def _resolve_ambiguity(self, turn: complex) -> None:
        """From one half-frame to the next, an offset of 200 Hz looks like none. Nearby pilots show it."""
        self._pilot_turn += (turn - self._pilot_turn) * _PILOT_TURN_GAIN
        cycles = round(cmath.phase(self._pilot_turn) / (2 * np.pi) * HALF_FRAME_S / self._pilot_gap_s)
        if cycles and abs(self._pilot_turn) > _COHERENT_SHARE * self.macro_power:
            self._retune_hz += cycles / HALF_FRAME_S
            self._pilot_turn = 0j

    def _steer(self, late_samples: float, age: int) -> None:
        """Correct the timing and the clock's rate, by a least-squares line through the n errors so far.

        Its recursive gains are 2·(2n − 1) / (n·(n + 1)) and 6 / (n·(n + 1)), until they reach the loop's.
        """
        gain = max(2 * (2 * age - 1) / (age * (age + 1)), _MIN_TIMING_GAIN)
        rate_gain = max(6 / (age * (age + 1)), _MIN_TIMING_GAIN**2 / 2)
        self._late_samples += gain * late_samples
        self.clock.samples_per_macro_sample += rate_gain * late_samples / HALF_FRAME_SAMPLES

    def _find_first_path(self, response: ComplexArray, noise: float) -> float:
        """How much later than it should be the first path is, in samples."""
        response = response.astype(complex)
        noise = self._with_spurs(response, noise)
        fit = fit_paths(response, noise, self._profile, subcarriers=self._subcarriers)
        self._long_votes += (fit.is_long - self._long_votes) * _QUICK_GAIN
        self.usual_delay = 0 if self._long_votes > 0.5 else SHORT_CHANNEL_DELAY
        return fit.first_path_samples - self.usual_delay if fit.usual_delay == self.usual_delay else 0.0

    def _with_spurs(self, response: ComplexArray, noise: float) -> float:
        """A leaked carrier can outlast the averaging. Taken for echoes, it would put the first path early."""
        spare_dimensions = len(response) - self._echo_basis.shape[1]
        if not spare_dimensions:  # echoes could explain anything that sparse pilots show
            return noise
        unexplained = (energy(response) - energy(response @ self._echo_basis)) / spare_dimensions
        return unexplained if unexplained > _SPUR_RATIO * noise else noise

    def _move(self, late_samples: float) -> None:
        late_samples = late_samples if self.clock.free_running else round(late_samples)
        self._late_samples += late_samples
        self._reference *= np.exp(1j * self._radians * late_samples)
        self._first_path_error = 0.0
