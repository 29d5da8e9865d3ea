"""The options of the four station commands."""

from pathlib import Path
from typing import Annotated

import typer

StationScenarioArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or paper, bench or pluto. Default: a recording's own, else paper.",
    ),
]
RadioOption = Annotated[
    str | None,
    typer.Option(
        "--radio",
        metavar="URI",
        help="tcp://... or ipc://... is the emulator, ip:... or usb:... a Pluto, and a path a recording. "
        "Default: the emulator on this computer.",
    ),
]
IdOption = Annotated[
    int | None,
    typer.Option("--id", metavar="I", min=0, help="Counts from 0. Default: a recording's own, else 0."),
]
FramesOption = Annotated[
    int | None,
    typer.Option(
        "--frames", metavar="N", min=1, help="Stop after this many 10 ms frames. Default: run until Ctrl-C."
    ),
]
RecordOption = Annotated[
    bool, typer.Option("--record", help="Keep the samples received and sent, as SigMF: 31 MB/s a station.")
]
PlotOption = Annotated[bool, typer.Option("--plot", help="Open a window with the SINR and a constellation.")]
StayOption = Annotated[
    bool, typer.Option("--stay", help="Stay on the air when done, until Ctrl-C, as the others may need it.")
]
CurveKeyOption = Annotated[
    Path | None, typer.Option("--curve-key", metavar="FILE", help="The key file of an emulator that has one.")
]
TimeoutOption = Annotated[
    float,
    typer.Option(
        "--timeout",
        metavar="SECONDS",
        min=0.1,
        max=1e6,
        help="Give up after this long without the emulator or, with --frames, without a counted frame.",
    ),
]
