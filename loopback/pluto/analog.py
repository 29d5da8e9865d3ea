"""What lies between a virtual Pluto's converters and its antennas: delays, gains, mixers and leakage."""

import numpy as np

from loopback.pluto.settings import RX_GAIN, RX_LO, TX_GAIN, TX_LO, Settings
from phy.arrays import ComplexArray, complex_normal, from_db, mean_power
from phy.numerology import SAMPLE_RATE_HZ
from phy.resample import rotate
from radios.frontends.pluto.delay import Fifo, FractionalDelay
from radios.frontends.pluto.samples import FULL_SCALE, RX_UNIT, TX_UNIT, quantise
from radios.scenario import Scenario
from radios.scenario.pluto import Pluto

_NOMINAL = Pluto()  # at the default gains, a station's SNR is the scenario's
_CARRIER_LEAK = 10 ** (-60 / 20)  # amplitude, over unit power
_AGC_RMS = FULL_SCALE / 6
_TUNER_TAPS = 63


class Analog:
    """Converter samples are whole numbers of steps. `air_lead_samples` is the emulator connection's lead."""

    def __init__(
        self, settings: Settings, scenario: Scenario, air_lead_samples: int, rng: np.random.Generator
    ) -> None:
        self._settings = settings
        self._carrier_hz = scenario.air.carrier_hz
        self._tx_fraction = FractionalDelay(rng.random())
        self._tx_line = Fifo(int(rng.integers(20, 200)))
        self._rx_line = Fifo(int(rng.integers(20, 200)))
        self._leaking = Fifo(air_lead_samples)
        leakage_db = scenario.pluto.virtual_leakage_db - scenario.channel.snr_db
        self._leakage = np.complex64(10 ** (leakage_db / 20) * np.exp(2j * np.pi * rng.random()))
        self._tx_tuner = _Tuner(0, rng)
        self._rx_tuner = _Tuner(from_db(-scenario.channel.snr_db), rng)

    def transmit(self, dac: ComplexArray) -> ComplexArray:
        numbers = self._settings.numbers
        self._tx_line.put(self._tx_fraction(dac))
        samples = self._tx_line.take(len(dac))
        samples += np.float32(_CARRIER_LEAK * TX_UNIT)
        samples *= np.float32(10 ** ((numbers[TX_GAIN] - _NOMINAL.tx_gain_db) / 20) / TX_UNIT)
        samples = self._tx_tuner.shift(samples, numbers[TX_LO] - self._carrier_hz)
        self._leaking.put(samples * self._leakage)
        return samples

    def receive(self, air: ComplexArray) -> ComplexArray:
        numbers = self._settings.numbers
        antenna = air + self._leaking.take(len(air))
        self._rx_line.put(self._rx_tuner.shift(antenna, self._carrier_hz - numbers[RX_LO]))
        samples = self._rx_line.take(len(air))
        if self._settings.gain_mode != "manual":
            wanted_db = 10 * np.log10((_AGC_RMS / RX_UNIT) ** 2 / max(mean_power(samples), 1e-12))
            low_db, high_db = self._settings.rx_gain_range_db
            numbers[RX_GAIN] = round(np.clip(_NOMINAL.rx_gain_db + wanted_db, low_db, high_db))
        scale = RX_UNIT * 10 ** ((numbers[RX_GAIN] - _NOMINAL.rx_gain_db) / 20)
        return np.asarray(quantise(samples, scale).view(np.complex64))


class _Tuner:
    """Shifts a stream in frequency. What would leave the band is lost, and noise fills the room."""

    def __init__(self, noise_power: float, rng: np.random.Generator) -> None:
        self._noise_rms, self._rng = noise_power**0.5, rng
        self._turns = 0.0
        self._history = np.zeros((2, _TUNER_TAPS - 1), np.complex64)

    def shift(self, samples: ComplexArray, shift_hz: float) -> ComplexArray:
        if not shift_hz:
            return samples
        step = shift_hz / SAMPLE_RATE_HZ
        lags = np.arange(_TUNER_TAPS) - _TUNER_TAPS // 2
        width = max(0.0, 1 - abs(step))  # of the part that is in the band before and after
        kept = width * np.sinc(width * lags) * np.kaiser(_TUNER_TAPS, 6) * np.exp(-1j * np.pi * step * lags)
        noise = self._noise_rms * complex_normal(self._rng, len(samples))
        joined = np.hstack([self._history, [samples, noise]])
        self._history = joined[:, 1 - _TUNER_TAPS :]
        out = np.convolve(joined[0], kept, "valid") + np.convolve(joined[1], (lags == 0) - kept, "valid")
        start, self._turns = self._turns, (self._turns + step * len(samples)) % 1
        return rotate(out.astype(np.complex64), start, step)
