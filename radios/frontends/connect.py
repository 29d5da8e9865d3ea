"""From a URI to its front end. Each is imported when it is named, so that none needs another's libraries."""

import re
from pathlib import Path
from typing import Literal

from radios.errors import BadInputError
from radios.frontends.base import FrontEnd
from radios.recordings.dataset import ReadOptions
from radios.scenario import Scenario

RadioKind = Literal["emulator", "pluto", "recording"]


def radio_kind(uri: str) -> RadioKind:
    if uri.startswith(("tcp://", "ipc://")):
        return "emulator"
    if uri.startswith(("ip:", "usb:")):
        return "pluto"
    if re.match(r"\w+://|(localhost|\d+(\.\d+){3})(:\d+)?$|$", uri) and not Path(uri).is_file():
        raise BadInputError(
            f"--radio {uri!r} names no radio: give tcp://HOST:PORT for the emulator, "
            "ip:HOST or usb:BUS.PORT.INTERFACE for a Pluto, or the path of a recording"
        )
    return "recording"


def refuse_curve_key(uri: str, curve_key: Path | None) -> None:
    if curve_key is not None:
        raise BadInputError(f"--curve-key is for the emulator, not {uri}: leave it out")


def open_front_end(
    uri: str,
    name: str,
    scenario: Scenario,
    *,
    sample_rate_hz: float | None = None,
    sample_format: str | None = None,
    curve_key: Path | None = None,
    wait_s: float = 30.0,
    listens_first: bool = False,
    needs_leakage: bool = True,
) -> FrontEnd:
    """The first two keywords are a recording's, the next two the emulator's, and the rest a Pluto's."""
    kind = radio_kind(uri)
    if kind != "recording":
        ReadOptions(sample_rate_hz, sample_format).refuse_for_a_radio(uri)
    if kind != "emulator":
        refuse_curve_key(uri, curve_key)
    if kind == "emulator":
        from radios.frontends.emulator import EmulatorFrontEnd

        return EmulatorFrontEnd(uri, name, scenario, curve_key=curve_key, wait_s=wait_s)
    if kind == "pluto":
        from radios.frontends.pluto import PlutoFrontEnd

        return PlutoFrontEnd(uri, name, scenario, listens_first=listens_first, needs_leakage=needs_leakage)
    from radios.frontends.replay import Replay

    return Replay(uri, sample_rate_hz=sample_rate_hz, sample_format=sample_format)
