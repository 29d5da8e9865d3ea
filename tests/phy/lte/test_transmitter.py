from dataclasses import replace

import numpy as np
import pytest

from phy.lte import find_cell
from phy.lte.carrier import Carrier
from phy.lte.dci import Grant
from phy.lte.transmitter import CellTransmitter, SubframeContent
from tests.phy.lte import pdsch_vectors, plain_cell


@pytest.mark.parametrize("name", pdsch_vectors.FILES)
def test_it_equals_srsran_given_the_grants(outside_data, name):
    carrier, _, samples, contents = pdsch_vectors.load(outside_data, name)
    transmitter = CellTransmitter(carrier)
    sent = np.array([transmitter.half_frame(number, content) for number, content in contents.items()])
    assert sent.dtype == np.complex64
    assert np.abs(sent - samples).max() < 2e-4


@pytest.mark.parametrize(
    "carrier",
    [Carrier(200, "fdd", "extended", phich_extended=True), Carrier(41, "tdd", "normal", 1, "2", False, 3, 4)],
)
def test_other_cells_equal_the_plain_form_and_are_found(rng, carrier):
    grant = Grant(0xFFFF, (1, 2), 4, distributed=True, aggregation_level=4)
    contents = {9: SubframeContent(3, [(grant, rng.bytes(15))])}
    transmitter = CellTransmitter(carrier)
    sent, plain = transmitter.half_frame(1, contents), plain_cell.half_frame(carrier, 1, contents)[0]
    assert np.abs(sent - plain)[-1920:].max() < 1e-5
    cell = find_cell(np.concatenate([transmitter.half_frame(number, {}) for number in range(2046, 2050)]))
    assert (cell.sfn, Carrier.of(cell)) == (1023, replace(carrier, ul_dl_config=2, special_subframe_config=5))


GRANT = Grant(70, (0,), 0)


@pytest.mark.parametrize(
    ("subframe", "content", "complaint"),
    [
        (5, SubframeContent(), "has subframes 0 to 4"),
        (2, SubframeContent(), "is uplink"),
        (1, SubframeContent(2), r"must be one of \(1,\)"),
        (3, SubframeContent(1, [], {(2, 0): True}), "2 PHICH groups of 4"),
        (0, SubframeContent(1, [(GRANT, b"abc")]), "carries 16 bits"),
        (0, SubframeContent(1, [(replace(GRANT, prbs=(0, 2)), b"ab")]), "without a gap"),
        (0, SubframeContent(1, [(replace(GRANT, rv=4), b"ab")]), "rv runs from 0 to 3"),
        (0, SubframeContent(1, [(replace(GRANT, first_cce=2), b"ab")]), "not sought at CCE 2"),
        (0, SubframeContent(1, [(GRANT, b"ab"), (replace(GRANT, prbs=(1,)), b"ab")]), "share a CCE"),
        (0, SubframeContent(1, [(GRANT, b"ab"), (replace(GRANT, first_cce=1), b"ab")]), "share a PRB"),
    ],
)
def test_it_says_what_cannot_be_sent(subframe, content, complaint):
    with pytest.raises(ValueError, match=complaint):
        CellTransmitter(Carrier(1)).half_frame(0, {subframe: content})
