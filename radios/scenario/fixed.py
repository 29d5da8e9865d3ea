"""The quantities that no key sets, by the names that people try for them."""

import difflib
import re
from collections.abc import Iterable

from phy.numerology import (
    BLOCK_SAMPLES,
    FFT_SIZE,
    FRAME_S,
    FRAME_SAMPLES,
    HALF_FRAME_BLOCKS,
    HALF_FRAME_S,
    PREFIX_SAMPLES,
    SAMPLE_RATE_HZ,
    SUBCARRIER_SPACING_HZ,
    active_subcarriers,
)

_LTE_SUBCARRIERS = len(active_subcarriers("lte"))
_LTE_MHZ = _LTE_SUBCARRIERS * SUBCARRIER_SPACING_HZ / 1e6
_RATE_MHZ = SAMPLE_RATE_HZ / 1e6
_BY_NAMES = {
    "l cp prefix cyclicprefix guard guardinterval gi": f"the prefix is fixed at L = {PREFIX_SAMPLES} samples",
    "n fft ifft dft": f"the FFT size is fixed at N = {FFT_SIZE}",
    "subcarrierspacing carrierspacing spacing scs deltaf numerology": (
        f"the subcarrier spacing is fixed at {SUBCARRIER_SPACING_HZ / 1e3:g} kHz"
    ),
    "subcarrier sc tone": f"the subcarriers are fixed at N = {FFT_SIZE}, and LTE uses {_LTE_SUBCARRIERS}",
    "rb prb resourceblock": f"an LTE cell's resource blocks are fixed at {_LTE_SUBCARRIERS // 12}",
    "samplerate samplingrate samprate samplingfrequency samplefrequency sampleperiod fs": (
        f"the sample rate is fixed at {_RATE_MHZ:g} Msps"
    ),
    "bandwidth bw": f"the bandwidth is fixed at {_RATE_MHZ:g} MHz, of which LTE fills {_LTE_MHZ:g} MHz",
    "frame blocksperframe symbolsperframe": (
        f"a frame is fixed at {FRAME_S * 1e3:g} ms: {2 * HALF_FRAME_BLOCKS} blocks, {FRAME_SAMPLES} samples"
    ),
    "halfframe": f"a half-frame is fixed at {HALF_FRAME_S * 1e3:g} ms: {HALF_FRAME_BLOCKS} blocks",
    "subframe slot tti": "a subframe is fixed at 1 ms, and a slot at 0.5 ms",
    "block symbol": f"a block, which is an OFDM symbol with its prefix, is fixed at {BLOCK_SAMPLES} samples",
    "duplex tdd fdd uldl": "the duplexing is fixed: TDD, in LTE's UL/DL configuration 2",
    "antenna ant mimo": "the antennas are fixed at one for each station",
}
_FACTS = {name: fact for names, fact in _BY_NAMES.items() for name in names.split()}
# What may stand around a name, as in num_tx_antennas and cp_length_samples.
_BEFORE = "n|nb|num|number|of|per|samples|active|used|extended|ofdm|tx|rx|rf|channel|signal|system"
_AFTER = "s|size|length|len|count|points|samples|duration|time|ratio|type|mode|config|[km]?hz|[mu]s|m?sps"
_CLOSE = 0.8


def fixed_quantity(key: str, real_keys: Iterable[str]) -> str | None:
    """What the key names and its value, if that is fixed. A key that is nearer to a real one is a typo."""
    typed = _letters(key)
    for name, fact in _FACTS.items():
        if re.fullmatch(f"({_BEFORE})*{name}({_AFTER})*" if len(name) > 1 else name, typed):
            return fact
    stems = {_letters(stem) for real in real_keys for stem in (real, real.rpartition("_")[0])}
    words = [name for name in _FACTS if len(name) > 5]  # a shorter one is close to much else
    close = difflib.get_close_matches(typed, [*stems, *words], 1, _CLOSE)
    close += [word for word in words if word in typed]
    return _FACTS.get(close[0]) if close else None


def _letters(key: str) -> str:
    return re.sub("[^a-z]", "", key.lower())
