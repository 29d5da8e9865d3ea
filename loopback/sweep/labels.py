"""Words for a swept key and its values, in the figure and the table."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from loopback.sweep.sheet import Scalar
from loopback.sweep.summary import PointSummary

_UNITS = {"db": "dB", "hz": "Hz", "ppm": "ppm", "deg": "°", "ns": "ns", "ms": "ms", "s": "s", "m": "m"}
_UNITS["samples"] = "samples"
_PREFIXES = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
# The others are plain enough with spaces for their underscores.
_TITLES = {
    "small.power_db": "Small cell's power limit",
    "small.cells": "Small cells",
    "small.leakage_db": "Allowed leakage over noise",
    "macro.users": "Macro users",
    "channel.snr_db": "SNR",
    "channel.model": "Channel",
    "channel.alpha": "α, the macro's power at small-cell users",
    "channel.clock_ppm": "Crystals' error",
    "channel.dc_offset_db": "Carrier leak and DC",
    "channel.phase_noise_hz": "Linewidth",
    "plutos": "Virtual Plutos",
}
_ABBREVIATIONS = {"iq", "adc", "pll", "qam", "tx", "rx"}


class KeyLabels(NamedTuple):
    title: str
    unit: str
    scale: float  # from the key's unit to `unit`
    texts: dict[Scalar, str]  # each value, without the unit, in the sweep's order

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def with_unit(self, coordinate: Scalar) -> str:
        text = self.texts[coordinate]
        return f"{text} {self.unit}".rstrip() if is_number(coordinate) else text


def label_keys(keys: Sequence[str], points: Sequence[PointSummary]) -> list[KeyLabels]:
    return [_label_key(key, [point.coordinates[index] for point in points]) for index, key in enumerate(keys)]


def _label_key(key: str, coordinates: Sequence[Scalar]) -> KeyLabels:
    table, _, rest = key.partition(".")
    name, _, entry = (rest or table).partition(".")
    *words, last = name.split("_")
    unit = _UNITS.get(last, "") if rest else ""
    words = [word.upper() if word in _ABBREVIATIONS else word for word in (words if unit else [*words, last])]
    title = _TITLES.get(key) or " ".join(words) + (f", {entry}" if entry else "")
    largest = max((abs(float(each or 0)) for each in coordinates if is_number(each)), default=0)
    size, unit = next((each for each in _PREFIXES if unit == "Hz" and largest >= each[0]), (1, unit))
    texts = {coordinate: _text(coordinate, 1 / size) for coordinate in coordinates}
    short = {coordinate: text.rpartition(os.sep)[2] if rest else text for coordinate, text in texts.items()}
    is_clear = len(set(short.values())) == len(short)
    return KeyLabels(title[:1].upper() + title[1:], unit, 1 / size, short if is_clear else texts)


def is_number(coordinate: Scalar) -> bool:
    return isinstance(coordinate, int | float) and not isinstance(coordinate, bool)


def _text(coordinate: Scalar, scale: float) -> str:
    if is_number(coordinate):
        return f"{float(coordinate or 0) * scale:.9g}".replace("-", "−")
    text = str(coordinate).lower() if isinstance(coordinate, bool) else str(coordinate or "")
    return text.replace("-", "−") if text.startswith("[") else text
