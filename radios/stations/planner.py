"""When a small cell designs a new precoder, and from what. The scheme's upkeep sets its power.

Its user must relearn each new precoder, so one is kept for as long as the channels allow.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from phy.arrays import ComplexArray, energy, from_db
from phy.channels import Link
from phy.estimation.reciprocity import expected_downlink
from phy.numerology import BAND_EDGE_HZ
from phy.precoding import Knowledge, Redesign
from phy.precoding.exposure import nominal_link
from phy.precoding.knowledge import Steps
from phy.precoding.upkeep import MovedLinks
from phy.sync.tracking import Tracker
from phy.waveform.small import EPOCHS
from radios.scenario.knowledge import fixed_precoder, knowledge_from_settings
from radios.scenario.model import AirInterface, Macro, Small
from radios.scenario.precoders import resolve_precoder
from radios.scenario.theta import choose_streams
from radios.stations.neighbourhood import Neighbourhood
from radios.stations.sharing import make_sharing
from radios.stations.slow_work import InLine, Worker

NO_TRAINING = 0  # the epoch of a precoder that the user knows already, which is what such a user reports
_LINKS_A_STEP = 6  # a design is spread over half-frames, so that none of them runs late
_FOLLOWABLE_CHANGE = 0.2  # of a precoder's energy: its user tracks a smaller change without training


@dataclass
class Plan:
    precoder: ComplexArray
    epoch: int
    sending_delay: int  # of its blocks after this station's own, in samples
    cells: tuple[int, int]  # those that divide the streams, and those that share the leakage
    basis: dict[int, tuple[ComplexArray, float]]  # the responses that it was built on, and their errors
    upkeep: Redesign
    age_half_frames: int = 0
    _scaled: tuple[float, ComplexArray] | None = None

    def scaled_precoder(self) -> ComplexArray:
        """At the power that the upkeep now gives it, laid out as `precode` reads it."""
        if self._scaled is None or self._scaled[0] != self.upkeep.power_scale:
            scale = self.upkeep.power_scale
            self._scaled = scale, np.multiply(self.precoder, scale**0.5, dtype=np.complex64, order="F")
        return self._scaled[1]

    def has_moved(self, neighbours: Neighbourhood, user: int) -> bool:
        """Whether that user has just sounded, and its channel is no longer the one that was designed for."""
        return user in neighbours.just_heard and neighbours.channels[user].has_moved_from(*self.basis[user])


class BasePlanner(ABC):
    def __init__(self, air: AirInterface, macro: Macro, small: Small, cell: int) -> None:
        self.plan: Plan | None = None
        self.scheme = resolve_precoder(small.precoder)
        self.sharing = make_sharing(small, cell)
        self.worker: Worker = InLine()
        self._settings = knowledge_from_settings(air, macro, small)

    def forget(self) -> None:
        """The timing was lost, and with it all that the plan rests on."""
        self.plan = None

    @abstractmethod
    def update(self, neighbours: Neighbourhood, tracker: Tracker) -> Plan | None:
        """Call once a half-frame while all soundings are fresh. None until a safe plan exists."""

    @abstractmethod
    def interrupt(self, neighbours: Neighbourhood) -> None:
        """A sounding is missing."""

    @property
    def _cells(self) -> tuple[int, int]:
        return 1 + len(self.sharing.other_users), self.sharing.sending_cells


class FixedPlanner(BasePlanner):
    """For a precoder that follows from the scenario. Only its power changes, with the cells that send."""

    def __init__(self, air: AirInterface, macro: Macro, small: Small, cell: int, fixed: ComplexArray) -> None:
        super().__init__(air, macro, small, cell)
        self._precoder = fixed

    def update(self, neighbours: Neighbourhood, tracker: Tracker) -> Plan | None:
        self.sharing.follow(neighbours)
        if self.plan is None:
            upkeep = Redesign(self._settings)
            self.plan = Plan(self._precoder, NO_TRAINING, neighbours.early_samples, self._cells, {}, upkeep)
        self.plan.upkeep.power_scale = 1 / self.sharing.sending_cells
        return self.plan

    def interrupt(self, neighbours: Neighbourhood) -> None:
        """The plan rests on no sounding."""


class Planner(BasePlanner):
    """For a precoder that is designed from the soundings."""

    def __init__(self, air: AirInterface, macro: Macro, small: Small, cell: int) -> None:
        super().__init__(air, macro, small, cell)
        self._small, self._cell = small, cell
        self._design: Steps[None] | None = None
        self._sounded: list[int] = []  # the users whose soundings the plan and the design rest on
        self._epoch = 0

    def forget(self) -> None:
        self.plan = self._design = None

    def update(self, neighbours: Neighbourhood, tracker: Tracker) -> Plan | None:
        self.sharing.follow(neighbours)
        sounded = neighbours.needed_users
        if sounded != self._sounded:
            self._sounded, self.plan, self._design = sounded, None, None
        if self._design is None and (self.plan is None or self._is_outdated(self.plan, neighbours)):
            self._design = self._make_plan(neighbours, tracker)
        if self._design is not None and next(self._design, True):
            self._design = None
        if plan := self.plan:
            moved = self._moved_links(plan, neighbours, tracker.clock.half_frames_ahead)
            plan.upkeep.follow(plan.precoder, moved, neighbours.noise_power, self.sharing.sending_cells)
            plan.age_half_frames += 1
        return self.plan

    def interrupt(self, neighbours: Neighbourhood) -> None:
        """A user that has left may come back with any channel."""
        self._design = None
        if self.plan and not self.plan.basis.keys() <= neighbours.channels.keys():
            self.plan = None

    def _is_outdated(self, plan: Plan, neighbours: Neighbourhood) -> bool:
        if plan.cells != self._cells:
            return True
        if plan.upkeep.may_be_replaced(plan.age_half_frames):
            for user in neighbours.just_heard & plan.basis.keys():
                if plan.has_moved(neighbours, user):
                    return True
        return False

    def _make_plan(self, neighbours: Neighbourhood, tracker: Tracker) -> Steps[None]:
        channels, others = neighbours.channels, self.sharing.other_users
        basis = {user: (channels[user].response, channels[user].error_power) for user in self._sounded}
        # Time the blocks to arrive with the macro's at the macro users.
        sending_delay = neighbours.early_samples
        if not tracker.clock.free_running:
            sending_delay += neighbours.macro_users_late_samples()
        ahead = max(self.scheme.upkeep.hold_half_frames, tracker.clock.half_frames_ahead)
        links = {}
        for user in self._sounded + others:
            if user in channels:
                links[user] = self._downlink(neighbours, user, sending_delay, ahead)
            if len(links) % _LINKS_A_STEP == 0:
                yield
        knowledge = self._knowledge(neighbours, tracker, links, [user for user in others if user in links])
        cells = 1 + len(knowledge.to_other_users), knowledge.cells_at_once
        precoder, upkeep = yield from self.worker.run(self._precoder_for(knowledge))
        self._adopt(Plan(precoder, self._epoch, sending_delay, cells, basis, upkeep))

    def _precoder_for(self, knowledge: Knowledge) -> Steps[tuple[ComplexArray, Redesign]]:
        """It touches nothing that the station changes, so any thread may run it."""
        precoder = yield from self.scheme.in_steps(knowledge)
        upkeep = self.scheme.upkeep(knowledge)
        yield from upkeep.start(precoder)
        return precoder, upkeep

    def _knowledge(
        self, neighbours: Neighbourhood, tracker: Tracker, links: dict[int, Link], others: list[int]
    ) -> Knowledge:
        stand_in = nominal_link(neighbours.noise_power, neighbours.early_samples)
        own_link, macro_users = links.get(neighbours.own_user, stand_in), neighbours.wanted_macro_users
        flights = list(self._settings.flight_samples[: len(macro_users)])
        if self._small.max_flight_ns is not None:  # a late sounding shows that its user is further still
            for user in links.keys() & macro_users:
                flights[user] = max(flights[user], neighbours.late_samples(user))
        # Stay inside the band by both the macro's crystal and this radio's, as either may be the true one.
        offset_hz = round(tracker.clock.offset_hz, -3)
        return replace(
            self._settings,
            to_macro_users=[links.get(user, stand_in) for user in macro_users],
            to_own_user=own_link,
            to_other_users=[links[user] for user in others],
            noise_power=neighbours.noise_power,
            macro_power=tracker.macro_power,
            streams=choose_streams(
                self._small, self.scheme, 1 + len(others), own_link, self._settings.profile
            ),
            rng=np.random.default_rng(self._cell),
            band_hz=(-BAND_EDGE_HZ - min(offset_hz, 0), BAND_EDGE_HZ - max(offset_hz, 0)),
            own_window=neighbours.early_samples,
            flight_samples=flights,
            unheard_users=[user for user in macro_users if user not in links],
            sending_cells=self.sharing.sending_cells,
        )

    def _downlink(self, neighbours: Neighbourhood, user: int, sending_delay: int, ahead: int) -> Link:
        link = neighbours.link(user, sending_delay, ahead)
        if user not in neighbours.wanted_macro_users:
            return link
        max_gain = from_db(self._small.max_coupling_db) * neighbours.noise_power
        return expected_downlink(link, self._small.assumed_reciprocity, max_gain)

    def _moved_links(self, plan: Plan, neighbours: Neighbourhood, half_frames_ahead: int) -> MovedLinks:
        """Each is estimated only when it is asked for, so an upkeep that does not look pays nothing."""
        for user in neighbours.needed_macro_users:
            if user in neighbours.just_heard and (
                neighbours.channels[user].drift_power or plan.has_moved(neighbours, user)
            ):
                yield user, self._downlink(neighbours, user, plan.sending_delay, half_frames_ahead)

    def _adopt(self, plan: Plan) -> None:
        old, self.plan = self.plan, plan
        if old and old.precoder.shape == plan.precoder.shape and old.sending_delay == plan.sending_delay:
            # A unitary mix of the streams changes nothing on the air. Take the mix nearest the old one.
            left, _, right = np.linalg.svd(plan.precoder.conj().T @ old.precoder)
            nearest = plan.precoder @ left @ right
            if energy(nearest - old.precoder) < _FOLLOWABLE_CHANGE * energy(nearest):
                plan.precoder = nearest
                return
        plan.epoch = self._epoch = self._epoch % EPOCHS + 1


def make_planner(air: AirInterface, macro: Macro, small: Small, cell: int) -> BasePlanner:
    fixed = fixed_precoder(air, macro, small)
    return Planner(air, macro, small, cell) if fixed is None else FixedPlanner(air, macro, small, cell, fixed)
