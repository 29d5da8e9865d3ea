"""What people call I, Q, the time and the sample rate in their variables, columns and header lines."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from phy.arrays import RealArray
from radios.recordings.dataset import Fact, Trust, is_usable_rate

_I_AND_Q = [
    *[("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i")],
    *[("inphase", "quadrature"), ("in-phase", "quadrature"), ("in_phase", "quadrature")],
    *[(f"voltage{index}", f"voltage{index + 1}") for index in range(0, 8, 2)],  # Analog Devices' channels
]
_RATE = re.compile(r"(?:[rt]x|iq|adc)?(?:fs|fsamp(?:le)?|samp(?:le|ling)?(?:rate|freq(?:uency)?))(.*)")
_MAYBE_RATE = re.compile(r"(?:[rt]x|iq|s)?rate|sr")  # or a code rate, or a symbol rate
_PERIOD = re.compile(r"xdelta|xinc(?:rement)?|dt|ts|tinterval|samp(?:le|ling)?(?:period|interval|time)s?")
_RATE_UNITS = re.compile(r"([kmg]?)(?:hz|sps|ss|sas)?")
_CLOCK = re.compile(r"(?:t|time|timestamps?|seconds)(?:([mun]?)s(?:ec)?)?|index|idx|n")
_HZ_BY_PREFIX = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_TICKS_A_SECOND = {"": 1.0, "m": 1e3, "u": 1e6, "n": 1e9}
_PRINTED_PRECISION = 3e-6  # of a period with six digits
_SURE_PRECISION = 1e-4  # a cell is found despite a clock that is this far off
_MAX_CLOCK_ERROR = 0.02  # of the span; a clock's own rounding stays far below it
_MIN_CLOCK_ROWS = 8


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The places of I and Q: names that differ only in that, as rx_re and rx_im do."""
    places = {name.lower(): place for place, name in enumerate(names)}
    pairs = {}
    for name, place in places.items():
        for real, imaginary in _I_AND_Q:
            for match in re.finditer(re.escape(real), name):
                if (other := name[: match.start()] + imaginary + name[match.end() :]) in places:
                    pairs[place] = places[other]
    return list(pairs.items())


def may_name_a_rate(name: str) -> bool:
    return any(pattern.fullmatch(_plain(name)) for pattern in (_RATE, _MAYBE_RATE, _PERIOD))


def rate_among(values: Iterable[tuple[str, float]], kind: str) -> Fact[float] | None:
    """The first usable rate among named numbers, and a doubtful one if they disagree."""
    rates = [(rate_hz, name) for name, value in values if (rate_hz := _as_rate(name, value)) is not None]
    usable = [each for each in rates if is_usable_rate(each[0])]
    if not rates:
        return None
    rate_hz, name = (usable or rates)[0]
    trust = Trust.STATED if all(other == rate_hz for other, _ in usable) else Trust.GUESSED
    return Fact(rate_hz, trust, f"its {kind} {name}", is_noted=True)


def is_clock(name: str, values: RealArray) -> bool:
    """Whether a column is the time or an index: by its name, or as it rises in a straight line."""
    if _CLOCK.fullmatch(_plain(name)):
        return True
    if len(values) < _MIN_CLOCK_ROWS or not np.isfinite(values).all():
        return False
    with np.errstate(all="ignore"):
        return bool(_fit(values)[1] < _MAX_CLOCK_ERROR)


def rate_of_clock(name: str, times: RealArray) -> Fact[float] | None:
    """Times without a unit are in the one that gives a usable rate; no two do. An index gives none."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    with np.errstate(all="ignore"):
        step, error = _fit(times)
    if not error < _MAX_CLOCK_ERROR:
        return None
    match = _CLOCK.fullmatch(_plain(name))
    unit = match[1] if match else None
    rates = [ticks / step for prefix, ticks in _TICKS_A_SECOND.items() if unit in (None, prefix)]
    rate_hz = next(filter(is_usable_rate, rates), rates[0] if unit is not None or step < 1e-2 else None)
    if rate_hz is None:
        return None
    tolerance = max(3 * error / math.sqrt(len(np.unique(times))), _PRINTED_PRECISION)  # roundings average out
    trust = Trust.STATED if tolerance < _SURE_PRECISION else Trust.GUESSED
    return Fact(_rounded(rate_hz, tolerance), trust, "its time column", is_noted=True)


def _fit(times: RealArray) -> tuple[float, float]:
    """The step of the best straight line, and how far the times lie from it as a share of their span."""
    rows = np.arange(len(times)) - (len(times) - 1) / 2
    centred = times.astype(float) - float(times[0])
    centred -= centred.mean()
    step = float(rows @ centred / (rows @ rows))
    return step, float(np.std(centred - step * rows)) / (step * len(times)) if step > 0 else math.inf


def _as_rate(name: str, value: float) -> float | None:
    plain = _plain(name)
    if not 0 < value < math.inf:
        return None
    if (match := _RATE.fullmatch(plain)) and (unit := _RATE_UNITS.fullmatch(match[1])):
        return round(value * _HZ_BY_PREFIX[unit[1]], 6)
    if _MAYBE_RATE.fullmatch(plain) and is_usable_rate(value):
        return value
    if _PERIOD.fullmatch(plain) and is_usable_rate(1 / value):
        return _rounded(1 / value, _PRINTED_PRECISION)
    return None


def _rounded(rate_hz: float, tolerance: float) -> float:
    """The roundest number that is this close, as the period that it came from was rounded."""
    candidates = (float(f"{rate_hz:.{digits}e}") for digits in range(2, 17))
    return next((each for each in candidates if abs(each - rate_hz) <= tolerance * rate_hz), rate_hz)


def _plain(name: str) -> str:
    """Without the struct that it lies in, its case and its punctuation."""
    last = re.split(r"[./](?=[a-z_]{2}|t$)", name.lower())[-1]
    return re.sub(r"[^a-z0-9]", "", last.replace("µ", "u").replace("μ", "u"))
