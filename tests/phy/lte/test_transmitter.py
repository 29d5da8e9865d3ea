import numpy as np
import pytest

from phy.lte.transmitter import CellTransmitter
from tests.phy.lte import pdsch_vectors


@pytest.mark.parametrize("name", pdsch_vectors.FILES)
def test_it_equals_srsran_given_the_grants(outside_data, name):
    carrier, _, samples, contents = pdsch_vectors.load(outside_data, name)
    transmitter = CellTransmitter(carrier)
    sent = np.array([transmitter.half_frame(number, content) for number, content in contents.items()])
    assert sent.dtype == np.complex64
    assert np.abs(sent - samples).max() < 2e-4
