"""`python -m loopback`"""

import sys
from contextlib import closing
from typing import Annotated, Literal

import typer

from radios.cli import MAX_SEED, OutOption, ScenarioArgument, SetOption, run_command


def main(
    scenario: ScenarioArgument = "paper",
    frames: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="10 ms frames to measure. Default: 100; with --send, no limit."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="S", min=0, max=MAX_SEED, help="Fixes the channels and the noise. Default: 0."),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Run again with a random precoder, and give the isolation.")
    ] = False,
    record: Annotated[
        bool, typer.Option("--record", help="Keep every station's samples, as SigMF: 31 MB/s a station.")
    ] = False,
    send: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Send it to MUE 0 and SUE 0, and end when both have it."),
    ] = None,
    front_end: Annotated[
        Literal["zmq", "pluto"] | None,
        typer.Option(help="With pluto, each station drives a virtual Pluto. Default: zmq."),
    ] = None,
) -> None:
    """Run a macro cell and its small cells, a process for each station, over the emulated air."""
    # Imported here, so that --help is quick and an early Ctrl-C gives no traceback.
    from loopback.launch.launcher import launch
    from loopback.launch.progress import ProgressDisplay
    from radios.files import fresh_folder
    from radios.report.folder import run_settings
    from radios.report.table import print_table
    from radios.scenario.load import find_scenario, load_scenario

    settings, file = load_scenario(scenario, overrides or []), find_scenario(scenario)
    earlier = run_settings(file)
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
            front_end=front_end or earlier.front_end or "zmq",
            show=progress.show,
        )
    if any(user.get("frames") for user in report["mue"] + report["sue"]) or not error:
        print_table(report)
    print(f"Wrote {out / 'report.json'}, sinr.csv and sinr.png", file=sys.stderr)
    if error:
        raise error


if __name__ == "__main__":
    run_command(main)
