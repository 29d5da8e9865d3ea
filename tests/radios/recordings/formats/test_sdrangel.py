import binascii

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.radios.recordings.reading import PAIRS, assert_holds, assert_survives, damages, examples


def sdriq(rate_hz, bits):
    fields = [(rate_hz, 4), (806_000_000, 8), (1_700_000_000_000, 8), (bits, 4), (0, 4)]
    header = b"".join(value.to_bytes(size, "little") for value, size in fields)
    samples = PAIRS.astype("<i2") if bits == 16 else (PAIRS << 12).astype("<i4")
    return header + binascii.crc32(header).to_bytes(4, "little") + samples.tobytes()


@examples
@given(st.integers(1_100_000, 125_000_000), st.sampled_from([16, 24]), st.sampled_from(["a.sdriq", "a.cu8"]))
def test_the_header_is_found_under_any_name(folder, rate_hz, bits, name):
    (folder / name).write_bytes(sdriq(rate_hz, bits))
    assert_holds(folder / name, rate_hz=rate_hz)


def test_a_wrong_checksum_is_a_warning_and_puts_the_rate_in_doubt(tmp_path, caplog):
    (tmp_path / "a.sdriq").write_bytes(b"\1" + sdriq(2_048_000, 16)[1:])
    assert "--sample-rate" in assert_holds(tmp_path / "a.sdriq", rate_hz=pytest.approx(2_048_001)).advice
    assert "wrong checksum" in caplog.text


@examples
@given(damages)
def test_damage(folder, damage):
    assert_survives(folder / "a.sdriq", sdriq(2_400_000, 24)[:96], damage)
