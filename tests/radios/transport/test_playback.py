from functools import partial

import numpy as np
import pytest

from phy.arrays import complex_normal
from phy.coding import qam
from radios.transport import (
    PlaybackReceiver,
    Receiver,
    adaptation,
    forecast,
    mapping,
    open_sink,
    open_source,
    search,
)
from radios.transport.mcs import MODULATIONS, PLAIN, Mcs
from radios.transport.modulations import log_likelihoods
from radios.transport.search import McsSearch

STREAMS_DB = np.linspace(27, -2, 10)
MACRO = {"sinr_db": [[16], [22], [27]], "uses": (300, 260), "feedback_every": 2}
SMALL = {"sinr_db": STREAMS_DB}
STRONG = {"sinr_db": STREAMS_DB + 10, "max_qam": 1024}


class Tape:
    """Stands between a link and its receiver, and keeps all that the receiver was given."""

    def __init__(self, link):
        self.live, link.receiver = link.receiver, self
        self.identity, self.coding, self.calls, self.receptions = link.IDENTITY, link.coding, [], []

    def receive(self, *given):
        self.calls.append(given)
        self.receptions.append(self.live.receive(*given))
        return self.receptions[-1]

    def feedback(self, half_frame):
        self.calls.append((half_frame,))
        return self.live.feedback(half_frame)

    def play(self, kind, bias_db=0.0, sink=None, lost=()):
        receiver, receptions = kind(self.identity, sink, coding=self.coding), []
        for half_frame, *heard in self.calls:
            if not heard:
                receiver.feedback(half_frame)
            else:
                symbols = heard[0] * (len(receptions) not in lost)
                receptions.append(receiver.receive(half_frame, symbols, heard[1] * 10 ** (bias_db / 10)))
        return receptions


def record(link, gains_db):
    tape, sinr_db = Tape(link), link.sinr_db
    for gain_db in gains_db:
        link.sinr_db = sinr_db + gain_db
        link.step()
    return tape


def bits(receptions):
    return sum(reception.payload_bits for reception in receptions)


@pytest.fixture
def few_guesses(monkeypatch):
    monkeypatch.setattr(search, "_MOST_GUESSES_A_BLOCK", 25)


@pytest.mark.parametrize("bias_db", [-1.5, 1.0])
@pytest.mark.parametrize("user", [MACRO, SMALL, STRONG])
def test_another_listener_gets_the_file(user, bias_db, make_link, tmp_path, rng):
    (tmp_path / "sent").write_bytes(payload := rng.bytes(3000))
    source, sink = open_source(str(tmp_path / "sent")), open_sink(str(tmp_path / "got"))
    tape = record(make_link(**user, source=source), np.zeros(56))
    assert bits(tape.play(Receiver, bias_db)) == 0
    tape.play(PlaybackReceiver, bias_db, sink)
    source.close()
    sink.close()
    assert (tmp_path / "got").read_bytes() == payload


@pytest.mark.parametrize("user", [MACRO, SMALL])
def test_a_fading_link_plays_back(user, make_link, few_guesses):
    tape = record(make_link(**user), 4 * np.cos(np.arange(70) / 5))
    assert {True, False} == {reception.passed for reception in tape.receptions[20:]}
    assert tape.play(PlaybackReceiver) == tape.receptions
    assert bits(tape.play(PlaybackReceiver, 0.5)) == pytest.approx(bits(tape.receptions), rel=0.05)
    assert bits(tape.play(Receiver, 0.5)) < 0.2 * bits(tape.receptions)


def test_a_listener_that_did_not_follow_fading_is_repeated_without_a_guess(make_link, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(forecast, "_FADES_FROM_DB", np.inf)
        tape = record(make_link(**SMALL), 4 * np.cos(np.arange(70) / 5))
    monkeypatch.setattr(McsSearch, "find", lambda *_: None)
    assert tape.play(partial(PlaybackReceiver, follows_fading=False)) == tape.receptions
    assert tape.play(PlaybackReceiver) != tape.receptions


def test_a_request_that_the_live_user_forgot_is_not_found_either(make_link, few_guesses, monkeypatch):
    monkeypatch.setattr(adaptation, "_MOST_REQUESTS", 2)
    link = make_link([20] * 4)
    tape = Tape(link)
    link.run(24)
    link.sinr_db -= 4
    link.run(10)
    link.feedback_loss = 1.0  # the sender has a request for 16 dB on its way, and hears no more
    link.sinr_db -= 8
    link.run(16)
    link.sinr_db += 8
    assert not any(reception.passed for reception in link.run(2))
    assert tape.play(PlaybackReceiver) == tape.receptions
    monkeypatch.setattr(adaptation.Adaptation, "forgotten", property(lambda _: set(), lambda *_: None), False)
    assert tape.play(PlaybackReceiver)[-1].passed


@pytest.mark.parametrize("lost", [range(40, 42), range(30)], ids=["in the middle", "with the opening"])
def test_counting_goes_on_after_bytes_that_never_come(lost, make_link, few_guesses):
    tape = record(make_link([20] * 8), np.zeros(130))
    live_bits = bits(tape.receptions[45:])
    assert bits(tape.play(PlaybackReceiver, lost=lost)[45:]) == pytest.approx(live_bits, rel=0.01)
    assert bits(tape.play(Receiver, lost=lost)[45:]) < 0.6 * live_bits


@pytest.mark.parametrize("modulations", MODULATIONS.values())
def test_each_layers_modulation_shows_in_its_symbols(modulations, rng):
    widths = np.array(modulations[::-1])
    sinr = np.tile(2.0 ** (widths + 1), (100, 1))
    symbols = qam.modulate(rng.integers(0, 2, 100 * widths.sum()), widths).reshape(sinr.shape)
    noisy = symbols + complex_normal(rng, sinr.shape) / np.sqrt(sinr)
    assert log_likelihoods(noisy, 2 * sinr, modulations).argmax(axis=1).tolist() == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("mcs", "sinr_db"),
    [(Mcs((4, 0, 0, 0), 16), -3), (Mcs((4, 4, 0, 0), 70), 9), (Mcs((4, 4, 4, 4), 127), 26)],
)
def test_a_chance_pass_of_the_crc_is_seen_through(mcs, sinr_db, rng):
    """Such a block is what the systematic bits seemed to say, and has parity bits of its own."""
    slot, sinr = mapping.Slot(0, 0, 35, 4), np.full((35, 4), 10 ** (sinr_db / 10))
    for _ in range(20):
        block = mapping.PassedPdu(mcs, rng.bytes(mcs.pdu_bytes(35, 4)), 1)
        symbols = mapping.modulate(slot, mcs, block.pdu) + complex_normal(rng, sinr.shape) / np.sqrt(sinr)
        llrs = mapping.soft_bits(mcs, symbols, sinr)
        assert mapping.agrees(slot, block, llrs)
        llrs[8 * len(block.pdu) + 24 :] *= rng.choice([-1, 1], len(llrs) - 8 * len(block.pdu) - 24)
        assert not mapping.agrees(slot, block, llrs)


def test_guesses_run_out_where_nothing_can_pass(rng, monkeypatch):
    monkeypatch.setattr(search, "_MOST_SAVED_GUESSES", 100)
    monkeypatch.setattr(search, "_GUESSES_EARNED_A_BLOCK", 5)
    searcher, sinr = McsSearch(PLAIN.modulations), np.full((35, 4), 30.0)
    for half_frame in range(10):
        searcher.note(sinr, foreseen=False)
        assert not searcher.find(
            mapping.Slot(0, half_frame, 35, 4), complex_normal(rng, sinr.shape), sinr, []
        )
    assert searcher.guesses == 100 + 9 * 5
