import json

import numpy as np
import pytest

from phy.receivers.small import BlockReceiver
from radios.app.runner import check_plug_ins
from radios.errors import BadInputError
from radios.scenario import load_scenario
from radios.scenario.receivers import receiver_label, resolve_receiver
from radios.scenario.theta import auto_streams, table_streams


class Wider(BlockReceiver):
    label = "wider"

    def keep(self, blocks, active, known=None):
        return blocks[:, 20:]


def given(receiver, **more):
    return load_scenario("paper", {"small": {"receiver": receiver, **more}})


def observations(scenario, profile="full"):
    return resolve_receiver(scenario.small.receiver, profile).observations(profile)


def test_it_may_be_an_instance_a_module_or_a_file_that_is_then_edited(tmp_path, monkeypatch):
    assert (observations(given(Wider())), receiver_label(given(Wider()).small.receiver)) == (140, "wider")
    assert observations(given("phy.ofdm:demodulate")) == 128
    monkeypatch.chdir(tmp_path)
    for first in (10, 20):
        (tmp_path / "Mine.py").write_text(f"def late(block, first={first}):\n    return list(block[first:])")
        scenario = given("Mine.py:late")
        assert observations(scenario) == 160 - first
    assert scenario.small.receiver == f"{tmp_path.resolve()}/Mine.py:late"
    assert receiver_label(scenario.small.receiver) == "late"


def test_a_second_argument_gets_the_profiles_subcarriers():
    scenario = given(lambda block, active: np.fft.fft(block[32:].astype(np.complex64))[active])
    assert (observations(scenario, "full"), observations(scenario, "lte")) == (128, 72)
    assert not resolve_receiver(scenario.small.receiver, "lte").uses_prefix


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [
        (abs, "is not linear"),
        (lambda block: block.conj(), "is not linear"),
        (lambda block: block + 1, "is not linear"),
        (lambda block: block[abs(block) > 0.5], "is not linear"),
        (lambda block: 0 * block, "keeps nothing"),
        (lambda block: block[:0], "keeps nothing"),
        (lambda block: np.eye(160), r"returned shape \(160, 160\)"),
        (lambda block: None, "returned NoneType"),
        (lambda block: block / abs(block), "NaN"),
        (lambda block: block[:, 16:], r"IndexError.*\(in <lambda>, line \d+\); it gets one block"),
        (lambda: 0, "TypeError"),
        (Wider, "give an instance"),
        ("blok", 'Did you mean "block"'),
        ("absent.py:mine", "there is no file"),
        ("phy.ofdm:mine", r"define mine\(block\)"),
        ("wider()", "pass the function again"),
    ],
)
def test_what_cannot_work_gets_one_line_before_a_run(receiver, cause):
    with pytest.raises(BadInputError, match=cause) as caught:
        check_plug_ins(given(receiver))
    assert "\n" not in str(caught.value)


def test_a_station_needs_only_its_own_plug_ins():
    check_plug_ins(given("wider()", precoder="mine()"), ["mbs", "mue0"])
    check_plug_ins(given("block", precoder="mine()"), ["sue0"])
    with pytest.raises(BadInputError, match="pass the function again"):
        check_plug_ins(given("wider()"), ["sue0"])


def test_blind_keeps_its_own_receiver():
    with pytest.raises(BadInputError, match=r'"wider\(\)" is not allowed with small.precoder = "blind"'):
        given(Wider(), precoder="blind")


def test_auto_streams_are_those_of_its_own_entry_or_of_the_nearest_built_in_receiver(tmp_path):
    def streams(receiver, **more):
        return table_streams(given(receiver, **more).small, 1, "full")

    assert streams(Wider()) == auto_streams(1, "a", "block") != auto_streams(1, "a", "ofdm")
    assert streams(lambda block: block[8:136]) == auto_streams(1, "a", "ofdm")
    assert streams(lambda block: block[:3]) == 3
    table = {"format": 1, "streams": {"logdet": {"wider()": {"a": {1: 5}}}}}
    (tmp_path / "theta.json").write_text(json.dumps(table))
    assert streams(Wider(), theta_table=tmp_path / "theta.json") == 5
