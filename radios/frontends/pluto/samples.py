"""The Pluto's 12-bit samples. Every station uses the same scale, since reciprocity relies on like radios."""

import numpy as np

from phy.arrays import ComplexArray, RealArray

FULL_SCALE = 2048
TX_WORD_STEP = 16  # of a 16-bit word, the DAC takes the top 12 bits

TX_HEADROOM_DB = 20.0  # a CIA block's peaks reach this far over unit power
RX_HEADROOM_DB = 32.0  # and a station's own leakage may be 15 dB over the macro's level
TX_UNIT = FULL_SCALE * 10 ** (-TX_HEADROOM_DB / 20)  # unit amplitude, in steps of the converter
RX_UNIT = FULL_SCALE * 10 ** (-RX_HEADROOM_DB / 20)


def quantise(samples: ComplexArray, scale: float) -> RealArray:
    """Interleaved I and Q of `samples`·`scale`, rounded and limited to −2048..2047."""
    rails = np.ascontiguousarray(samples, np.complex64).view(np.float32) * np.float32(scale)
    np.rint(rails, out=rails)
    return np.clip(rails, -FULL_SCALE, FULL_SCALE - 1, out=rails)


def count_clipped(rails: RealArray) -> int:
    """How many samples have I or Q at a limit of the converter."""
    if rails.max() < FULL_SCALE - 1 and rails.min() > -FULL_SCALE:
        return 0
    at_limit = (rails >= FULL_SCALE - 1) | (rails <= -FULL_SCALE)
    return int(np.count_nonzero(at_limit[0::2] | at_limit[1::2]))
