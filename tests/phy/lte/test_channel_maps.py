"""The places of the control and data channels, their sizes, and what the grants' bits say."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from phy.coding.scrambling import gold_sequence
from phy.lte import Cell, dci, pcfich, pdcch, pdsch, phich
from phy.lte.block_sizes import bits_per_symbol, block_bits
from phy.lte.carrier import Carrier
from phy.lte.control_region import allowed_cfis
from phy.lte.dci import Grant
from tests.phy.lte import plain_cell
from tests.phy.lte.plain_cell import flat

FDD, TDD = Carrier(1, "fdd", "normal"), Carrier(1)
ALL_PRBS = (0, 1, 2, 3, 4, 5)


def word_of(bits):
    return int("".join(map(str, bits)), 2)


@pytest.mark.parametrize("ports", [1, 2, 4])
@pytest.mark.parametrize("cp", ["normal", "extended"])
def test_every_map_is_the_standards(rng, cp, ports):
    for config, extended in itertools.product(range(8), (False, True)):
        duplex, resource = "tdd" if config < 7 else "fdd", str(rng.choice(["1/6", "1/2", "1", "2"]))
        special = int(rng.integers(8))
        carrier = Carrier(int(rng.integers(504)), duplex, cp, ports, resource, extended, config % 7, special)
        for subframe in filter(carrier.downlink_blocks, range(10)):
            cfi = int(rng.choice(allowed_cfis(carrier, subframe)))
            ours = (
                pcfich.places(carrier),
                phich.places(carrier, subframe),
                pdcch.places(carrier, subframe, cfi),
            )
            plain = plain_cell.control_elements(carrier, subframe, cfi)
            assert [places.ravel().tolist() for places in ours] == [*map(flat, plain)]
            grant = Grant(
                70, tuple(sorted(rng.choice(6, 2, replace=False).tolist())), 0, distributed=extended
            )
            expected = flat(plain_cell.data_elements(carrier, subframe, cfi, grant))
            assert pdsch.places(carrier, subframe, cfi, grant).tolist() == expected


@pytest.mark.parametrize(
    ("cp", "lengths_ts"),
    [
        ("normal", [6592, 19760, 21952, 24144, 26336, 6592, 19760, 21952, 24144, 13168]),
        ("extended", [7680, 20480, 23040, 25600, 7680, 20480, 23040, 12800]),
    ],
)
def test_each_dwpts_has_the_standards_length(cp, lengths_ts):
    for config, length in enumerate(lengths_ts):
        carrier = Carrier(1, cp=cp, special_subframe_config=config)
        assert 16 * (carrier.layout.body_starts[carrier.downlink_blocks(1) - 1] + 128) == length
        assert (pdsch.element_count(carrier, 1, 1, Grant(70, (0,), 0)) == 0) == (length < 8000)


def test_the_control_region_fits_the_pss_and_the_phich():
    assert [allowed_cfis(TDD, subframe) for subframe in range(3)] == [(1, 2, 3), (1,), ()]
    assert allowed_cfis(replace(TDD, ul_dl_config=5), 6) == (1,)
    assert allowed_cfis(replace(FDD, phich_extended=True), 1) == (2, 3)


def test_a_carrier_takes_a_cells_phich_and_refuses_nonsense():
    cell = Cell(7, "fdd", "normal", 0.0, 0, 0, 6, 2, "2", True)
    assert Carrier.of(cell) == Carrier(7, "fdd", "normal", 2, "2", True)
    with pytest.raises(ValueError, match="has 50 PRBs"):
        Carrier.of(replace(cell, prbs=50))
    with pytest.raises(ValueError, match="special_subframe_config must be 0 to 7"):
        Carrier(1, special_subframe_config=8)


@pytest.mark.parametrize("cp", ["normal", "extended"])
def test_all_indicators_of_a_subframe_are_orthogonal(cp):
    carrier, sequences = Carrier(9, "fdd", cp, phich_resource="2"), 8 if cp == "normal" else 4
    sent = np.zeros((16, 72), complex)
    for index, row in enumerate(sent):
        places, symbols = phich.encode(carrier, 3, *divmod(index, sequences), False)
        row[places] = symbols
    assert np.allclose((sent @ sent.conj().T).real, 1.5 * sequences * np.eye(16), atol=1e-5)


def test_an_indicator_is_spread_and_scrambled():
    signs = 1 - 2.0 * gold_sequence(4 * 3 * 512 + 1, 12)
    expected = -(1 + 1j) / 2**0.5 * np.tile([1j, 1j, -1j, -1j], 3) * signs
    assert np.allclose(phich.encode(FDD, 3, 0, 6, True)[1], expected)


def test_the_search_space_follows_the_hash():
    y = 4660
    for subframe in range(10):
        y = 39827 * y % 65537
        expected = (
            [((y + m) % 6, 1) for m in range(6)] + [(2 * ((y + m) % 3), 2) for m in range(3)] + [(0, 4)]
        )
        assert list(pdcch.search_space(FDD, subframe, 3, 4660)) == expected
    assert [pdcch.search_space(FDD, 5, cfi, 0xFFFF) for cfi in (1, 2)] == [(), ((0, 4),)]


def test_a_grants_fields_lie_in_the_standards_order():
    grant = Grant(70, (1, 2, 3, 4, 5), 21, rv=2, ndi=1, harq_process=9, dai=3, tpc=1, distributed=True)
    assert word_of(dci.pack(TDD, grant)) == 0b1_1_10000_10101_1001_1_10_01_11
    assert word_of(dci.pack(FDD, replace(grant, harq_process=5))) == 0b1_1_10000_10101_101_1_10_01_0
    assert [dci.size(carrier, form) for carrier in (FDD, TDD) for form in ("1", "1A")] == [19, 21, 22, 23]
    assert dci.unpack(TDD, "1A", word_of(dci.pack(TDD, grant)), 70, (0, 1)) == grant


@pytest.mark.parametrize(
    "word",
    [0b0_0_00110_00101_000_0_00_00_0, 0b1_0_11111_00101_000_0_00_00_0, 0b1_0_00110_00101_000_0_00_00_1],
    ids=["format 0", "PDCCH order", "padding"],
)
def test_other_messages_are_no_grants(word):
    assert dci.unpack(FDD, "1A", 0b1_0_00110_00101_000_0_00_00_0, 70, (0, 1)) == Grant(70, (0, 1), 5)
    assert dci.unpack(FDD, "1A", word, 70, (0, 1)) is None


def test_block_sizes_are_the_tables(outside_data):
    table = np.loadtxt(outside_data / "pdsch/tbs_1_to_6_prb.csv", int, delimiter=",", skiprows=1)[:, 1:]
    for mcs, count in itertools.product(range(29), range(1, 7)):
        assert (
            block_bits(FDD, 0, Grant(70, ALL_PRBS[:count], mcs))
            == table[mcs - (mcs > 9) - (mcs > 16), count - 1]
        )
    for each in json.loads((outside_data / "pdsch/expected.json").read_text())["files"].values():
        for grant in (grant for subframe in each["subframes"] for grant in subframe["grants"]):
            assert bits_per_symbol(Grant(70, (0,), grant["mcs"])) == grant["bits_per_symbol"]


def test_a_dwpts_and_a_common_rnti_have_their_own_sizes():
    grant = Grant(70, ALL_PRBS, 9)
    assert [block_bits(Carrier(1, special_subframe_config=config), 1, grant) for config in (5, 7)] == [
        616,
        296,
    ]
    for rnti in (0xFFFF, 0xFFFE, 2):
        common = Grant(rnti, ALL_PRBS, 12)
        assert [block_bits(TDD, 1, replace(common, tpc=tpc)) for tpc in (0, 1)] == [440, 680]
        assert bits_per_symbol(common) == 2
