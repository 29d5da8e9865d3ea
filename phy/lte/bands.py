"""A capture at any rate, from which the band around any carrier can be cut at 1.92 Msps."""

import math
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, IntArray, power
from phy.lte.capture import remove_dc
from phy.numerology import SAMPLE_RATE_HZ

CELL_WIDTH_HZ = 1.095e6  # of the six central resource blocks, with DC

_SLICES = round(SAMPLE_RATE_HZ / 1000)  # a band is weighed a kilohertz at a time
_SLICES_HZ = np.fft.fftfreq(_SLICES, 1 / SAMPLE_RATE_HZ)
_IN_CELL = np.abs(_SLICES_HZ) < CELL_WIDTH_HZ / 2
_FLAT_HZ, _STOP_HZ = 690e3, 790e3  # the first holds a cell at either end of a band's offsets
_PASSBAND = np.clip((_STOP_HZ - np.abs(_SLICES_HZ)) / (_STOP_HZ - _FLAT_HZ), 0, 1)
_TONE_RATIO = 16  # over the upper quartile of the slices; an idle cell's own lines reach about 10
_ROUNDING_FLOOR = 1e-11  # of the peak's power; single precision leaves faint copies of a signal below it


class SearchBand(NamedTuple):
    centre_hz: float  # after I and Q are swapped, if they are
    iq_swapped: bool


class WideSpectrum:
    """One long FFT of the capture. It is a circle, as a signal past the edge of the sampled band folds."""

    def __init__(self, samples: ComplexArray, sample_rate_hz: float) -> None:
        self._slice_bins = math.ceil(1000 * len(samples) / sample_rate_hz)  # one for each millisecond
        self._band_samples = round(len(samples) * SAMPLE_RATE_HZ / sample_rate_hz)
        padded = np.zeros(max(round(self._slice_bins * sample_rate_hz / 1000), len(samples)), np.complex64)
        samples = samples.astype(np.result_type(samples, np.complex64), copy=False)
        finite = np.isfinite(samples)
        self.full_scale = float(np.abs(samples).max(initial=0, where=finite)) or 1.0  # a band's unit
        np.divide(samples, self.full_scale, out=padded[: len(samples)], where=finite, casting="same_kind")
        remove_dc(padded[: len(samples)])
        padded += noise_floor(len(padded), _ROUNDING_FLOOR)
        self._bins: ComplexArray = padded
        np.fft.fft(padded, norm="forward", out=padded)  # type: ignore[arg-type]
        self._bin_hz = sample_rate_hz / len(padded)
        count = _SLICES * self._slice_bins
        self._steps = np.fft.ifftshift(np.arange(count) - count // 2)
        self._sampled = np.abs(self._steps) < len(padded) / 2  # all, unless the rate is under 1.92 Msps

    def exact(self, centre_hz: float) -> float:
        """The nearest frequency that a band can have at its centre."""
        return round(centre_hz / self._bin_hz) * self._bin_hz

    def level(self, band: SearchBand) -> float:
        """The mean power of the bins that a cell at the band's centre would fill."""
        half_width = round(CELL_WIDTH_HZ / 2 / self._bin_hz)
        return float(power(self._bins[self._places(band, np.arange(-half_width, half_width))]).mean())

    def cut(self, band: SearchBand) -> ComplexArray:
        """The band's samples, with tones and other narrow signals turned down."""
        bins = _mirror(self._bins[self._places(band, self._steps)], band) * self._sampled
        slices = bins.reshape(_SLICES, -1)
        levels = power(slices).mean(axis=1)
        ceiling = _TONE_RATIO * float(np.quantile(levels[_IN_CELL], 0.75))
        gains = ceiling / np.maximum(levels, ceiling)  # of amplitude: the louder a slice, the less is left
        slices *= (gains * _PASSBAND).astype(np.float32)[:, None]
        return np.fft.ifft(bins, norm="forward")[: self._band_samples]

    def subtract(self, band: SearchBand, samples: ComplexArray) -> None:
        """Take a signal that lies in this band out of all bands."""
        bins = _mirror(np.fft.fft(samples, len(self._steps), norm="forward"), band)
        self._bins[self._places(band, self._steps[self._sampled])] -= bins[self._sampled]

    def _places(self, band: SearchBand, steps: IntArray) -> IntArray:
        places = round(band.centre_hz / self._bin_hz) + steps
        return np.asarray((-places if band.iq_swapped else places) % len(self._bins))


def noise_floor(count: int, noise_power: float) -> ComplexArray:
    """White noise, the same each time. A search ignores scale, so without it a spur could pass for a cell."""
    values = np.random.default_rng(0).random(2 * count, np.float32)
    values -= 0.5
    values *= math.sqrt(6 * noise_power)
    return values.view(np.complex64)


def _mirror(bins: ComplexArray, band: SearchBand) -> ComplexArray:
    """Swapping I and Q conjugates the samples, but for a phase. That reverses and conjugates the bins."""
    return bins.conj() if band.iq_swapped else bins
