"""The options of the four station commands, some of which the launchers share."""

from typing import Annotated

import typer

from radios.cli import option
from radios.decoding.rnti import parse_rnti

_SCENARIO_HELP = "A TOML file, or a name such as bench. Default: a recording's own, else paper."
_RADIO_HELP = (
    "tcp://... or ipc://... is the emulator, ip:... or usb:... a Pluto, and a path or - a recording. "
    "Default: the emulator on this computer."
)
_ID_HELP = "Counts from 0. Default: a recording's own, else 0."
_FRAMES_HELP = "Stop after this many 10 ms frames. Default: run until Ctrl-C."
_RECORD_HELP = "Keep the samples received and sent, as SigMF: 31 MB/s a station."
_STAY_HELP = "Stay on the air when done, until Ctrl-C, as the others may need it."
_TIMEOUT_HELP = "Give up after this long without the emulator or, with --frames, without a counted frame."
PLAY_HELP = "Send this recording of an LTE cell in a loop, as the macro."
RNTI_HELP = "Macro users count this RNTI's block errors, and take no data. Decimal or as 0x46. Repeatable."

StationScenarioArgument = Annotated[str | None, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
RadioOption = Annotated[str | None, option("URI", _RADIO_HELP, "--radio")]
IdOption = Annotated[int | None, option("I", _ID_HELP, "--id", min=0)]
FramesOption = Annotated[int | None, option("N", _FRAMES_HELP, "--frames", min=1)]
RecordOption = Annotated[bool, typer.Option("--record", help=_RECORD_HELP)]
PlotOption = Annotated[bool, typer.Option("--plot", help="Open a window with the SINR and a constellation.")]
StayOption = Annotated[bool, typer.Option("--stay", help=_STAY_HELP)]
TimeoutOption = Annotated[float, option("SECONDS", _TIMEOUT_HELP, "--timeout", min=0.1, max=1e6)]
PlayOption = Annotated[str | None, option("FILE", PLAY_HELP, "--play")]
RntiOption = Annotated[list[int] | None, option("R", RNTI_HELP, "--rnti", parser=parse_rnti)]
