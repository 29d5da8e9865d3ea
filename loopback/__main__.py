"""`python -m loopback`"""

import sys
from contextlib import closing
from typing import Annotated, Any

import typer

from loopback.options import FrontEndName, PlutosOption
from radios.app.options import PlayOption, RntiOption
from radios.cli import MAX_SEED, OutOption, ScenarioArgument, SetOption, option, run_command
from radios.errors import BadInputError

_FRAMES_HELP = "10 ms frames to measure. Default: 100; with --send, no limit."
_SEED_HELP = "Fixes the channels and the noise. Default: 0."
_COMPARE_HELP = "Run again with a random precoder, and give the isolation."
_RECORD_HELP = "Keep every station's samples, as SigMF: 31 MB/s a station."
_SEND_HELP = "Send it to MUE 0 and SUE 0, and end when both have it."
_FRONT_END_HELP = "With pluto, the stations drive virtual Plutos. Default: zmq."
_PROCESSES_HELP = "How many the stations share, or each for one a station. Default: one a core."


def main(
    scenario: ScenarioArgument = "paper",
    frames: Annotated[int | None, option("N", _FRAMES_HELP, min=1)] = None,
    seed: Annotated[int | None, option("S", _SEED_HELP, min=0, max=MAX_SEED)] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    compare: Annotated[bool, typer.Option("--compare", help=_COMPARE_HELP)] = False,
    record: Annotated[bool, typer.Option("--record", help=_RECORD_HELP)] = False,
    send: Annotated[str | None, option("FILE", _SEND_HELP)] = None,
    front_end: Annotated[FrontEndName | None, typer.Option(help=_FRONT_END_HELP)] = None,
    processes: Annotated[str | None, option("N", _PROCESSES_HELP)] = None,
    plutos: PlutosOption = None,
    play: PlayOption = None,
    rntis: RntiOption = None,
) -> None:
    """Run a macro cell and its small cells over the emulated air."""
    # Imported here, so that --help is quick and an early Ctrl-C gives no traceback.
    from loopback.launch.launcher import launch
    from radios.app.play import with_play
    from radios.files import fresh_folder
    from radios.progress import ProgressDisplay
    from radios.report.folder import run_settings, wrote_line
    from radios.report.table import print_table
    from radios.scenario.load import find_scenario, load_scenario

    settings, file = load_scenario(scenario, overrides or []), find_scenario(scenario)
    settings = with_play(settings, play, rntis)
    earlier = run_settings(file)
    front_end = _front_end_for(front_end, plutos) or earlier.front_end or "zmq"
    count: Any = int(processes) if processes and processes.isdecimal() else processes  # `launch` checks it
    out = out or fresh_folder(file.stem)
    with closing(ProgressDisplay()) as progress:
        report, error = launch(
            settings,
            frames=earlier.frames if frames is None and send is None else frames,
            seed=(earlier.seed or 0) if seed is None else seed,
            out=out,
            compare=compare,
            record=record,
            send=send,
            front_end=front_end,
            plutos=earlier.plutos if plutos is None and front_end == "pluto" else plutos,
            processes=count,
            show=progress.show,
        )
    if any(user.get("frames") for user in report["mue"] + report["sue"]) or not error:
        print_table(report)
    print(wrote_line(out), file=sys.stderr)
    if error:
        raise error


def _front_end_for(given: FrontEndName | None, plutos: int | None) -> FrontEndName | None:
    """--plutos implies the pluto front end."""
    if plutos is not None and given == "zmq":
        raise BadInputError("--plutos needs the pluto front end: leave out --front-end zmq")
    return given if plutos is None else "pluto"


if __name__ == "__main__":
    run_command(main)
