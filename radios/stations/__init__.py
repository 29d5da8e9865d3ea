"""The stations as pure signal processors: samples in, samples and measurements out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phy import coding
from phy.estimation.sounding import SoundedChannel
from phy.numerology import HALF_FRAME_SAMPLES
from phy.receivers import tones, uplink
from phy.resample import audible_span
from radios.decoding.played import played_cell
from radios.errors import BadInputError
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.scenario import Scenario, load_scenario
from radios.scenario.names import kind_and_id
from radios.stations.base import Station, Status
from radios.stations.macro_base import MacroBase
from radios.stations.macro_user import MacroUser
from radios.stations.small_base import SmallBase
from radios.stations.small_user import LAUNCHED_PATIENCE_FRAMES, SmallUser
from radios.stations.small_warm_up import warm_up_small_cells

__all__ = ["MacroBase", "MacroUser", "SmallBase", "SmallUser", "Station", "Status", "make_station", "warm_up"]
_NUMBERED: dict[str, Callable[..., Station]] = {"mue": MacroUser, "sbs": SmallBase, "sue": SmallUser}


def make_station(
    name: str,
    scenario: Scenario,
    *,
    waits_for_own_cell: bool = True,
    variant: Callable[..., Station] | None = None,
    **given: Any,
) -> Station:
    """The station of that name.

    Parameters:
        name: `mbs`, `mue0`, `sbs0`, `sue0`, ...
        scenario: Its settings. It never reads the [channel] table.
        waits_for_own_cell: If false, a SUE that has not found its cell within 0.8 s counts frames anyway.
        variant: A subclass, in place of a MUE's, SBS's or SUE's usual class.
        given: Its class's own arguments: `lead_samples`, which is the emulator's by default, `frames`, and
            a payload as `sink`, `source` or `sources`. A small cell's one user is 0 in `sources`.

    Returns:
        A station that has yet to hear a sample.

    Examples:
        >>> make_station("sue0", load_scenario("bench"), frames=10).status().state
        'searching'
    """
    if name not in (names := scenario.station_names()):
        raise BadInputError(f"the scenario has no station {name!r}: give one of {', '.join(names)}")
    (kind, index), given = kind_and_id(name), {"lead_samples": DEFAULT_LEAD_SAMPLES} | given
    if kind == "mbs":
        given["played"] = given.get("played") or played_cell(scenario.macro)
        return MacroBase(scenario, **given)
    if kind == "sbs" and "sources" in given:
        given["source"] = given.pop("sources").get(0)
    if kind == "sue" and not waits_for_own_cell:
        given.setdefault("patience_frames", LAUNCHED_PATIENCE_FRAMES)
    return (variant or _NUMBERED[kind])(scenario, index, **given)


def warm_up() -> None:
    """Compile or load every numba kernel. On first use, each would stall a radio for longer than its lead.

    Examples:
        >>> warm_up()
    """
    coding.warm_up()
    warm_up_small_cells()
    tones.warm_up()
    uplink.warm_up()
    response = np.ones(72, complex)
    SoundedChannel("lte", response, 1.0).update(response, 1.0)
    silence = np.zeros(HALF_FRAME_SAMPLES, np.complex64)
    for name in ("bench", "standard"):
        scenario = load_scenario(name, ["macro.users=1", "macro.settle_frames=0"])
        base, user = make_station("mbs", scenario), make_station("mue0", scenario)
        for _ in range(24):  # long enough to lock, to receive and to measure
            audible_span(user.process(base.process(silence)))
