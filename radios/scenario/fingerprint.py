"""Whether two scenarios would give the same results: a hash of the keys, and of all that they name."""

from contextlib import suppress

from radios.errors import BadInputError
from radios.scenario.channel import names_a_file
from radios.scenario.digest import digest, file_content
from radios.scenario.given import GivenFunction
from radios.scenario.model import Scenario
from radios.scenario.plug_ins import PlugIn, names_a_plug_in
from radios.scenario.theta import table_file


def fingerprint(scenario: Scenario) -> str:
    """A hash that stays the same from process to process, for as long as stored results hold.

    Parameters:
        scenario: Its keys count, the content of the files that it names, and each function's code with the
            values that it uses. A file that a function opens for itself does not.

    Returns:
        64 hexadecimal digits.

    Examples:
        >>> fingerprint(Scenario()) == fingerprint(Scenario(small={"cells": 2}))
        False
    """
    small, channel = scenario.small, scenario.channel
    models = sorted({channel.model, *channel.link_models.values()})
    files = [str(table_file(small.theta_table)), *filter(names_a_file, models)]
    files += [scenario.macro.play] * bool(scenario.macro.play)
    plug_ins = PlugIn("precoder", small.precoder), PlugIn("receiver", small.receiver)
    return digest([scenario.model_dump_json(), *map(file_content, files), *map(_behaviour, plug_ins)])


def _behaviour(plug_in: PlugIn) -> object:
    if isinstance(plug_in.name, GivenFunction):
        return repr(plug_in.name)
    if names_a_plug_in(plug_in.name):
        with suppress(BadInputError):  # `check_plug_ins` says what is wrong with it
            return plug_in.edition(), digest(plug_in.load())
    return None
