"""What a file's name says about its samples, by the conventions of the tools that record them."""

import re
from pathlib import PurePosixPath

from radios.recordings.dataset import Encoding, Fact, Trust, is_usable_rate

_GQRX = r"gqrx_\d{8}_\d{6}_\d+_(?P<number>\d+)_fc"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}
_URH, _PORTAPACK = "its URH suffix", "its PortaPack suffix"

# Other suffixes are the formats' own names. URH counts the bits of I and Q together.
_SUFFIX_ENCODINGS = {
    ".cfile": Fact(Encoding("f", 4), Trust.NAMED, "its suffix"),
    ".dat": Fact(Encoding("f", 4), Trust.GUESSED, "its suffix"),
    ".cs32": Fact(Encoding("i", 4), Trust.NAMED, "its suffix", is_noted=True),
    ".complex": Fact(Encoding("f", 4), Trust.NAMED, _URH, is_noted=True),
    ".complex16s": Fact(Encoding("i", 1), Trust.NAMED, _URH, is_noted=True),
    ".complex16u": Fact(Encoding("u", 1), Trust.NAMED, _URH, is_noted=True),
    ".complex32s": Fact(Encoding("i", 2), Trust.NAMED, _URH, is_noted=True),
    ".complex32u": Fact(Encoding("u", 2), Trust.NAMED, _URH, is_noted=True),
    ".c8": Fact(Encoding("i", 1), Trust.NAMED, _PORTAPACK, is_noted=True),
    ".c16": Fact(Encoding("i", 2), Trust.NAMED, _PORTAPACK, is_noted=True),
}

_RATE = r"(?P<number>\d+(?:\.\d+)?)(?P<prefix>k|[km]?(?=sps))(?:sps)?(?![a-z0-9])"
_CARRIER = r"(?:\d{3,}(?:\.\d+)?[km]?(?:(?<=m)|hz)|\d(?:\.\d+)?ghz)"  # three digits, or it may be a bandwidth
_WORD_START = r"(?<![a-z0-9.,])(?<![\W_]\d_)(?<![\W_]\d\d_)"  # not the 92 of 1p92, 1,92 or 1_92
# The last column is whether only that tool writes such a name. If not, a rate out of range is ignored.
_NAMED_RATES = [
    ("its gqrx name", _GQRX, True),
    ("its rtl_433 name", rf"^g\d{{3,}}_[\d.]+m_{_RATE}", True),
    ("its URH name", r"\d[kmg]hz[- ](?P<number>\d+(?:[_.]\d+)?)(?P<prefix>[km])sps", True),
    ("its name", rf"{_WORD_START}{_CARRIER}[_-]{_RATE}", False),
    ("its name", rf"{_WORD_START}{_RATE}[_-]{_CARRIER}(?![a-z0-9])", False),
    ("its name", rf"{_WORD_START}{_RATE}(?<=sps)\.\w+$", False),
]


def encoding_in(name: str) -> Fact[Encoding] | None:
    suffix = PurePosixPath(name).suffix.lower()
    if suffix in _SUFFIX_ENCODINGS:
        return _SUFFIX_ENCODINGS[suffix]
    if encoding := Encoding.named(suffix):
        return Fact(encoding, Trust.NAMED, "its suffix")
    if re.search(_GQRX, name.lower()):
        return Fact(Encoding("f", 4), Trust.NAMED, "its gqrx name", is_noted=True)
    return None


def rate_in(name: str) -> Fact[float] | None:
    """A number alone is no rate: it needs the unit sps, or a carrier beside it."""
    for witness, pattern, is_certain in _NAMED_RATES:
        if match := re.search(pattern, name.lower()):
            scale = _PREFIXES[match.groupdict().get("prefix", "")]
            rate_hz = round(float(match["number"].replace("_", ".")) * scale, 6)
            if is_certain or is_usable_rate(rate_hz):
                return Fact(rate_hz, Trust.NAMED, witness, is_noted=True)
    return None
