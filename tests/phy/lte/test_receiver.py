import numpy as np
import pytest

from phy.lte.carrier import Carrier
from phy.lte.receiver import CellReceiver
from tests.phy.lte import pdsch_vectors


@pytest.mark.parametrize("name", pdsch_vectors.FILES)
def test_it_gets_every_grant_and_block_of_srsrans(outside_data, name):
    carrier, rntis, samples, contents = pdsch_vectors.load(outside_data, name)
    receiver = CellReceiver(carrier, rntis)
    for half_frame, (number, content) in zip(samples, contents.items(), strict=True):
        got = [
            (block.subframe, block.grant, block.payload) for block in receiver.receive(half_frame, number, 0)
        ]
        sent = [(subframe, *block) for subframe, each in content.items() for block in each.blocks]
        assert got == sorted(sent, key=lambda block: (block[0], block[1].first_cce))


def test_it_reads_a_real_cells_system_information(outside_data):
    samples = np.fromfile(outside_data / "lte/signal.1.92M.amar.dat", np.complex64)
    receiver = CellReceiver(Carrier(1, "fdd", "normal", phich_resource="1"), [0xFFFF])
    (block,) = receiver.receive(samples[9600:], 1, 0)
    assert (block.subframe, block.payload.hex()) == (5, "6040040300011a2d4018028180420c800000")
