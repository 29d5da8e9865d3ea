import itertools

import numpy as np
import pytest

from phy.coding.convolutional import decode, encode

# TS 36.212, table 5.1.4-2
COLUMNS = [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
COLUMNS += [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]


def plain_encode(bits, length):
    """The standard's shift register and circular buffer, bit by bit."""
    buffer = []
    for delays in [(0, 2, 3, 5, 6), (0, 1, 2, 3, 6), (0, 1, 2, 4, 6)]:
        stream = [sum(int(bits[step - delay]) for delay in delays) % 2 for step in range(len(bits))]
        padded = [None] * (-len(bits) % 32) + stream
        buffer += [bit for column in COLUMNS for bit in padded[column::32] if bit is not None]
    return list(itertools.islice(itertools.cycle(buffer), length))


@pytest.mark.parametrize(("bit_count", "length"), [(40, 1920), (64, 144), (64, 192), (33, 70), (200, 601)])
def test_encoder_equals_the_plain_form_and_decodes_back(rng, bit_count, length):
    bits = rng.integers(2, size=bit_count, dtype=np.uint8)
    coded = encode(bits, length)
    assert coded.dtype == np.uint8
    assert coded.tolist() == plain_encode(bits, length)
    assert np.array_equal(decode(1 - 2.0 * coded, bit_count), bits)


def test_nearly_every_error_is_one_that_a_maximum_likelihood_decoder_makes_too(rng):
    errors = unavoidable = 0
    for bits in rng.integers(2, size=(2000, 64), dtype=np.uint8):
        sent = 1 - 2.0 * encode(bits, 144)
        llrs = sent + 0.85 * rng.standard_normal(144)
        chosen = 1 - 2.0 * encode(decode(llrs, 64), 144)
        errors += not np.array_equal(chosen, sent)
        unavoidable += llrs @ chosen > llrs @ sent
    assert errors > 50
    assert unavoidable >= 0.85 * errors


def test_feedback_sized_blocks_survive_noise_that_spoils_hard_decisions(rng):
    failures = raw_errors = 0
    for _ in range(200):
        bits = rng.integers(2, size=64, dtype=np.uint8)
        coded = encode(bits, 192)
        llrs = 1 - 2.0 * coded + np.sqrt(1.5 / 10**0.4) * rng.standard_normal(192)  # Eb/N0 = 4 dB
        raw_errors += np.sum((llrs < 0) != coded)
        failures += not np.array_equal(decode(llrs, 64), bits)
    assert raw_errors > 200 * 15
    assert failures <= 1
