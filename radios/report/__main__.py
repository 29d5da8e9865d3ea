"""`python -m radios.report DIR`"""

from pathlib import Path
from typing import Annotated

import typer

from radios.cli import option, run_command
from radios.errors import BadInputError
from radios.report.build import Report, with_control
from radios.report.folder import merge_folder, write_report
from radios.report.table import print_table

_CONTROL_HELP = "The same run with small.precoder=random, for the isolation."


def main(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds mue0.json, sue0.json, ...")],
    control: Annotated[Path | None, option("DIR", _CONTROL_HELP)] = None,
) -> None:
    """Merge the stations' own files into report.json, sinr.csv and the figures, and print the table."""
    report: Report = merge_folder(folder)
    if control:
        random = merge_folder(control)
        precoder = random["scenario"]["small"]["precoder"] if random.get("scenario") else "random"
        if precoder != "random":
            raise BadInputError(
                f"--control {control} ran with {precoder}: run it with --set small.precoder=random"
            )
        report = with_control(report, random)
    write_report(report, folder)
    print_table(report)
    for problem in report.get("problems", []):
        print(f"Problem: {problem}")


if __name__ == "__main__":
    run_command(main)
