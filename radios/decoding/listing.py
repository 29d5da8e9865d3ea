"""What `radios.decode` prints: JSON Lines, or a table for people."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from phy.arrays import to_db
from phy.lte.block_sizes import block_bits, gives_size
from phy.lte.carrier import Carrier
from radios.decoding.blocks import DecodedBatch, TimedBlock
from radios.decoding.rnti import rnti_name

_SHOWN_BYTES = 18
_ROW = "{:>8}  {:>4}.{}  {:>6}  {:>3}  {:<7}  {:>3}  {:>2}  {:>4}  {:>7}  {}"
_HEADING = _ROW.format(
    "time ms", "SFN", "s", "RNTI", "DCI", "PRBs", "MCS", "rv", "bits", "SINR dB", "payload"
)


class Listing(Protocol):
    def lines(self, batch: DecodedBatch) -> Iterator[str]: ...

    def summary(self) -> Iterator[str]: ...


class JsonListing:
    def lines(self, batch: DecodedBatch) -> Iterator[str]:
        return (json.dumps(_fields(each, batch.carrier)) for each in batch.blocks)

    def summary(self) -> Iterator[str]:
        return iter(())


class TableListing:
    """The cell's line comes again if a TDD configuration turns out otherwise."""

    def __init__(self, rntis: Sequence[int], offset_hz: float) -> None:
        self._offset_hz, self._subframes = offset_hz, 0
        self._carrier: Carrier | None = None
        self._counts: dict[int, Counter[str]] = {rnti: Counter() for rnti in rntis}

    def lines(self, batch: DecodedBatch) -> Iterator[str]:
        if batch.carrier != self._carrier:
            self._carrier = batch.carrier
            yield _cell_line(batch.carrier, self._offset_hz)
        if batch.blocks and not any(self._counts.values()):
            yield _HEADING
        self._subframes += batch.subframes
        for each in batch.blocks:
            fields = _fields(each, batch.carrier)
            bits = fields["size_bits"] if fields["crc_ok"] else 0
            self._counts[fields["rnti"]].update(blocks=1, failed=not fields["crc_ok"], bits=bits)
            yield _row(fields)

    def summary(self) -> Iterator[str]:
        if not any(self._counts.values()):
            return
        yield f"\nin {self._subframes} ms of the cell:"
        for rnti, counts in self._counts.items():
            blocks, failed, rate_kbps = counts["blocks"], counts["failed"], counts["bits"] / self._subframes
            outcome = f"{blocks} block{'s' * (blocks > 1)}, {failed} failed, {rate_kbps:.1f} kbit/s"
            yield f"RNTI {rnti_name(rnti)}: {outcome if blocks else 'no grant'}"


def _fields(timed: TimedBlock, carrier: Carrier) -> dict[str, Any]:
    block, grant = timed.block, timed.block.grant
    sinr = float(block.sinr.mean()) if len(block.sinr) else 0.0
    return {
        "sfn": timed.sfn,
        "subframe": block.subframe,
        "time_s": round(float(timed.time_s), 6),
        "rnti": grant.rnti,
        "dci_format": grant.format,
        "prbs": list(grant.prbs),
        "distributed": grant.distributed,
        "mcs": grant.mcs,
        "rv": grant.rv,
        "ndi": grant.ndi,
        "harq_process": grant.harq_process,
        "size_bits": block_bits(carrier, block.subframe, grant) if gives_size(grant) else None,
        "sinr_db": round(float(to_db(sinr)), 1) if sinr > 0 else None,
        "crc_ok": block.payload is not None,
        "payload_hex": None if block.payload is None else block.payload.hex(),
    }


def _cell_line(carrier: Carrier, offset_hz: float) -> str:
    structure = carrier.duplex.upper()
    if carrier.duplex == "tdd":
        structure += (
            f" configuration {carrier.ul_dl_config} with a DwPTS of {carrier.downlink_blocks(1)} blocks"
        )
    ports = f"{carrier.ports} antenna port{'s' * (carrier.ports > 1)}"
    return f"cell {carrier.cell_id}: {structure}, {carrier.cp} prefix, {ports}, {round(offset_hz):+d} Hz"


def _row(fields: dict[str, Any]) -> str:
    payload = fields["payload_hex"] or "CRC failed"
    return _ROW.format(
        f"{1e3 * fields['time_s']:.1f}",
        fields["sfn"],
        fields["subframe"],
        f"0x{fields['rnti']:04X}",
        fields["dci_format"],
        _ranges(fields["prbs"]) + "d" * fields["distributed"],
        fields["mcs"],
        fields["rv"],
        fields["size_bits"] or "?",
        "?" if fields["sinr_db"] is None else fields["sinr_db"],
        payload[: 2 * _SHOWN_BYTES] + "..." * (len(payload) > 2 * _SHOWN_BYTES),
    )


def _ranges(prbs: list[int]) -> str:
    """
    >>> _ranges([0, 2, 3, 4])
    '0,2-4'
    """
    runs = [
        [prb for _, prb in run] for _, run in itertools.groupby(enumerate(prbs), lambda at: at[1] - at[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
