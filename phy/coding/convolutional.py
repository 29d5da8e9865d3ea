"""LTE's tail-biting convolutional code and its rate matching (TS 36.212, 5.1.3.1 and 5.1.4.2)."""

from functools import lru_cache

import numpy as np

from phy.arrays import Bits, IntArray, RealArray
from phy.kernels import kernel

_GENERATORS = (0o133, 0o171, 0o165)
_MEMORY = 6
_STATES = 2**_MEMORY
_WRAP_STEPS = 40  # the decoder goes this far round the circle at each end, to find the unknown first state

_TAPS = (np.array(_GENERATORS)[:, None] >> np.arange(_MEMORY, -1, -1) & 1).astype(np.uint8)  # [stream, delay]

# A state holds the last six bits, the newest lowest. These are ±1 for the three outputs of states 0..31 at
# input 0. Every generator taps the newest and the oldest bit, so changing either only flips the signs.
_STATE_BITS = np.arange(_STATES // 2) >> np.arange(_MEMORY)[:, None] & 1
_SIGNS = (1 - 2 * (_TAPS[:, 1:] @ _STATE_BITS % 2)).astype(np.float32)


def encode(bits: Bits, length: int) -> Bits:
    """`length` coded bits. The rate-1/3 code word is punctured or repeated to fit."""
    streams = _TAPS @ np.asarray(bits, np.uint8)[_register_indices(len(bits))] & 1
    return np.asarray(streams.ravel()[_sent_indices(len(bits), length)])


def decode(llrs: RealArray, bit_count: int) -> Bits:
    """The likeliest `bit_count` bits, by a wrap-around Viterbi search. An LLR above zero means bit 0.

    >>> bits = np.arange(40, dtype=np.uint8) % 3 % 2
    >>> bool((decode(1 - 2.0 * encode(bits, 100), 40) == bits).all())
    True
    """
    streams = np.bincount(_sent_indices(bit_count, len(llrs)), llrs, 3 * bit_count).astype(np.float32)
    bits = np.empty(bit_count, np.uint8)
    _viterbi(streams.reshape(3, bit_count), _SIGNS, bits)
    return bits


@lru_cache(maxsize=64)
def _register_indices(bit_count: int) -> IntArray:
    """[delay, step]: the bit in each cell of the shift register, which starts with the block's last bits."""
    return (np.arange(bit_count) - np.arange(_MEMORY + 1)[:, None]) % bit_count


@lru_cache(maxsize=64)
def _sent_indices(bit_count: int, length: int) -> IntArray:
    """For each sent bit, its place in the three streams laid end to end."""
    bit_reversed = np.array([int(f"{column:05b}"[::-1], 2) for column in range(32)])
    rows = -(-bit_count // 32)
    padded = np.arange(bit_count - 32 * rows, bit_count).reshape(rows, 32)
    interleaved = padded[:, np.roll(bit_reversed, 16)].T.ravel()  # the roll gives table 5.1.4-2
    interleaved = interleaved[interleaved >= 0]
    return np.resize(interleaved + bit_count * np.arange(3)[:, None], length)


@kernel
def _viterbi(streams: RealArray, signs: RealArray, bits: Bits) -> None:
    count, half = len(bits), _STATES // 2
    steps = count + 2 * _WRAP_STEPS
    scores = np.zeros(_STATES, np.float32)
    updated = np.empty(_STATES, np.float32)
    oldest_bits = np.empty((steps, _STATES), np.uint8)
    for step in range(steps):
        position = (step - _WRAP_STEPS) % count
        first, second, third = streams[0, position], streams[1, position], streams[2, position]
        for state in range(half):
            match = signs[0, state] * first + signs[1, state] * second + signs[2, state] * third
            low, high = scores[state], scores[state + half]
            updated[2 * state] = max(low + match, high - match)
            updated[2 * state + 1] = max(low - match, high + match)
            oldest_bits[step, 2 * state] = high - match > low + match
            oldest_bits[step, 2 * state + 1] = high + match > low - match
        scores, updated = updated, scores
    state = int(np.argmax(scores))
    for step in range(steps - 1, _WRAP_STEPS - 1, -1):
        if step < _WRAP_STEPS + count:
            bits[step - _WRAP_STEPS] = state & 1
        state = (state >> 1) + half * int(oldest_bits[step, state])
