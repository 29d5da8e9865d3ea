import pytest
from hypothesis import given
from hypothesis import strategies as st

from radios.recordings.formats.names import rate_in
from tests.radios.recordings.reading import PAIRS, SAMPLES, assert_holds, examples, refusal


@pytest.mark.parametrize(
    ("name", "dtype", "rate_hz"),
    [
        ("gqrx_20240101_120000_1860000000_2400000_fc.raw", "f4", 2.4e6),
        ("gqrx_20240101_120000_806000000_10000000_fc (1).cs16", "i2", 10e6),
        ("g017_868.3M_2048k.cs16", "i2", 2.048e6),
        ("band20_806MHz_2.4Msps.cs8", "i1", 2.4e6),
        ("band20_2400k_806M.cs8", "i1", 2.4e6),
        ("lte_3.84Msps.cs32", "i4", 3.84e6),
        ("HackRF-20240101_120000-1_86GHz-2_400MSps-2MHz.complex16s", "i1", 2.4e6),
        ("a.complex", "f4", 1.92e6),
        ("a.complex32s", "i2", 1.92e6),
        ("BBD_0001.C16", "i2", 1.92e6),
        ("BBD_0001.C8", "i1", 1.92e6),
    ],
)
def test_a_tools_name_gives_the_format_and_the_rate_and_a_flag_wins(tmp_path, name, dtype, rate_hz):
    PAIRS.astype(dtype).tofile(tmp_path / name)
    assert assert_holds(tmp_path / name, rate_hz=rate_hz).notes
    SAMPLES.astype("c16").tofile(tmp_path / name)
    assert not assert_holds(tmp_path / name, rate_hz=5e6, sample_rate_hz=5e6, sample_format="cf64").notes


@pytest.mark.parametrize(
    ("suffix", "dtype", "centre"), [("complex16u", "u1", 2**7), ("complex32u", "u2", 2**15)]
)
def test_unsigned_suffixes_of_urh(tmp_path, suffix, dtype, centre):
    (PAIRS + centre).astype(dtype).tofile(tmp_path / f"a.{suffix}")
    assert_holds(tmp_path / f"a.{suffix}", SAMPLES + 0.5 + 0.5j)


@pytest.mark.parametrize(
    "name",
    [
        *("f1860_s1.92_g0.cu8", "lte_20M.cf32", "run_100k.cf32", "run_2000k.cf32", "lte_20M_1500k.cf32"),
        *("lte_806M_100k.cf32", "lte_1_92Msps.cf32", "lte_1p92Msps.cf32", "from_20Msps_decimated.cf32"),
        *("lte_806M_2400kHz.cf32", "lte_806M_2000kbps.cf32", "20240101_120000_2400000.cf32"),
    ],
)
def test_mere_numbers_are_no_rate(name):
    assert rate_in(name) is None


@examples
@given(st.integers(1, 9999), st.floats(24, 6000), st.integers(200_000, 61_440_000))
def test_the_names_that_gqrx_and_rtl_433_print(index, carrier_mhz, rate_hz):
    assert rate_in(f"gqrx_20240229_235959_{carrier_mhz * 1e6:.0f}_{rate_hz}_fc.raw").value == rate_hz
    printed_khz = f"{rate_hz / 1e3:g}"
    assert rate_in(f"g{index:03}_{carrier_mhz:g}M_{printed_khz}k.cu8").value == pytest.approx(rate_hz, 1e-5)


def test_a_tools_own_name_with_too_low_a_rate_is_blamed(tmp_path):
    SAMPLES.tofile(path := tmp_path / "g001_433.92M_250k.cf32")
    assert "as its rtl_433 name says, 250000 samples a second" in refusal(path)


@pytest.mark.parametrize("side_name", ["BBD_0001.TXT", "BBD_0001.txt"])
def test_a_portapacks_side_file_gives_the_rate(tmp_path, side_name):
    PAIRS.astype("i2").tofile(tmp_path / "BBD_0001.C16")
    (tmp_path / side_name).write_bytes(b"center_frequency=806000000\r\nsample_rate=2500000\r\n")
    assert side_name in assert_holds(tmp_path / "BBD_0001.C16", rate_hz=2.5e6).notes[0]
    assert "give the .C16" in refusal(tmp_path / side_name)
