"""python -m radios.decode: the transport blocks of a 1.4 MHz LTE cell in a recording."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Annotated

import typer

from radios.cli import importing, option, run_command

with importing():
    from phy.lte.carrier import DWPTS_BLOCKS
    from phy.lte.layout import CELL_IDS, TDD_SUBFRAMES
    from radios.cellsearch.sources import EMULATOR_SCHEMES, PLUTO_SCHEMES, offset_limit_hz
    from radios.decoding.blocks import DecodedBatch, decode_blocks
    from radios.decoding.cell import FoundCell, find_recorded_cell
    from radios.decoding.listing import JsonListing, Listing, TableListing
    from radios.decoding.rnti import parse_rnti, rnti_name
    from radios.errors import BadInputError, RunFailedError
    from radios.progress import ProgressDisplay, warn_above_progress
    from radios.recordings.options import ArrayOption, ChannelOption, FormatOption, SampleRateOption

_SOURCE_HELP = "A file, or - for standard input."
_RNTI_HELP = "Whose blocks to decode, in decimal or as 0x46. 0xFFFF is the system information. Repeatable."
_OFFSET_HELP = "How far from the centre the cell's carrier may lie. Default: anywhere in the samples."
_CELL_HELP = "Which cell, of those that radios.scan --all lists. Default: the first that is found."
_UL_DL_HELP = "A TDD cell's UL/DL configuration. Default: what the samples show."
_SPECIAL_HELP = "A TDD cell's special subframe configuration. Default: what the samples show."
_LAST_SPECIAL = max(map(len, DWPTS_BLOCKS.values())) - 1


def decode(
    source: Annotated[str, typer.Argument(metavar="RECORDING", help=_SOURCE_HELP)],
    rntis: Annotated[list[int], option("R", _RNTI_HELP, "--rnti", parser=parse_rnti)],
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each block.")] = False,
    sample_rate_hz: SampleRateOption = None,
    sample_format: FormatOption = None,
    array: ArrayOption = None,
    channel: ChannelOption = None,
    max_offset_khz: Annotated[float, option("KHZ", _OFFSET_HELP, show_default=False)] = math.inf,
    cell_id: Annotated[int | None, option("N", _CELL_HELP, min=0, max=CELL_IDS - 1)] = None,
    ul_dl_config: Annotated[int | None, option("N", _UL_DL_HELP, min=0, max=len(TDD_SUBFRAMES) - 1)] = None,
    special_subframe_config: Annotated[
        int | None, option("N", _SPECIAL_HELP, min=0, max=_LAST_SPECIAL)
    ] = None,
) -> None:
    """Decode what a 1.4 MHz LTE cell in a recording sends to the given RNTIs."""
    if source.startswith(PLUTO_SCHEMES + EMULATOR_SCHEMES):
        raise BadInputError(
            f"{source} is a radio, and this command reads recordings: make one with a station's --record"
        )
    rntis, limit_hz = list(dict.fromkeys(rntis)), offset_limit_hz(max_offset_khz)
    reading = {"sample_rate_hz": sample_rate_hz, "sample_format": sample_format, "array": array}
    configs = {"ul_dl_config": ul_dl_config, "special_subframe_config": special_subframe_config}
    stated = {name: value for name, value in configs.items() if value is not None}
    with (
        closing(ProgressDisplay(None)) as progress,
        find_recorded_cell(source, progress.show, limit_hz, cell_id, channel, **reading) as found,
    ):
        batches = decode_blocks(found, rntis, stated)
        if sys.stdout.isatty():  # its lines show the progress, and a bar would run through them
            progress.close()
        else:
            batches = _with_progress(batches, found, progress)
        listing = JsonListing() if as_json else TableListing(rntis, found.cell.cfo_hz)
        notes = list(_print_all(batches, listing, found, rntis))
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _with_progress(
    batches: Iterable[DecodedBatch], found: FoundCell, progress: ProgressDisplay
) -> Iterator[DecodedBatch]:
    stream = found.source.stream
    total_s = (stream.sample_count or math.inf) / stream.sample_rate_hz
    for batch in batches:
        progress.show(
            "decode", found.read_s / total_s, f"cell {found.cell.cell_id}, {found.read_s:.1f} s read"
        )
        yield batch


def _print_all(
    batches: Iterable[DecodedBatch], listing: Listing, found: FoundCell, rntis: Sequence[int]
) -> Iterator[str]:
    """Yields the notes for standard error, at the end. Ctrl-C still gives the summary."""
    subframes, locks, granted = 0, 0, set[int]()
    try:
        for batch in batches:
            _print(listing.lines(batch))
            subframes, locks = subframes + batch.subframes, locks + batch.locks
            granted.update(each.block.grant.rnti for each in batch.blocks)
    except KeyboardInterrupt:
        _print(listing.summary())
        raise
    _print(listing.summary())
    cell = f"cell {found.cell.cell_id}"
    if not subframes:
        advice = "it is too weak, or the recording too short"
        raise RunFailedError(
            f"{cell} {found.source.place} has a MIB, but no subframe could be followed: {advice}"
        )
    yield from found.source.notes
    if found.iq_swapped:
        yield "I and Q are swapped, and were swapped back"
    if locks > 1:
        yield f"{cell} was lost and found again {'once' if locks == 2 else f'{locks - 1} times'}"
    if silent := " or ".join(rnti_name(rnti) for rnti in rntis if rnti not in granted):
        yield f"{cell} has no grant of DCI format 1 or 1A for RNTI {silent} in {subframes} ms"


def _print(lines: Iterable[str]) -> None:
    print("".join(f"{line}\n" for line in lines), end="", flush=True)


if __name__ == "__main__":
    warn_above_progress()
    run_command(decode)
