"""The standard receiver's 10 % block error points beside srsRAN's: python -m benchmarks.block_errors

Simulated on a flat channel: TDD, extended prefix, all 6 PRBs in subframes 3, 4, 8 and 9, and DCI format 1A on
two CCEs. The SNR is that of a resource element, and a missed grant is an error.
"""

from typing import Any

import numpy as np

from phy.arrays import complex_normal, from_db
from phy.lte import pdsch
from phy.lte.block_sizes import bits_per_symbol, block_bits
from phy.lte.carrier import PRBS, Carrier
from phy.lte.dci import Grant
from phy.lte.receiver import CellReceiver
from phy.lte.transmitter import CellTransmitter, SubframeContent

SRSRAN_POINT_DB = {5: 1.8, 15: 10.6, 27: 21.4}  # by MCS, with CFI 1
ERROR_RATE = 0.1

_CARRIER, _RNTI, _STEP_DB = Carrier(cell_id=1), 70, 0.25


def run(blocks: int = 2000) -> list[dict[str, Any]]:
    return [
        {
            "cfi": cfi,
            "mcs": mcs,
            "point_db": point_db(mcs, cfi, blocks),
            "srsran_db": srsran if cfi == 1 else None,
        }
        for cfi in (1, 2)
        for mcs, srsran in SRSRAN_POINT_DB.items()
    ]


def point_db(mcs: int, cfi: int, blocks: int) -> float | None:
    """None if the block has more bits than the subframe, as MCS 27's has with CFI 2."""
    grant = _grant(mcs, ndi=0)
    if block_bits(_CARRIER, 4, grant) > bits_per_symbol(grant) * pdsch.element_count(_CARRIER, 4, cfi, grant):
        return None
    snr_db = SRSRAN_POINT_DB[mcs]
    rate = block_error_rate(mcs, snr_db, cfi, blocks)
    step_db = _STEP_DB if rate > ERROR_RATE else -_STEP_DB
    while ((further := block_error_rate(mcs, snr_db + step_db, cfi, blocks)) > ERROR_RATE) == (step_db > 0):
        snr_db, rate = snr_db + step_db, further
    here, there = np.log(np.maximum([rate, further], 1 / blocks) / ERROR_RATE)
    return round(float(snr_db + step_db * here / (here - there)), 2)


def block_error_rate(mcs: int, snr_db: float, cfi: int, blocks: int, seed: int = 1) -> float:
    """Of a receiver that starts with no knowledge. Every block is new, so none gains by HARQ."""
    rng = np.random.default_rng(seed)
    transmitter, receiver = CellTransmitter(_CARRIER), CellReceiver(_CARRIER, [_RNTI])
    gain, size = np.exp(2j * np.pi * rng.random()), block_bits(_CARRIER, 4, _grant(mcs, ndi=0)) // 8
    passed, half_frames = 0, blocks // 2
    for half_frame in range(half_frames):
        payloads = {5 * (half_frame % 2) + subframe: rng.bytes(size) for subframe in (3, 4)}
        contents = {
            subframe: SubframeContent(cfi, [(_grant(mcs, ndi=subframe % 5 - 3), payload)])
            for subframe, payload in payloads.items()
        }
        samples = gain * transmitter.half_frame(half_frame, contents)
        samples += complex_normal(rng, len(samples)) / from_db(snr_db) ** 0.5
        received = receiver.receive(samples.astype(np.complex64), half_frame, first_path=0)
        passed += sum(block.payload == payloads.get(block.subframe, b"") for block in received)
    return 1 - passed / (2 * half_frames)


def _grant(mcs: int, ndi: int) -> Grant:
    return Grant(_RNTI, tuple(range(PRBS)), mcs, ndi=ndi, aggregation_level=2)


def main() -> None:
    print("SNR for 10 % block errors, dB\n CFI  MCS   srsRAN     ours")
    for row in run():
        points = ("-" if row[key] is None else f"{row[key]:.1f}" for key in ("srsran_db", "point_db"))
        print(f"{row['cfi']:4}{row['mcs']:5}" + "".join(f"{point:>9}" for point in points))


if __name__ == "__main__":
    main()
