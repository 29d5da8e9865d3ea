"""A virtual Pluto's IIO attributes: what exists, what it boots with, and what it refuses."""

import errno
import math
import os
from typing import NamedTuple

from radios.frontends.pluto.device import DONE_ATTRIBUTE, LOCK_STEP_ATTRIBUTE, STATUS_REGISTER

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}

_LOWEST_RATE_WITHOUT_FIR_HZ = 2_083_333
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")


class Key(NamedTuple):
    device: str
    kind: str  # "INPUT" or "OUTPUT" for a channel's attribute, "DEBUG", or "" for the device's own
    channel: str
    name: str


RX_RATE = Key(PHY, "INPUT", "voltage0", "sampling_frequency")
RX_GAIN_MODE = Key(PHY, "INPUT", "voltage0", "gain_control_mode")
RX_GAIN = Key(PHY, "INPUT", "voltage0", "hardwaregain")
TX_GAIN = Key(PHY, "OUTPUT", "voltage0", "hardwaregain")
RX_BANDWIDTH = Key(PHY, "INPUT", "voltage0", "rf_bandwidth")
TX_BANDWIDTH = Key(PHY, "OUTPUT", "voltage0", "rf_bandwidth")
RX_LO = Key(PHY, "OUTPUT", "altvoltage0", "frequency")
TX_LO = Key(PHY, "OUTPUT", "altvoltage1", "frequency")
FIR_ENABLED = Key(PHY, "INPUT", "out", "voltage_filter_fir_en")
FIR_CONFIG = Key(PHY, "", "", "filter_fir_config")
PATH_RATES = Key(PHY, "", "", "tx_path_rates")
LOOPBACK = Key(PHY, "DEBUG", "", "loopback")
LOCK_STEP = Key(PHY, "DEBUG", "", LOCK_STEP_ATTRIBUTE)
DONE = Key(PHY, "DEBUG", "", DONE_ATTRIBUTE)
_DDS = [Key(DAC, "OUTPUT", f"altvoltage{tone}", "raw") for tone in range(4)]
_REGISTERS = [Key(device, "DEBUG", "", "direct_reg_access") for device in (DAC, ADC)]

_AT_BOOT: dict[Key, float] = {
    RX_RATE: 30_720_000,
    RX_GAIN: 71,
    TX_GAIN: -10,
    RX_BANDWIDTH: 18_000_000,
    TX_BANDWIDTH: 18_000_000,
    RX_LO: 2_400_000_000,
    TX_LO: 2_450_000_000,
    FIR_ENABLED: 0,
    LOOPBACK: 0,
    LOCK_STEP: 0,
    DONE: 0,
    **dict.fromkeys(_DDS, 1),
}
KEYS = [*_AT_BOOT, RX_GAIN_MODE, FIR_CONFIG, PATH_RATES, *_REGISTERS]


def refusal(number: int) -> OSError:
    """What a client gets as a negative reply."""
    return OSError(number, os.strerror(number))


class Settings:
    """Reads and writes raise OSError, as the driver's do."""

    def __init__(self) -> None:
        self.numbers = dict(_AT_BOOT)
        self.gain_mode = "slow_attack"
        self.status = {DAC: 0, ADC: 0}  # STATUS_REGISTER of each
        self._addresses = {DAC: 0, ADC: 0}
        self._fir_taps = 0

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return (-1, 73) if self.numbers[RX_LO] <= 1.3e9 else (-3, 71)

    def read(self, key: Key) -> str:
        if key in (RX_GAIN, TX_GAIN):
            return f"{self.numbers[key]:.6f} dB"
        if key in self.numbers:
            return str(round(self.numbers[key]))
        if key in _REGISTERS:
            return hex(self.status[key.device] if self._addresses[key.device] == STATUS_REGISTER else 0)
        if key == RX_GAIN_MODE:
            return self.gain_mode
        if key == FIR_CONFIG:
            return f"FIR Rx: {self._fir_taps},4 Tx: {self._fir_taps},4"
        if key == PATH_RATES:
            rate, fir = round(self.numbers[RX_RATE]), 4 if self.numbers[FIR_ENABLED] else 1
            factors = {"BBPLL": 32, "DAC": 8, "T2": 4, "T1": 2, "TF": 1}
            return "".join(f"{stage}:{rate * fir * by} " for stage, by in factors.items()) + f"TXSAMP:{rate}"
        raise refusal(errno.ENOENT)

    def write(self, key: Key, text: str) -> None:
        if key not in KEYS:
            raise refusal(errno.ENOENT)
        try:
            if key in self.numbers:
                self.numbers[key] = self._accept(key, float(text.removesuffix("dB")))
            elif key in _REGISTERS:
                self._write_register(key.device, [int(word, 0) for word in text.split()])
            elif key == RX_GAIN_MODE and text in _GAIN_MODES:
                self.gain_mode = text
            elif key == FIR_CONFIG:
                self._fir_taps = _count_taps(text)
            else:
                raise refusal(errno.EINVAL)
        except ValueError:
            raise refusal(errno.EINVAL) from None

    def _accept(self, key: Key, value: float) -> float:
        """The value that the chip settles on."""
        if not math.isfinite(value):
            raise ValueError(value)
        if key == RX_GAIN and self.gain_mode != "manual":
            raise refusal(errno.EOPNOTSUPP)
        if key in (RX_BANDWIDTH, TX_BANDWIDTH):
            return min(max(round(value), 200_000), 20_000_000)  # clamped without a word
        fir_needed = self.numbers[RX_RATE] < _LOWEST_RATE_WITHOUT_FIR_HZ
        lowest_rate = _LOWEST_RATE_WITHOUT_FIR_HZ / (4 if self.numbers[FIR_ENABLED] else 1)
        low, high, step = {
            RX_RATE: (lowest_rate, 61.44e6, 1),
            RX_GAIN: (*self.rx_gain_range_db, 1),
            TX_GAIN: (-89.75, 0, 0.25),
            RX_LO: (325e6, 3800e6, 2),
            TX_LO: (325e6, 3800e6, 2),
            FIR_ENABLED: (int(fir_needed), int(self._fir_taps > 0), 1),
            LOOPBACK: (0, 0, 1),  # the chip's test loops are not modelled
        }.get(key, (0, 1, 1))
        if not low <= value <= high:
            raise ValueError(value)
        return round(value / step) * step

    def _write_register(self, device: str, words: list[int]) -> None:
        if len(words) not in (1, 2):
            raise ValueError(words)
        self._addresses[device] = words[0]
        if words[0] == STATUS_REGISTER and len(words) == 2:
            self.status[device] &= ~words[1]


def _count_taps(config: str) -> int:
    taps = sum("," in line for line in config.splitlines())
    if not 16 <= taps <= 128 or taps % 16:
        raise ValueError(taps)
    return taps
