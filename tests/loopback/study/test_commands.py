import json

import pytest

from loopback.study import Setting, point
from radios.scenario.theta import auto_streams


def test_point_prints_json_with_intervals(study):
    flags = "--cells 2 --snr-db 10 --streams 3 --alpha 0 --training 0.1 --power-db -3 --strategy B"
    status, out, _ = study(f"point {flags} --trials 5 --seed 4 --workers 1 --json")
    setting = Setting(cells=2, snr_db=10, streams=3, alpha=0, training=0.1, power_db=-3, strategy="b")
    printed, (mean, half) = json.loads(out), point(setting, 5, 4).small_rate_logdet
    assert (status, printed["trials"], printed["small_rate_logdet"]) == (0, 5, mean)
    assert printed["intervals"]["small_rate_logdet"] == [mean - half, mean + half]


def test_point_takes_what_no_flag_sets_from_the_scenario(study):
    status, out, _ = study("point bench --precoder cia --set channel.snr_db=12 --trials 2 --workers 1")
    assert status == 0
    assert "cia (a), block receiver, epa channel" in out
    assert f"θ = {auto_streams(1, 'a', 'block')}, SNR 12 dB" in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("point --cells 0", "cells = 0"),
        ("point --streams 33", "from 1 to 32"),
        ("point --streams many", "streams = 'many'"),
        ("point --snr-db nan", "snr_db = nan"),
        ("point --training 12", "from 0 to 1"),
        ("point --strategy c", "a, b, tdma"),
        ("point --model tdl", '"flat", "rayleigh"'),
        ("point --precoder absent.py:mine", "absent.py"),
        ("point --trials 1", "--trials"),
        ("point --precision 3", "fraction"),
        ("point --scheduler pigeon://127.0.0.1:1", "tcp://HOST:PORT"),
        ("theta --out .", "is a folder"),
    ],
)
def test_bad_input_gets_one_line(study, line, cause):
    status, out, error = study(line)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error


def test_theta_writes_a_table_with_the_best_streams(study, tmp_path):
    status, *_ = study("theta --cells 2 --trials 3 --workers 1 --out mine.json")
    best = auto_streams(2, "a", "ofdm", str(tmp_path / "mine.json"))
    rates = [
        point(Setting(cells=2, streams=streams, macro_power="uniform"), 3).small_rate_logdet.mean
        for streams in (1, best - 1, best, best + 1, 32)
    ]
    assert status == 0
    assert rates[2] >= 0.999 * max(rates) > rates[1]
