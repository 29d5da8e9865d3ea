import numpy as np

from phy.arrays import complex_normal
from radios.transport import mapping
from radios.transport.mcs import Mcs


def test_uneven_layers_need_the_shuffle_when_a_use_is_as_long_as_a_column(rng):
    """37 uses of 82 bits, at a code rate that the layers bear with 1 % to spare."""
    sinr = np.broadcast_to(10 ** (np.float32([34, 35, 34, 34, 34, 31, 30, 25, 18, 13, 7]) / 10), (37, 11))
    mcs = Mcs((11, 11, 10, 9), 120)

    def failures(shuffled):
        failed = 0
        for half_frame in range(20):
            slot, pdu = mapping.Slot(8, half_frame, 37, 11, shuffled), rng.bytes(mcs.pdu_bytes(37, 11))
            heard = mapping.modulate(slot, mcs, pdu) + complex_normal(rng, sinr.shape) / sinr**0.5
            passed = mapping.decode(slot, mcs, mapping.soft_bits(mcs, heard.astype(np.complex64), sinr))
            failed += passed is None or passed.pdu != pdu
        return failed

    assert failures(True) <= 1
    assert failures(False) >= 15
