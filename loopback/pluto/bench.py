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

    Parameters:
        scenario: Gives the stations, their leakage and their faults. Its profile must be `lte`.
        seed: Fixes each Pluto's hidden latencies.
        emulator_uri: The emulator that a Pluto joins when it first streams.

    Examples:
        >>> from loopback.server.emulator import Emulator
        >>> from radios.scenario import load_scenario
        >>> scenario = load_scenario("bench")
        >>> with Emulator(scenario, 0) as emulator, VirtualPlutos(scenario, 0, emulator.uri) as plutos:
        ...     plutos.uris["mbs"].startswith("ip:127.0.0.1:")
        True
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
        join = partial(EmulatorFrontEnd, emulator_uri, scenario=scenario, lead_samples=MIN_LEAD_SAMPLES)
        self._plutos = {name: VirtualPluto(name, scenario, seed, partial(join, name)) for name in names}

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
        """Cause a fault now. For one that repeats exactly, at a set air time, use `pluto.virtual_faults`."""
        if fault not in get_args(FaultKind):
            raise ValueError(f"{fault!r} is not one of {', '.join(get_args(FaultKind))}")
        self._plutos[station].inject(fault)
