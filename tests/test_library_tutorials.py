"""Runs the code blocks of docs/library.md as a reader would."""

from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/library.md"


def test_blocks_through_a_precoder(follow):
    silent_db, random_db, cia_db = follow(PAGE, "Send blocks through a precoder")
    assert cia_db == silent_db > random_db + 20


def test_a_plug_in_in_the_study(follow):
    cia_rate, cia_loss_db, rate, loss_db = follow(
        PAGE, "Plug in your own precoder", "Compare it in the study"
    )
    assert rate > cia_rate
    assert loss_db > 0.5 > cia_loss_db


def test_a_plug_in_on_the_link(follow):
    cia_rate, cia_loss_db, rate, loss_db = follow(PAGE, "Plug in your own precoder", "Compare it on the link")
    assert min(cia_rate, rate) > 0.1
    assert loss_db > 0.5 > cia_loss_db


def test_a_plug_in_with_power_control(follow):
    plain_db, controlled_db = follow(PAGE, "Give it power control")
    assert plain_db > 3
    assert controlled_db == 0.3  # 10·log10(1 + 10^−1.2)


def test_a_receiver_of_ones_own(follow):
    ofdm_rate, own_rate, wider_rate, block_rate = follow(PAGE, "Plug in your own receiver")
    assert ofdm_rate == own_rate < wider_rate < block_rate
