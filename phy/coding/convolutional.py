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
# [stream, register], where the register is a state followed by the next bit.
_OUTPUTS = (_TAPS @ (np.arange(2 * _STATES) >> np.arange(_MEMORY + 1)[:, None] & 1) % 2).astype(np.uint8)


def encode(bits: Bits, length: int) -> Bits:
    """`length` coded bits. The rate-1/3 code word is punctured or repeated to fit."""
    return encode_in_order(np.array(bits, np.uint8), sent_order(len(bits), length))


def decode(llrs: RealArray, bit_count: int) -> Bits:
    """The likeliest `bit_count` bits, by a wrap-around Viterbi search. An LLR above zero means bit 0.

    >>> bits = np.arange(40, dtype=np.uint8) % 3 % 2
    >>> bool((decode(1 - 2.0 * encode(bits, 100), 40) == bits).all())
    True
    """
    bits = np.empty(bit_count, np.uint8)
    viterbi(np.array(llrs, np.float32), sent_order(bit_count, len(llrs)), bits)
    return bits


def interleaving(count: int) -> IntArray:
    """The order in which the sub-block interleaver gives out so many items."""
    bit_reversed = np.array([int(f"{column:05b}"[::-1], 2) for column in range(32)])
    rows = -(-count // 32)
    padded = np.arange(count - 32 * rows, count).reshape(rows, 32)
    interleaved = padded[:, np.roll(bit_reversed, 16)].T.ravel()  # the roll gives table 5.1.4-2
    return np.asarray(interleaved[interleaved >= 0])


@lru_cache(maxsize=64)
def sent_order(bit_count: int, length: int) -> IntArray:
    """For each sent bit, its place in the three streams laid end to end."""
    return np.resize(interleaving(bit_count) + bit_count * np.arange(3)[:, None], length)


@kernel
def encode_in_order(bits: Bits, sent_indices: IntArray) -> Bits:
    """`encode` for other kernels, given the `sent_order`."""
    count, register = len(bits), 0
    streams, sent = np.empty(3 * count, np.uint8), np.empty(len(sent_indices), np.uint8)
    for step in range(-_MEMORY, count):  # the register starts with the block's last bits
        register = (register << 1 | bits[step % count] & 1) % (2 * _STATES)
        for stream in range(3):
            streams[stream * count + max(step, 0)] = _OUTPUTS[stream, register]
    for index in range(len(sent)):
        sent[index] = streams[sent_indices[index]]
    return sent


@kernel
def viterbi(llrs: RealArray, sent_indices: IntArray, bits: Bits) -> None:
    """`decode` likewise, into `bits`."""
    count, half = len(bits), _STATES // 2
    steps = count + 2 * _WRAP_STEPS
    streams = np.zeros(3 * count, np.float32)
    for index in range(len(llrs)):
        streams[sent_indices[index]] += llrs[index]
    scores = np.zeros(_STATES, np.float32)
    updated = np.empty(_STATES, np.float32)
    leads = np.empty((steps, _STATES), np.float32)  # of the path whose oldest bit is 1, into each state
    for step in range(steps):
        position = (step - _WRAP_STEPS) % count
        first, second, third = streams[position], streams[count + position], streams[2 * count + position]
        for state in range(half):
            match = _SIGNS[0, state] * first + _SIGNS[1, state] * second + _SIGNS[2, state] * third
            low, high = scores[state], scores[state + half]
            updated[2 * state] = high - match if high - match > low + match else low + match
            updated[2 * state + 1] = high + match if high + match > low - match else low - match
            leads[step, 2 * state] = (high - match) - (low + match)
            leads[step, 2 * state + 1] = (high + match) - (low - match)
        for state in range(_STATES):
            scores[state] = updated[state]
    state = 0
    for other in range(_STATES):
        state = other if scores[other] > scores[state] else state
    for step in range(steps - 1, _WRAP_STEPS - 1, -1):
        if step < _WRAP_STEPS + count:
            bits[step - _WRAP_STEPS] = state & 1
        state = (state >> 1) + half * int(leads[step, state] > 0)
