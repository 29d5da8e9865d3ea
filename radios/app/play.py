"""--play and --rnti: someone else's cell as the macro, and whose blocks its users count."""

from collections.abc import Sequence

from radios.decoding.played import read_once
from radios.errors import BadInputError
from radios.recordings.inputs import STANDARD_INPUT
from radios.scenario import Scenario, load_scenario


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
        scenario = playing(scenario, path, read_once(path).carrier.cell_id)
    return with_rntis(scenario, rntis)


def refuse_a_payload(scenario: Scenario, flag: str) -> None:
    """If the macro tier carries none."""
    if scenario.macro.play:
        raise BadInputError(f"{flag} cannot go with --play, as a recording has no room for data: give one")
    if scenario.macro.rntis:
        raise BadInputError(f"{flag} cannot go with --rnti, as such a user takes no data: give one")
