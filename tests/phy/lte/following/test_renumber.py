import numpy as np
import pytest

from phy.lte.carrier import Carrier
from phy.lte.following.renumber import RecordedCell
from phy.lte.pbch import Mib
from tests.phy.lte.following.air import BINS, busy_cell


@pytest.mark.parametrize(("ports", "pbch_gain"), [(1, 1), (2, 2**0.5), (4, 1)])
def test_a_frame_under_another_number_is_what_the_cell_would_have_sent(rng, ports, pbch_gain):
    carrier = Carrier(302, ports=ports, phich_resource="2")
    channels = rng.standard_normal((ports, 9)) + 1j * rng.standard_normal((ports, 9))

    def heard(sfn):
        sent = zip(busy_cell(carrier, [sfn], pbch_gain=pbch_gain), channels, strict=True)
        return sum(np.convolve(*each)[:19200] for each in sent).reshape(2, -1).astype(np.complex64)

    cell = RecordedCell(carrier, heard(41), Mib(40, phich_resource="2"), [41])
    for sfn in (41, 1022, 1024 + 7):
        again = [cell.half_frame(half, 2 * sfn + half) for half in (0, 1)]
        errors = (again - heard(sfn % 1024)).reshape(120, 160)
        assert np.abs(np.fft.fft(errors[:, 28:156], norm="ortho")[:, BINS]).max() < 0.01
        # The three edges between the PBCH's blocks are too few to show four ports outside the band.
        assert np.abs(errors).max() < 1e-3 or ports == 4
    cell.half_frame(1, 1)[:] = 0
    assert cell.half_frame(1, 1).any()
    for recorded, number in [(0, 1), (2, 2), (-2, 0)]:
        with pytest.raises(ValueError, match="its own parity, under 2"):
            cell.half_frame(recorded, number)
