import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phy.lte import broadcast_grid, pbch, reserved_elements
from phy.lte.signals import pss, sss
from phy.numerology import active_subcarriers
from phy.ofdm import modulate


@pytest.mark.parametrize("name", ["tdd_ext_pci1_sfn100", "tdd_ext_pci150_sfn428", "fdd_ext_pci1_sfn4"])
def test_frames_equal_srsrans(outside_data, name):
    cell = json.loads((outside_data / "lte/expected.json").read_text())[f"{name}.cf32"]
    options = {
        "duplex": cell["duplex"],
        "ul_dl_config": cell.get("ul_dl_config", 2),
        "phich_resource": cell["phich_ng"],
    }
    grids = np.array([broadcast_grid(cell["cell_id"], cell["sfn"] + frame, **options) for frame in range(4)])
    theirs = np.fromfile(outside_data / f"lte/{name}.cf32", np.complex64)
    assert np.abs(modulate(grids).ravel() - theirs).max() < 2e-4


def test_mib_bits_equal_srsrans(outside_data):
    for cell in json.loads((outside_data / "lte/expected.json").read_text()).values():
        mib = pbch.Mib(cell["sfn"], cell["prbs"], cell["phich_ng"])
        assert "".join(map(str, mib.to_bits())) == cell["mib_bits"]


@settings(derandomize=True, deadline=None)
@given(st.binary(min_size=3, max_size=3))
def test_any_24_bits_are_a_mib_that_gives_them_back_or_an_unknown_bandwidth(content):
    bits = np.unpackbits(np.frombuffer(content, np.uint8))
    mib = pbch.Mib.from_bits(bits)
    if content[0] >> 5 > 5:
        assert mib is None
    else:
        assert np.array_equal(mib.to_bits(), bits)


def test_sync_sequences_tell_all_cells_and_halves_apart():
    sequences = np.concatenate([sss(sector) for sector in range(3)]).reshape(-1, 62)
    assert len(np.unique(sequences, axis=0)) == 2 * 504
    assert np.allclose(pss(1), pss(2).conj(), atol=1e-6)  # roots 29 and 34 add up to 63


@pytest.mark.parametrize("cell_id", [0, 1, 503])
def test_reserved_elements_hold_the_broadcast_and_its_guards(cell_id):
    reserved = reserved_elements(cell_id)
    whole_blocks = [6, 7, 8, 9, 11, 14, 71, 74]
    assert reserved[whole_blocks][:, active_subcarriers("lte")].all()
    crs_blocks = 6 * 4 + 2 * 3 - 2  # of six downlink and two special subframes; two lie within the PBCH
    assert reserved.sum() == 72 * len(whole_blocks) + 12 * crs_blocks
    for frame_number in (0, 1, 1023):
        grid = broadcast_grid(cell_id, frame_number)
        assert grid.dtype == np.complex64
        assert not grid[~reserved].any()


def test_a_grid_is_the_callers_own_and_frame_numbers_wrap():
    broadcast_grid(1, 5)[:] = 0
    assert broadcast_grid(1, 5).any()
    assert np.array_equal(broadcast_grid(1, 5), broadcast_grid(1, 1029))


def test_a_word_that_passes_its_crc_on_too_little_evidence_is_refused():
    symbols = pbch.encode(pbch.Mib(sfn=8), 1, "extended")[0, 2]
    llrs = pbch.soft_bits(symbols[None], np.ones((1, 1, len(symbols))))
    assert pbch.decode_frames(llrs, 1, "extended", 1) == (pbch.Mib(sfn=8), 10)
    llrs[:, 60:] = 0  # still decodes, but 60 bits cannot prove a word of 40
    assert pbch.decode_frames(llrs, 1, "extended", 1) is None


def test_every_frames_pbch_is_that_of_its_own_mib():
    every = pbch.encode_every_frame(150, "extended", pbch.Mib(0))[0]
    for sfn in range(0, 1024, 4):
        np.testing.assert_array_equal(every[sfn : sfn + 4], pbch.encode(pbch.Mib(sfn), 150, "extended")[0])


@pytest.mark.parametrize("ports", [2, 4])
def test_every_frames_pbch_is_the_plain_one_on_each_port(ports):
    every = pbch.encode_every_frame(9, "extended", pbch.Mib(0, phich_resource="1"), ports)
    for sfn in (0, 4, 428, 1020):
        plain = pbch.encode(pbch.Mib(sfn, phich_resource="1"), 9, "extended", ports)
        np.testing.assert_array_equal(every[:, sfn : sfn + 4], plain)
