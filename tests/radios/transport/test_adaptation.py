import numpy as np
import pytest

from radios.transport import FEEDBACK_BITS, Receiver, Sender, policies
from radios.transport.feedback import Feedback

BENCH_DB = np.linspace(33, 15, 15)
RAYLEIGH_DB = 10 * np.log10(np.random.default_rng(5).exponential(size=(32, 1)))
MACRO = {"uses": (600, 520), "feedback_every": 2}


def outside_quiet_frames(now):
    return now % 16 >= 2


def shannon_bps(sinr_db, uses):
    return np.log2(1 + 10 ** (np.array(sinr_db, ndmin=2) / 10)).mean(axis=0).sum() * np.mean(uses) * 200


@pytest.mark.parametrize(("mean_db", "share"), [(0, 0.4), (12, 0.68), (25, 0.72)])
def test_a_macro_link_is_near_capacity_after_twenty_half_frames(mean_db, share, make_link):
    link = make_link(RAYLEIGH_DB + mean_db, **MACRO)
    link.run(20)
    goodput_bps, block_error_rate = link.measure(60)
    assert share < goodput_bps / shannon_bps(link.sinr_db, link.uses) < 1
    assert block_error_rate < 0.1


def test_macro_goodput_follows_the_sinr_smoothly(make_link):
    goodputs = []
    for seed, mean_db in enumerate([22.0, 22.2, 22.4, 22.6]):
        link = make_link(RAYLEIGH_DB + mean_db, seed=seed, **MACRO)
        link.run(40)
        goodputs.append(link.measure(200)[0])
    assert np.abs(np.diff(np.log(goodputs)) - 0.01).max() < 0.02


@pytest.mark.parametrize(
    ("sinr_db", "least_bps"),
    [(BENCH_DB, 550e3), ([12, 8, 5, 3], 35e3), ([4, 3], 5e3), ([0, 0], 800), ([40] * 32, 1.4e6)],
)
def test_small_cell_goodput(sinr_db, least_bps, make_link):
    link = make_link(sinr_db, sends=outside_quiet_frames, feedback_every=8, feedback_delay=12)
    link.run(160)
    goodput_bps, block_error_rate = link.measure(320)
    assert least_bps < goodput_bps < shannon_bps(sinr_db, link.uses)
    assert block_error_rate < 0.2


def test_lanes_are_loaded_by_their_sinr(make_link):
    link = make_link([30, 27, 17, 10, 4, -15, -20])
    link.run(40)
    widths = Feedback.unpack(link.receiver.feedback(0)).request.widths(7)
    assert widths.tolist() == sorted(widths, reverse=True)
    assert (len(widths), widths[0], widths[-1]) == (5, 8, 2)


@pytest.mark.parametrize(("gain_db", "least", "most"), [(5, 1.1, 1.25), (-12, 0.93, 1.02)])
def test_1024_qam_pays_on_strong_lanes_and_costs_little_on_weak_ones(gain_db, least, most, make_link):
    goodputs = []
    for max_qam in (256, 1024):
        link = make_link(np.linspace(33, 20, 8) + gain_db, max_qam=max_qam)
        link.run(60)
        goodputs.append(link.measure(100)[0])
    assert least < goodputs[1] / goodputs[0] < most


def test_lanes_out_of_order_cost_little(make_link):
    goodputs = []
    for sinr_db in ([25, 22, 19, 16, 13, 10], [22, 25, 16, 19, 10, 13]):
        link = make_link(sinr_db)
        link.run(40)
        goodputs.append(link.measure(150)[0])
    assert goodputs[1] > 0.93 * goodputs[0]


@pytest.mark.parametrize("bias_db", [-2, 4])
def test_the_outer_loop_corrects_a_biased_sinr(bias_db, make_link, monkeypatch):
    def goodput_bps(bias_db):
        link = make_link(BENCH_DB - 8, bias_db=bias_db)
        link.run(200)
        return link.measure(150)[0]

    unbiased, corrected = goodput_bps(0), goodput_bps(bias_db)
    monkeypatch.setattr(policies, "_MARGIN_RANGE_DB", (0.5, 0.5))
    assert goodput_bps(bias_db) < 0.92 * unbiased
    assert corrected > 0.95 * unbiased


@pytest.mark.parametrize("feedback_delay", [8, 40])
def test_steps_in_sinr_and_in_lanes_are_followed(feedback_delay, make_link):
    link = make_link(BENCH_DB, feedback_delay=feedback_delay, feedback_loss=0.1)
    link.run(100)
    for sinr_db in (BENCH_DB - 12, BENCH_DB[:4], BENCH_DB - 50, BENCH_DB):
        link.sinr_db = sinr_db[None]
        link.run(feedback_delay + 24)
        if sinr_db.max() > 0:
            assert link.measure(80)[0] > 0.6 * shannon_bps(sinr_db, link.uses)


def test_a_cell_that_sends_one_half_frame_in_sixteen(make_link):
    link = make_link(BENCH_DB, sends=lambda now: now % 16 == 3, feedback_every=8)
    link.run(64)
    assert link.measure(480)[0] > 550e3 / 16


def test_every_lane_has_unit_power_and_a_passed_block_is_known(make_link):
    link = make_link([30, 15, 5, -20], uses=(400, 400))
    for _ in range(30):
        reception = link.step()
        assert link.sent.dtype == np.complex64
        assert np.allclose(np.mean(np.abs(link.sent) ** 2, axis=0), 1, atol=0.15)
        assert not reception.passed or np.array_equal(reception.sent_symbols(), link.sent)
    assert reception.passed


def test_filler_and_silence_are_no_block_errors_but_garbage_is(rng):
    receiver = Receiver(1, None)
    noise = rng.standard_normal((38, 4, 2)) @ [1, 1j] / np.sqrt(2)
    assert not receiver.receive(0, Sender(1, None).send(0, 38, 4) + noise / 3, 9.0).first_try
    assert len(receiver.feedback(4)) == FEEDBACK_BITS == 40
    assert not receiver.receive(1, noise / 3, 9.0).first_try
    garbage = receiver.receive(2, noise, 9.0)
    assert (garbage.first_try, garbage.passed, garbage.payload_bits) == (True, False, 0)


def test_a_block_passes_only_for_its_user_and_half_frame(make_link):
    link = make_link([30, 30])
    link.run(30)
    assert link.receiver.receive(100, link.sender.send(100, 38, 2), 1e3).passed
    assert not link.receiver.receive(102, link.sender.send(101, 38, 2), 1e3).passed
    for identity in (link.IDENTITY, link.IDENTITY + 1):
        sender = Sender(identity, None)
        sender.hear(103, link.receiver.feedback(103))
        assert link.receiver.receive(104, sender.send(104, 38, 2), 1e3).passed == (identity == link.IDENTITY)


@pytest.mark.filterwarnings("error")
def test_undefined_symbols_are_erased(make_link):
    link = make_link([20] * 8)
    link.run(30)
    symbols, sinr = link.sender.send(100, 38, 8), np.full((38, 8), 100.0)
    symbols[0, 0], symbols[1, 1], sinr[2, 2], sinr[3, 3], sinr[4, 4] = np.nan, np.inf, np.nan, np.inf, -1
    assert link.receiver.receive(100, symbols, sinr).passed
    assert not link.receiver.receive(101, np.full((38, 8), np.nan + 0j), np.nan).first_try
    assert not link.receiver.receive(102, link.sender.send(102, 0, 8), 1.0).first_try
