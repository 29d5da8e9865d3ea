"""A cell's timing and frequency in a stream, kept by its CRS alone: a small cell may fill the prefix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phy import fft
from phy.arrays import BoolArray, ComplexArray, RealArray, power
from phy.lte.carrier import Carrier
from phy.lte.following.pilots import HALF_FRAME_SUBFRAMES, CellPilots, path_span, vertex
from phy.lte.following.stream import Excerpt, StreamBuffer
from phy.numerology import FFT_SIZE, HALF_FRAME_S, HALF_FRAME_SAMPLES
from phy.ofdm import advance

SLOT_S = HALF_FRAME_S / (2 * HALF_FRAME_SUBFRAMES)

_FIRST_PATH_SAMPLES = {"normal": 2, "extended": 4}  # how far into a cut, unless the echoes need the room
_TIMING_HALF_FRAMES, _FREQUENCY_HALF_FRAMES = 40, 16  # that a line is fitted to
_USUAL_CLOCK_ERROR, _MAX_CLOCK_ERROR = 60e-6, 250e-6
_USUAL_DRIFT_HZ_PER_S, _MAX_DRIFT_HZ_PER_S = 300.0, 10e3
_MEMORY = 31 / 32  # of the delay profiles, from one half-frame to the next
_PRESENT_SIGMAS = 3.5
_CENTRES = (np.arange(HALF_FRAME_SUBFRAMES) + 0.45) / HALF_FRAME_SUBFRAMES  # of each subframe's pilots
_LAGS = np.arange(1, 73)  # in subcarriers
_SHIFTS_SAMPLES = np.linspace(-2, 2, 65)
_SHIFTERS = np.stack([advance(_LAGS, shift) for shift in _SHIFTS_SAMPLES], axis=1)


class CellTiming(NamedTuple):
    """Of one half-frame, in the stream's samples."""

    clock_sample: float  # where it starts, by a point of the channel that holds still
    first_path_samples: float  # after that point
    offset_hz: float  # by the cell's own seconds

    @property
    def start_sample(self) -> float:
        return self.clock_sample + self.first_path_samples


@dataclass(frozen=True)
class Glimpse:
    """One half-frame, cut where the clock expected it."""

    excerpt: Excerpt
    samples: ComplexArray
    first_path: float  # samples into it
    grid: ComplexArray  # this and the next count their delays from the clock's own point
    gains: ComplexArray
    present: BoolArray  # by subframe: whether the cell's CRS is there
    timing: CellTiming  # with what this half-frame showed


class CellClock:
    """Half-frame 0 is the first of a frame, and starts near `start_sample`. Look forwards or back."""

    def __init__(self, carrier: Carrier, stream: StreamBuffer, start_sample: float, offset_hz: float) -> None:
        self._carrier, self._stream, self._origin = carrier, stream, start_sample
        self.pilots = CellPilots(carrier)
        self._prefix = int(carrier.layout.prefix_samples[1])
        self._lateness = _SlidingLine(
            _TIMING_HALF_FRAMES, 0.0, *HALF_FRAME_SAMPLES * np.array([_USUAL_CLOCK_ERROR, _MAX_CLOCK_ERROR])
        )
        self._frequency = _SlidingLine(
            _FREQUENCY_HALF_FRAMES,
            offset_hz,
            *HALF_FRAME_S * np.array([_USUAL_DRIFT_HZ_PER_S, _MAX_DRIFT_HZ_PER_S]),
        )
        # A special subframe may lack some of its CRS, which would bias the timing.
        self._is_ordinary = (np.arange(HALF_FRAME_SUBFRAMES) != 1) | (carrier.duplex == "fdd")
        self._turns = 0.0
        self._lag_profile: ComplexArray = np.zeros(len(_LAGS), complex)
        self.paths = (0.0, 0.0)  # the first and the last delay

        # A search's timing is that of the strongest path, so the first look is only for the others.
        for _ in range(2):
            grid = self._cut(0)[3]
            self._sync_profile = self.pilots.sync_profile(grid, 0)
            self.paths = path_span(self._sync_profile, self._prefix + 2, 0.0)
        gains = self.pilots.gains(self._cut(0)[3], 0)
        self._lag_profile += self._lag_products(gains)[0]
        shares, deviation = self.pilots.presence(gains, self.paths)
        self._usual_share = float(shares[0])
        self.has_cell = self._usual_share > _PRESENT_SIGMAS * deviation

    def timing(self, index: int) -> CellTiming:
        clock_sample = self._origin + index * HALF_FRAME_SAMPLES + self._lateness.at(index)
        return CellTiming(float(clock_sample), self.paths[0], float(self._frequency.at(index + 0.5)))

    def look(self, index: int) -> Glimpse:
        """Cut a half-frame, and learn from those of its subframes that hold the cell."""
        excerpt, samples, first_path, grid = self._cut(index)
        gains = self.pilots.gains(grid, index % 2)
        shares, deviation = self.pilots.presence(gains, self.paths)
        present = shares > max(self._usual_share / 2, _PRESENT_SIGMAS * deviation)
        # One that the stream's end or a slip cuts short would bias it too.
        usable = present & self._is_ordinary & (shares > 0.8 * shares.max())
        if usable.any():
            self._usual_share += (shares[usable].mean() - self._usual_share) / 4
            self._learn(index, gains, usable)
        if present[0]:
            self._sync_profile = _MEMORY * self._sync_profile + self.pilots.sync_profile(grid, index % 2)
            self.paths = path_span(self._sync_profile, self._prefix + 2, self.paths[0])
        return Glimpse(excerpt, samples, first_path, grid, gains, present, self.timing(index))

    def _cut(self, index: int) -> tuple[Excerpt, ComplexArray, float, ComplexArray]:
        timing, (first, last) = self.timing(index), self.paths
        lead = min(max((self._prefix - (last - first)) / 2, 0), _FIRST_PATH_SAMPLES[self._carrier.cp])
        excerpt = self._stream.excerpt(timing.start_sample)
        step = 1 + self._lateness.slope / HALF_FRAME_SAMPLES
        samples = excerpt.cut(timing.start_sample - lead, step, timing.offset_hz, self._turns)
        self._turns = (self._turns + timing.offset_hz * HALF_FRAME_S) % 1
        return excerpt, samples, lead, self.pilots.grid(samples, lead - first)

    def _learn(self, index: int, gains: ComplexArray, usable: BoolArray) -> None:
        """A subframe's lateness is the shift that best lays its delay profile on the usual one."""
        times, products = index + _CENTRES, self._lag_products(gains)
        fits = ((products * self._lag_profile.conj()) @ _SHIFTERS).real
        peaks = [vertex(fit, int(fit.argmax())) for fit in fits]
        lateness = self._lateness.at(times) + np.interp(peaks, np.arange(fits.shape[1]), _SHIFTS_SAMPLES)
        expected = self._lateness.at(times)
        self._lateness.put(index, times, lateness, usable)
        shifts = (self._lateness.at(times) - expected)[usable]
        aligned = products[usable] * np.exp(2j * np.pi / FFT_SIZE * np.outer(shifts, _LAGS))
        self._lag_profile = _MEMORY * self._lag_profile + aligned.sum(axis=0)

        turns = np.angle((gains[:2, :, 1] * gains[:2, :, 0].conj()).sum(axis=(0, 2))) / (2 * np.pi)
        self._frequency.put(index, times, self._frequency.at(index + 0.5) + turns / SLOT_S, usable)

    def _lag_products(self, gains: ComplexArray) -> ComplexArray:
        """[subframe, _LAGS]: Σ h[k + lag]·h[k]*, the transform of each one's delay profile."""
        spectra = np.zeros((*gains[:2].shape[:2], 2 * FFT_SIZE), np.complex64)
        spectra[..., self.pilots.subcarriers] = gains[:2].sum(axis=2)
        profiles = power(fft.along_last_axis(spectra, inverse=True)).sum(axis=0)
        return np.asarray(fft.along_last_axis(profiles.astype(np.complex64))[:, _LAGS], complex)


class _SlidingLine:
    """A line through the measurements of the latest half-frames. Scatter pulls its slope towards 0."""

    def __init__(self, half_frames: int, value: float, usual_slope: float, max_slope: float) -> None:
        self._times, self._values = np.zeros((2, half_frames, HALF_FRAME_SUBFRAMES))
        self._used = np.zeros(self._times.shape, bool)
        self._usual_slope, self._max_slope = usual_slope, max_slope
        self._time, self._value, self.slope = 0.0, value, 0.0

    def at(self, time: float | RealArray) -> RealArray:
        return np.asarray(self._value + self.slope * (time - self._time))

    def put(self, index: int, times: RealArray, values: RealArray, used: BoolArray) -> None:
        """These replace what an earlier look at that half-frame gave."""
        row = index % len(self._used)
        self._times[row], self._values[row], self._used[row] = times, values, used
        times, values = self._times[self._used], self._values[self._used]
        self._time, self._value = times.mean(), values.mean()
        times, values = times - self._time, values - self._value
        if len(times) > 1:
            spread, trend = times @ times, times @ values
            scatter = max(values @ values - trend**2 / spread, 0) / max(len(times) - 2, 1)
            slope = trend / (spread + scatter / self._usual_slope**2)
            self.slope = float(min(max(slope, -self._max_slope), self._max_slope))
