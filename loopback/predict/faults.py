"""What the radios' faults add to a macro user's noise. Spectra are [..., FFT bin] powers."""

from collections.abc import Iterable

import numpy as np
import scipy.fft

from loopback.air import Air
from phy.arrays import ComplexArray, RealArray, from_db, power
from phy.block_model import precoder_for
from phy.channels.impairments import PllPhaseNoise, unbalanced_gains
from phy.channels.link import Link
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, SAMPLE_RATE_HZ
from phy.receivers.pilot_meter import PARABOLA, Polynomials
from phy.resample import mean_response
from phy.waveform.pilots import PilotPattern
from radios.scenario.channel import Channel

_PULSE_REACH_SAMPLES = 24


class Faults:
    """Every station corrects to the macro's frequency, so its own LO shows where that puts it."""

    def __init__(self, channel: Channel, air: Air, pilots: PilotPattern) -> None:
        self._channel, self._air, self._pilots = channel, air, pilots
        self._image = abs(unbalanced_gains(channel.iq_gain_db, channel.iq_phase_deg)[1]) ** 2
        pll = PllPhaseNoise(channel.phase_noise_deg, channel.pll_bandwidth_hz)
        lags = abs(np.subtract.outer(np.arange(BLOCK_SAMPLES), np.arange(BLOCK_SAMPLES)))
        self._phase_covariance = np.radians(pll.rms_deg) ** 2 * pll.pole**lags

    def resampled(self, sender: str, receiver: str, link: Link) -> Link:
        """With the roll-off of each resampler on the way, which smears a signal that fills the whole band."""
        ends = sender, receiver
        in_emulator = sum(bool(self._air.clock_ppm(name)) for name in ends)
        in_stations = sum(self._air.clock_ppm(name) != self._air.clock_ppm("mbs") for name in ends)
        passes = in_emulator + in_stations
        if not passes:
            return link
        pulse = np.fft.irfft(mean_response(np.fft.rfftfreq(2 * _PULSE_REACH_SAMPLES)) ** passes)
        return Link(np.convolve(link.taps, np.fft.fftshift(pulse)), link.first_delay - _PULSE_REACH_SAMPLES)

    def sent_error(self, name: str, precoder: ComplexArray) -> ComplexArray:
        """A precoder, [160, mode], for the image and the phase noise that leave with this one's blocks."""
        if not (self._image or self._channel.phase_noise_deg):
            return precoder[:, :0]
        image = precoder.conj() * _tone(2 * self._air.traits(name).lo_offset_hz, BLOCK_SAMPLES)[:, None]
        skirts = self._phase_covariance * (precoder @ precoder.conj().T)
        return precoder_for(self._image * image @ image.conj().T + skirts)

    def received_error(self, name: str, spectra: RealArray) -> RealArray:
        """The image and the phase noise that a receiver makes of what it hears."""
        mirrored = np.roll(spectra[..., ::-1], 1, axis=-1)
        image_shift = _tone_spectrum(2 * self._air.traits(name).lo_offset_hz)
        window = self._phase_covariance[:FFT_SIZE, :FFT_SIZE]
        skirts = scipy.fft.ifft(scipy.fft.fft(window, axis=0), axis=1).diagonal().real / FFT_SIZE
        spread = _smeared(mirrored, self._image * image_shift) + _smeared(spectra, skirts)
        return np.asarray(spread + self._wander_share() * spectra)

    def floor(self, name: str, stations: Iterable[str]) -> RealArray:
        """Thermal and quantisation noise, and the carriers that the others of these stations leak."""
        air, channel = self._air, self._channel
        traits = air.traits(name)
        step = traits.full_scale / 2 ** (channel.adc_bits - 1) if channel.adc_bits else 0.0
        spectrum = np.full(FFT_SIZE, traits.noise_power + step**2 / 6)
        if channel.dc_offset_db is not None:
            for other in filter(name.__ne__, stations):
                offset_hz = air.traits(other).lo_offset_hz
                taps = air.link(other, name).taps
                gain = power(taps @ _tone(-offset_hz, len(taps)))
                spectrum += from_db(channel.dc_offset_db) * gain * FFT_SIZE * _tone_spectrum(offset_hz)
        return spectrum

    def _wander_share(self) -> float:
        """Of two free-running LOs: what the parabola through the pilots leaves of their walk."""
        variance_per_sample = 2 * 2 * np.pi * self._channel.phase_noise_hz / SAMPLE_RATE_HZ
        left = []
        for blocks in self._pilots.blocks:
            basis, times = Polynomials.of(PARABOLA, blocks).residual_basis, blocks * BLOCK_SAMPLES
            left.append((basis @ np.minimum.outer(times, times) @ basis.T).diagonal())
        return float(variance_per_sample * np.mean(left))


def _tone(frequency_hz: float, count: int) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * frequency_hz / SAMPLE_RATE_HZ * np.arange(count)))


def _tone_spectrum(frequency_hz: float) -> RealArray:
    """Its share in each bin."""
    return power(scipy.fft.fft(_tone(frequency_hz, FFT_SIZE)) / FFT_SIZE)


def _smeared(spectra: RealArray, shares: RealArray) -> RealArray:
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(spectra) * scipy.fft.rfft(shares)))
