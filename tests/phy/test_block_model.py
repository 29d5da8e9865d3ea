"""The block model against long streams of random symbols, convolved sample by sample."""

import numpy as np
import pytest

from phy.arrays import complex_normal, power, to_db
from phy.block_model import Signal, macro_user_sinr, small_user_reception
from phy.channels import Link
from phy.numerology import active_subcarriers, allocate
from phy.ofdm import demodulate, modulate
from phy.rates import logdet_rate

BLOCKS = 8000
NOISE_POWER = 0.01
ACTIVE = active_subcarriers("lte")


def long_link(rng):
    return Link(complex_normal(rng, 60) / np.sqrt(60), first_delay=-12)


def through(link, blocks):
    stream = np.convolve(blocks.ravel(), link.taps)[: blocks.size]
    return np.roll(stream, link.first_delay).reshape(blocks.shape)


@pytest.fixture(scope="module")
def air():
    rng = np.random.default_rng(5)
    macro, powers = long_link(rng), rng.uniform(0.5, 1.5, 72)
    cells = [Signal(long_link(rng), complex_normal(rng, (160, 3)) * gain) for gain in (0.4, 0.1)]
    grid, symbols = np.zeros((BLOCKS, 128), complex), complex_normal(rng, (2, BLOCKS, 3))
    grid[:, ACTIVE] = complex_normal(rng, (BLOCKS, 72)) * np.sqrt(powers)
    heard = through(macro, modulate(grid)) + np.sqrt(NOISE_POWER) * complex_normal(rng, (BLOCKS, 160))
    heard += sum(through(link, sent @ z.T) for (link, z), sent in zip(cells, symbols, strict=True))
    return macro, powers, cells, grid, symbols[0], heard


def test_a_macro_users_sinr(air):
    macro, powers, cells, grid, _, heard = air
    own = allocate("lte", 2)[1]
    sent, received = grid[:, own], demodulate(heard)[:, own]
    wanted = sent * np.sum(received * sent.conj(), axis=0) / power(sent).sum(axis=0)
    measured = power(wanted).sum(axis=0) / power(received - wanted).sum(axis=0)
    predicted = macro_user_sinr(macro, cells, own, "lte", NOISE_POWER, powers)
    assert np.median(np.abs(to_db(measured / predicted))) < 0.1
    without_cells = macro_user_sinr(macro, [], own, "lte", NOISE_POWER, powers)
    assert np.median(to_db(without_cells / measured)) > 1


@pytest.mark.parametrize("receiver", ["ofdm", "block"])
def test_a_small_cell_users_sinr_and_rate(air, receiver):
    macro, powers, cells, _, symbols, heard = air
    predicted = small_user_reception(macro, cells[0], cells[1:], receiver, "lte", NOISE_POWER, powers)
    kept = heard if receiver == "block" else demodulate(heard)[:, ACTIVE]
    channel = np.linalg.lstsq(symbols, kept)[0]
    rest = kept - symbols @ channel
    measured_rate = logdet_rate(channel.T, rest.T @ rest.conj() / BLOCKS)
    assert predicted.rate_logdet == pytest.approx(measured_rate, rel=0.02)
    errors = power(symbols - kept @ np.linalg.lstsq(kept, symbols)[0]).mean(axis=0)
    np.testing.assert_allclose(predicted.stream_sinr, 1 / errors - 1, rtol=0.08)
    if receiver == "ofdm":
        measured = power(channel).sum(axis=0) / power(rest).mean(axis=0)
        assert np.median(np.abs(to_db(measured / predicted.sinr))) < 0.3
