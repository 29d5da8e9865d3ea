"""A virtual Pluto for each station of a scenario, all on one emulator's air."""

from contextlib import ExitStack
from functools import partial
from typing import Self, get_args

from loopback.pluto.device import VirtualPluto
from loopback.pluto.iiod import IiodServer
from radios.errors import BadInputError
from radios.frontends.emulator import EmulatorFrontEnd
from radios.frontends.emulator.protocol import MIN_LEAD_SAMPLES
from radios.frontends.pluto.delay import FractionalDelay
from radios.frontends.pluto.frontend import require_lte
from radios.scenario import Scenario
from radios.scenario.pluto import FaultKind, parse_faults


class VirtualPlutos:
    """Inside `with`, `uris` gives each station's address, for the stations or any pyadi-iio script.

    The seed fixes each Pluto's hidden latencies.
    """

    def __init__(self, scenario: Scenario, seed: int, emulator_uri: str) -> None:
        require_lte(scenario)
        names = scenario.station_names()
        for fault in parse_faults(scenario.pluto.virtual_faults):
            if fault.station not in names:
                raise BadInputError(
                    f"pluto.virtual_faults names {fault.station}: this scenario has {', '.join(names)}"
                )
        self.uris: dict[str, str] = {}
        self._plutos = {
            name: VirtualPluto(
                name,
                scenario,
                seed,
                partial(EmulatorFrontEnd, emulator_uri, name, scenario, MIN_LEAD_SAMPLES),
            )
            for name in names
        }

    def __enter__(self) -> Self:
        FractionalDelay.load()
        with ExitStack() as servers:
            for name, pluto in self._plutos.items():
                server = IiodServer(pluto)
                servers.callback(server.stop)
                self.uris[name] = server.uri
            self._servers = servers.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for pluto in self._plutos.values():
            pluto.inject("unplug")  # all at once, so that none waits for another
        self._servers.close()

    def inject(self, station: str, fault: FaultKind) -> None:
        """Now. For a fault at a set air time, which repeats exactly, use the key `pluto.virtual_faults`."""
        if fault not in get_args(FaultKind):
            raise ValueError(f"{fault!r} is not one of {', '.join(get_args(FaultKind))}")
        self._plutos[station].inject(fault)
