import json

import numpy as np
import pytest

from phy.lte import broadcast_grid
from phy.ofdm import modulate
from radios.errors import RunFailedError
from radios.scan import scan

pytestmark = pytest.mark.usefixtures("adi")


def test_scan_finds_a_cell_through_a_pluto(make_rig, capsys):
    rig = make_rig(signal=modulate(np.array([broadcast_grid(88, frame) for frame in range(32)])).ravel())
    scan(rig.uri, as_json=True, scenario="bench")
    assert json.loads(capsys.readouterr().out)["cell_id"] == 88
    assert np.abs(rig.air.antenna).max() < 1e-3


def test_no_cell_names_the_carrier_that_was_searched(make_rig):
    with pytest.raises(RunFailedError, match="no cell within 125 kHz of 915 MHz"):
        scan(make_rig().uri, scenario="bench")
