"""srsRAN's whole downlinks, with what they carry."""

import json

import numpy as np

from phy.lte.carrier import Carrier
from phy.lte.dci import Grant
from phy.lte.transmitter import SubframeContent

FILES = ["tdd_ext_pci1_sfn100.cf32", "tdd_ext_pci302_sfn516.cf32", "fdd_norm_pci77_sfn40.cf32"]


def load(outside_data, name):
    """The carrier, the RNTIs, [half-frame, sample], and the contents of each half-frame by its number."""
    truth = json.loads((outside_data / "pdsch/expected.json").read_text())["files"][name]
    carrier = Carrier(truth["cell_id"], truth["duplex"], truth["cp"], phich_resource=truth["phich_ng"])
    contents = {}
    for each in truth["subframes"]:
        blocks = [(_grant(grant), bytes.fromhex(grant["payload_hex"])) for grant in each["grants"]]
        ack = each["phich_group0_seq0_ack"]
        content = SubframeContent(each["cfi"], blocks, {(0, 0): bool(ack)} if ack >= 0 else {})
        contents.setdefault(2 * each["sfn"] + each["subframe"] // 5, {})[each["subframe"]] = content
    samples = np.fromfile(outside_data / "pdsch" / name, np.complex64).reshape(-1, 9600)
    return carrier, truth["rntis"], samples, contents


def _grant(fields):
    same = ("rnti", "mcs", "rv", "ndi", "harq_process", "first_cce", "aggregation_level")
    form = fields["dci_format"]
    return Grant(
        prbs=tuple(fields["prbs"]), format=form, tpc=int(form == "1"), **{k: fields[k] for k in same}
    )
