"""The flags of the commands that read a recording. Give them the defaults of `Recording`'s arguments."""

import re
from typing import Annotated

import typer

from radios.cli import option
from radios.recordings.dataset import FORMAT_NAMES

_RATE = re.compile(r"(.*?)\s*([km]?)(?:sps|s/s|hz)?")


def parse_sample_rate(text: str) -> float:
    """Samples a second, from 2400000, 2.4e6, 2.4M, 2400k or "2.4 Msps"."""
    match = _RATE.fullmatch(" ".join(text.lower().split()))
    assert match is not None  # every part of the pattern may be empty
    try:
        return round(float(match[1]) * {"": 1, "k": 1e3, "m": 1e6}[match[2]], 6)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a rate: write it as 2.4e6 or 2.4M") from None


_RATE_HELP = "A recording's rate, as in 2.4e6 or 2.4M. Default: what the file says, or else 1.92M."
_FORMAT_HELP = f"A recording's samples: {FORMAT_NAMES}. Default: what the file or its suffix says."
SampleRateOption = Annotated[
    float | None, option("RATE", _RATE_HELP, "--sample-rate", parser=parse_sample_rate)
]
FormatOption = Annotated[str | None, option("FORMAT", _FORMAT_HELP, "--format")]

_ARRAY_HELP = "Which array, column or member of a container to read, if it has several."
_CHANNEL_HELP = "Which channel of a recording to read, counted from 0. Default: the first."
_SWAP_HELP = "Exchange a recording's I and Q."
_OFFSET_HELP = "Where the cell's carrier lies in a recording, as radios.scan reports it."
ArrayOption = Annotated[str | None, option("NAME", _ARRAY_HELP, "--array")]
ChannelOption = Annotated[int | None, option("N", _CHANNEL_HELP, "--channel", min=0)]
SwapIqOption = Annotated[bool, typer.Option("--swap-iq", help=_SWAP_HELP)]
OffsetOption = Annotated[float, option("KHZ", _OFFSET_HELP, "--offset-khz")]
