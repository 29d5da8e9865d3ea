"""One run of a sweep: a point's stations on one seed, as rows. This is what a worker does."""

from typing import NamedTuple

from radios.cli import describe
from radios.errors import BadInputError, RunFailedError
from radios.files import strict
from radios.report.build import Report, build_report, with_control
from radios.report.captions import caveats
from radios.report.rows import Row, user_rows
from radios.scenario import Scenario, load_scenario
from radios.scenario.names import is_user


class Conditions(NamedTuple):
    scenario: Scenario
    frames: int
    plutos: int | None  # virtual ones; with None, the stations are on the emulator itself


class Measurement(NamedTuple):
    """Called in a worker, it gives a row for each user, or else the cause of its failure."""

    conditions: Conditions
    seed: int
    compare: bool

    def __call__(self) -> list[Row] | str:
        try:
            return self._rows()
        except (BadInputError, RunFailedError) as error:
            return describe(error)
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {describe(error)}"

    def _rows(self) -> list[Row]:
        scenario, frames, plutos = self.conditions
        run = _on_plutos if plutos else _on_the_emulator
        report = run(self.conditions, self.seed)
        if self.compare and scenario.small.cells:
            random = load_scenario(scenario, {"small.precoder": "random"})
            report = with_control(report, run(Conditions(random, frames, plutos), self.seed))
        ending = {"notes": "; ".join(caveats(report | {"problems": []})) or None}
        ending["failure"] = next(iter(report["problems"]), None)
        return [row | ending for row in user_rows(report)]


def _on_the_emulator(conditions: Conditions, seed: int) -> Report:
    """In this process, which gives the same samples as a launched run."""
    from loopback.launch.supervisor import PATIENCE_AIR_S
    from loopback.network import Network
    from phy.numerology import FRAME_S

    scenario, frames, _ = conditions
    network = Network(scenario, seed, frames)
    results = network.run(limit_s=PATIENCE_AIR_S + (scenario.macro.settle_frames + 2 * frames) * FRAME_S)
    problems = [
        f"{name} counted {results[name]['frames']} of {frames} frames in {network.air.time_s:.1f} s of air, "
        f"and was still {station.status().state}"
        for name, station in network.stations.items()
        if is_user(name) and not station.done
    ]
    return strict(build_report(results, scenario=scenario.model_dump(mode="json"), problems=problems))


def _on_plutos(conditions: Conditions, seed: int) -> Report:
    from loopback.launch.launcher import launch

    return launch(conditions.scenario, frames=conditions.frames, seed=seed, plutos=conditions.plutos)[0]
