import pytest

from radios.errors import BadInputError
from radios.scenario import Scenario, load_scenario


def advice(key):
    with pytest.raises(BadInputError) as caught:
        load_scenario("paper", {key: 16})
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("air.prefix prefix air.CP macro.cp_length air.cyclic-prefix air.L small.n_cp air.prefx", "L = 32"),
        (
            "air.prefix_samples air.guard_interval ofdm.cp air.cp.length air.cpLength air.prefix_share",
            "L = 32",
        ),
        ("air.fft_size N air.nfft ofdm.fft_len air.subcarriers macro.num_subcarriers", "N = 128"),
        ("air.subcarrier_spacing air.subcarrier_spacing_khz scs", "15 kHz"),
        ("air.sample_rate pluto.sample_rate_hz fs air.sampling_rate air.sample_rat", "1.92 Msps"),
        ("air.bandwidth channel.bandwidth_hz pluto.rf_bandwidth air.bandwith bw", "1.08 MHz"),
        ("air.frame_length air.frame_ms frame.length air.samples_per_frame", "10 ms"),
        ("air.block_samples air.symbol_duration", "160 samples"),
        ("macro.antennas small.num_tx_antennas air.mimo", "one for each"),
        ("macro.n_prb air.resource_blocks", "at 6"),
    ],
)
def test_a_fixed_quantity_is_given_with_its_value(keys, value):
    for key in keys.split():
        message = advice(key)
        assert "fixed" in message, key
        assert value in message, key
        assert "profile" not in message


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("air.profil", "air.profile"),
        ("air.carrier", "air.carrier_hz"),
        ("small.pre", "small.precoder"),
        ("channel.pll_bandwidth", "channel.pll_bandwidth_hz"),
        ("macro.settle_frame", "macro.settle_frames"),
        ("macro.frames", "--frames"),
    ],
)
def test_a_typo_keeps_its_suggestion(key, meant):
    assert meant in advice(key)


def test_no_real_key_with_a_letter_missing_is_called_fixed():
    for table, keys in Scenario().model_dump(exclude={"format"}).items():
        for key in keys:
            for typo in (key[1:], key[:-1], key[:2] + key[3:]):
                assert "fixed" not in advice(f"{table}.{typo}"), typo
