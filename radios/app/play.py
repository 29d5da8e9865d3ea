"""--play and --rnti: someone else's cell as the macro, and whose blocks its users count."""

import re
from collections.abc import Sequence
from typing import Annotated

import typer

from phy.lte.dci import check_rnti
from radios.cli import option
from radios.errors import BadInputError
from radios.recordings.inputs import STANDARD_INPUT
from radios.scenario import Scenario, load_scenario

PLAY_HELP = "Send this recording of an LTE cell in a loop, as the macro."
RNTI_HELP = "Macro users count this RNTI's block errors, and take no data. Decimal or as 0x46. Repeatable."


def parse_rnti(text: str) -> int:
    """
    >>> parse_rnti("0x46"), parse_rnti("070")
    (70, 70)
    """
    if not re.fullmatch(r"0x[0-9a-f]+|[0-9]+", word := text.strip().lower()):
        raise typer.BadParameter(f"{text!r} is not an RNTI: write it in decimal or as 0x46")
    rnti = int(word, 16 if word.startswith("0x") else 10)
    try:
        check_rnti(rnti)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    return rnti


PlayOption = Annotated[str | None, option("FILE", PLAY_HELP, "--play")]
RntiOption = Annotated[list[int] | None, option("R", RNTI_HELP, "--rnti", parser=parse_rnti)]


def with_rntis(scenario: Scenario, rntis: Sequence[int] | None) -> Scenario:
    """Only a standard downlink has any."""
    if not rntis:
        return scenario
    return load_scenario(scenario, {"macro.downlink": "standard", "macro.rntis": list(dict.fromkeys(rntis))})


def playing(scenario: Scenario, path: str, cell_id: int) -> Scenario:
    """The scenario in which the macro is that recording, and the other stations look for its cell."""
    return load_scenario(scenario, {"macro": {"downlink": "standard", "play": path, "cell_id": cell_id}})


def with_play(scenario: Scenario, path: str | None, rntis: Sequence[int] | None) -> Scenario:
    """For a command that starts several stations. It reads the recording, to learn its cell."""
    if path == STANDARD_INPUT:
        raise BadInputError("--play - is for radios.mbs alone: give a file")
    if path is not None:
        from radios.decoding.played import read_once

        scenario = playing(scenario, path, read_once(path).carrier.cell_id)
    return with_rntis(scenario, rntis)


def refuse_a_payload(scenario: Scenario, flag: str) -> None:
    """If the macro tier carries none."""
    if scenario.macro.play:
        raise BadInputError(f"{flag} cannot go with --play, as a recording has no room for data: give one")
    if scenario.macro.rntis:
        raise BadInputError(f"{flag} cannot go with --rnti, as such a user takes no data: give one")
