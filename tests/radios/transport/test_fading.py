import numpy as np
import pytest

from radios.transport import Receiver, Sender, forecast, policies
from radios.transport.forecast import FadeDetector, Forecast

STREAMS_DB = np.linspace(22, 2, 8)
SCATTER_DB = 3.5 * np.random.default_rng(1).standard_normal(220)
SWELL_DB = 6 * np.sin(2 * np.pi * np.arange(220) / 90)


def goodput_bits(link, gains_db, settling=60):
    bits = []
    for gain_db in gains_db:
        link.sinr_db = STREAMS_DB[None] + gain_db
        reception = link.step()
        bits.append(reception.payload_bits if reception else 0)
    return sum(bits[settling:])


def best_fixed_bits(gains_db, gap_db):
    """Of one rate for all half-frames, chosen in hindsight, with a code that is so far from Shannon's."""
    bits = np.sort(35 * np.log2(1 + 10 ** ((STREAMS_DB + gains_db[:, None] - gap_db) / 10)).sum(axis=1))
    return np.max(bits * np.arange(len(bits), 0, -1))


def test_unforeseeable_fading_costs_no_more_than_it_must(make_link, monkeypatch):
    bits = goodput_bits(make_link(STREAMS_DB), SCATTER_DB)
    assert best_fixed_bits(SCATTER_DB[60:], gap_db=4) < bits < best_fixed_bits(SCATTER_DB[60:], gap_db=2)
    monkeypatch.setattr(forecast, "_FADES_FROM_DB", np.inf)
    assert goodput_bits(make_link(STREAMS_DB), SCATTER_DB) < 0.92 * bits


def test_slow_fading_is_followed(make_link, monkeypatch):
    bits = goodput_bits(make_link(STREAMS_DB), SWELL_DB, settling=80)
    assert bits > best_fixed_bits(SWELL_DB[80:], gap_db=1)
    monkeypatch.setattr(forecast, "_FEWEST_OUTCOMES", np.inf)  # the same distribution, without the trend
    assert goodput_bits(make_link(STREAMS_DB), SWELL_DB, settling=80) < 0.8 * bits


def test_an_overstated_sinr_is_corrected_under_fading(make_link, monkeypatch):
    bits = goodput_bits(make_link(STREAMS_DB, bias_db=4), SCATTER_DB, settling=120)
    assert bits > best_fixed_bits(SCATTER_DB[120:], gap_db=4.5)
    monkeypatch.setattr(policies, "_SURPRISE_STEP_DB", 0)
    assert goodput_bits(make_link(STREAMS_DB, bias_db=4), SCATTER_DB, settling=120) < 0.8 * bits


def test_a_cell_that_takes_turns_is_up_to_speed_at_once_despite_a_wobble(make_link):
    link = make_link(STREAMS_DB, sends=lambda now: now % 8 < 2)
    wobble_db = SCATTER_DB[:112] / 3.5
    bits, in_turns_db = goodput_bits(link, wobble_db, settling=32), wobble_db.reshape(-1, 8)[4:, :2].ravel()
    assert best_fixed_bits(in_turns_db, gap_db=4) < bits < best_fixed_bits(in_turns_db, gap_db=2)


def test_the_aim_is_the_best_outage_rate_of_a_known_distribution(rng):
    levels_db, ahead = 10 + 10 * np.log10(rng.exponential(size=256)), Forecast()
    for time, level_db in enumerate(levels_db):
        ahead.add(time, level_db)

    def throughput(aim):
        return np.log1p(aim / 2) * np.exp(-aim / 10)

    best = throughput(np.linspace(0, 30, 300)).max()
    assert throughput(10 ** (ahead.aim_db(range(8, 12)) / 10)) > 0.97 * best > throughput(10)


@pytest.mark.parametrize(
    ("levels_db", "fading"),
    [
        (15 + SCATTER_DB, True),
        (15 + SWELL_DB, True),
        (15 + SCATTER_DB / 10, False),
        (np.linspace(0, 25, 100), False),
        (np.repeat([20, 8, 20], 50), False),
        (np.r_[15 + SCATTER_DB, np.full(1000, 15)], False),
    ],
)
def test_only_an_sinr_that_keeps_falling_and_recovering_is_fading(levels_db, fading):
    detector = FadeDetector()
    for level_db in levels_db:
        detector.add(level_db)
    assert detector.fading == fading


def test_an_sinr_for_each_symbol_serves_better_than_one_for_each_stream(rng):
    sinr = 10 ** ((STREAMS_DB + np.linspace(5, -15, 35)[:, None]) / 10)

    def bits(stated):
        sender, receiver, total = Sender(0), Receiver(0), 0
        for now in range(40):
            noise = rng.standard_normal((*sinr.shape, 2)) @ [1, 1j] / np.sqrt(2 * sinr)
            total += receiver.receive(now, sender.send(now, *sinr.shape) + noise, stated).payload_bits
            sender.hear(now + 4, receiver.feedback(now + 4))
        return total

    assert bits(sinr) > 1.3 * bits(1 / np.mean(1 / sinr, axis=0)) > 0
