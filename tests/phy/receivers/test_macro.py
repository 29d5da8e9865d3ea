import numpy as np
import pytest

from phy import lte, ofdm
from phy.arrays import complex_normal, power
from phy.estimation.delay_profile import echo_basis
from phy.receivers.macro import MacroReceiver
from phy.waveform.frame import MACRO_PILOT_BLOCKS
from phy.waveform.macro import MacroTransmitter, data_elements
from phy.waveform.pilots import private_pilots


@pytest.mark.parametrize("profile", ["full", "lte"])
def test_a_frame_is_cyclic_ofdm_with_the_standard_broadcast_and_a_silent_uplink(rng, profile):
    transmitter = MacroTransmitter(profile, cell_id=150, macro_users=3)
    for frame in (0, 429):
        halves = [
            transmitter.half_frame(
                number, [complex_normal(rng, transmitter.capacity(number, user)) for user in range(3)]
            )
            for number in (2 * frame, 2 * frame + 1)
        ]
    blocks = np.concatenate(halves).reshape(120, 160)
    grid, reserved = ofdm.demodulate(blocks), lte.reserved_elements(150)
    np.testing.assert_allclose(ofdm.modulate(grid), blocks, atol=1e-5)
    np.testing.assert_allclose(grid[reserved], lte.broadcast_grid(150, 429)[reserved], atol=1e-5)
    assert not blocks[20:36].any()
    assert not reserved.reshape(2, 60, 128)[:, MACRO_PILOT_BLOCKS].any()


def test_a_user_gets_its_own_symbols_through_a_turning_channel(rng):
    transmitter, receiver = MacroTransmitter("full", 1, macro_users=4), MacroReceiver("full", 1, 4, user=2)
    sent = [np.exp(2j * np.pi * rng.random(transmitter.capacity(7, user))) for user in range(4)]
    samples = np.convolve(transmitter.half_frame(7, sent), complex_normal(rng, 33))[:9600]
    samples = samples * np.repeat(np.exp(0.002j * np.arange(60)), 160) + 1e-3 * complex_normal(rng, 9600)
    samples = samples.astype(np.complex64)

    _, noise = receiver.measure(private_pilots("full", 1).responses(samples, 7))
    receiver.follow_noise()
    symbols, sinr = receiver.equalise(samples, 7)
    assert noise.mean() == pytest.approx(1e-6, rel=0.35)
    assert np.median(np.abs(symbols - sent[2])) < 5e-3
    assert np.median(sinr) > 1e6


@pytest.mark.parametrize(("users", "user"), [(1, 0), (3, 1), (5, 4)])
def test_the_receiver_is_a_parabola_smoothed_over_the_subcarriers(rng, users, user):
    receiver, grid = MacroReceiver("lte", 1, users, user), complex_normal(rng, (60, 128))
    responses = 2 + 0.05j * MACRO_PILOT_BLOCKS[:, None] + 0.3 * complex_normal(rng, (6, 72))
    signal, noise = receiver.measure(responses)
    receiver.follow_noise()
    symbols, sinr = receiver.equalise(ofdm.modulate(grid).ravel().astype(np.complex64), 0)

    own, echoes = responses[:, receiver.own], echo_basis(receiver.subcarriers)
    powers = np.vander(np.arange(60.0), 3, increasing=True)
    curves = powers @ np.linalg.inv(np.linalg.qr(powers[MACRO_PILOT_BLOCKS])[1])
    trends, residue, *_ = np.linalg.lstsq(curves[MACRO_PILOT_BLOCKS], own)
    assert noise == pytest.approx(residue / 3, rel=1e-4)
    assert signal == pytest.approx(power(own).mean(axis=0) - noise, rel=1e-4)
    trends, share = trends @ echoes @ echoes.conj().T, echoes.shape[1] / len(echoes)
    trust = np.maximum(1 - share * noise.sum() / power(trends).sum(axis=1), 0)
    blocks, subcarriers = data_elements("lte", 1, users, user, 0)
    columns = np.searchsorted(receiver.subcarriers, subcarriers)
    channel = (curves * trust @ trends)[blocks, columns]
    np.testing.assert_allclose(symbols, grid[blocks, subcarriers] / channel, atol=1e-5)
    np.testing.assert_allclose(
        sinr, power(channel) / noise[columns] / (1 + trust.sum() * share / 6), rtol=1e-4
    )


def test_the_wrong_number_of_symbols_is_refused():
    with pytest.raises(ValueError, match="got 3"):
        MacroTransmitter("lte", 1, macro_users=1).half_frame(0, [np.ones(3)])
