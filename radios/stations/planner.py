"""When a small cell designs a new precoder, and from what. The scheme's upkeep sets its power.

Its user must relearn each new precoder, so one is kept for as long as the channels allow.
"""

from dataclasses import dataclass

import numpy as np

from phy.arrays import ComplexArray, energy, from_db
from phy.numerology import BAND_EDGE_HZ, allocate, macro_block_energy
from phy.precoding import Knowledge, Redesign
from phy.precoding.knowledge import Steps
from phy.precoding.upkeep import MovedLinks
from phy.sync.tracking import Tracker
from phy.waveform.small import EPOCHS
from radios.scenario.model import AirInterface, Macro, Small
from radios.scenario.precoders import resolve_precoder
from radios.scenario.theta import choose_streams
from radios.stations.neighbourhood import Neighbourhood

_LINKS_A_STEP = 6  # a design is spread over half-frames, so that none of them runs late
_FOLLOWABLE_CHANGE = 0.2  # of a precoder's energy: its user tracks a smaller change without training


@dataclass
class Plan:
    precoder: ComplexArray
    epoch: int
    sending_delay: int  # of its blocks after this station's own, in samples
    cells: int
    basis: dict[int, tuple[ComplexArray, float]]  # the responses that it was built on, and their errors
    upkeep: Redesign
    age_half_frames: int = 0

    def has_moved(self, neighbours: Neighbourhood, user: int) -> bool:
        """Whether that user has just sounded, and its channel is no longer the one that was designed for."""
        return user in neighbours.just_heard and neighbours.channels[user].has_moved_from(*self.basis[user])


class Planner:
    def __init__(self, air: AirInterface, macro: Macro, small: Small, cell: int) -> None:
        self.plan: Plan | None = None
        self._profile, self._small, self._cell = air.profile, small, cell
        self._allocation = allocate(air.profile, macro.users)
        self._block_energy = from_db(small.power_db) * macro_block_energy(air.profile)
        self.scheme = resolve_precoder(small.precoder)
        self._design: Steps[None] | None = None
        self._epoch = 0

    def forget(self) -> None:
        """The timing was lost, and with it all that the plan rests on."""
        self.plan = self._design = None

    def update(self, neighbours: Neighbourhood, tracker: Tracker) -> Plan | None:
        """Call once a half-frame while all soundings are fresh. None until a safe plan exists."""
        if self._design is None and (self.plan is None or self._is_outdated(self.plan, neighbours)):
            self._design = self._make_plan(neighbours, tracker)
        if self._design is not None and next(self._design, True):
            self._design = None
        if plan := self.plan:
            moved = _moved_links(plan, neighbours, tracker.clock.half_frames_ahead)
            plan.upkeep.follow(plan.precoder, moved, neighbours.noise_power, len(neighbours.small_users))
            plan.age_half_frames += 1
        return self.plan

    def interrupt(self, neighbours: Neighbourhood) -> None:
        """A sounding is missing. A user that has left may come back with any channel."""
        self._design = None
        if self.plan and not self.plan.basis.keys() <= neighbours.channels.keys():
            self.plan = None

    def _is_outdated(self, plan: Plan, neighbours: Neighbourhood) -> bool:
        if plan.cells != len(neighbours.small_users):
            return True
        replaceable = plan.upkeep.may_be_replaced(plan.age_half_frames)
        return replaceable and any(plan.has_moved(neighbours, user) for user in plan.basis)

    def _make_plan(self, neighbours: Neighbourhood, tracker: Tracker) -> Steps[None]:
        protected = [*neighbours.needed_macro_users, neighbours.own_user]
        others = [user for user in neighbours.small_users if user != neighbours.own_user]
        channels = neighbours.channels
        basis = {user: (channels[user].response, channels[user].error_power) for user in protected}
        # Time the blocks to arrive with the macro's at the macro users.
        sending_delay = neighbours.early_samples
        if not tracker.clock.free_running:
            sending_delay += neighbours.macro_users_late_samples()
        ahead = max(self.scheme.upkeep.hold_half_frames, tracker.clock.half_frames_ahead)
        links = []
        for user in protected + others:
            if user in channels:
                links.append(neighbours.link(user, sending_delay, ahead))
            if len(links) % _LINKS_A_STEP == 0:
                yield
        # Stay inside the band by both the macro's crystal and this radio's, as either may be the true one.
        offset_hz = round(tracker.clock.offset_hz, -3)
        macro_users = len(neighbours.needed_macro_users)
        cells = len(links) - macro_users
        knowledge = Knowledge(
            profile=self._profile,
            allocation=self._allocation,
            to_macro_users=links[:macro_users],
            to_own_user=links[macro_users],
            to_other_users=links[macro_users + 1 :],
            noise_power=neighbours.noise_power,
            macro_power=tracker.macro_power,
            block_energy=self._block_energy,
            streams=choose_streams(self._small, self.scheme, cells, links[macro_users]),
            rng=np.random.default_rng(self._cell),
            strategy=self._small.strategy,
            receiver=self._small.receiver,
            leakage_db=self._small.leakage_db,
            timing_margin_samples=self._small.timing_margin_samples,
            band_hz=(-BAND_EDGE_HZ - min(offset_hz, 0), BAND_EDGE_HZ - max(offset_hz, 0)),
        )
        precoder = yield from self.scheme.in_steps(knowledge)
        plan = Plan(precoder, self._epoch, sending_delay, cells, basis, self.scheme.upkeep(knowledge))
        yield from plan.upkeep.start(precoder)
        self._adopt(plan)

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


def _moved_links(plan: Plan, neighbours: Neighbourhood, half_frames_ahead: int) -> MovedLinks:
    """Each is estimated only when it is asked for, so an upkeep that does not look pays nothing."""
    for user in neighbours.needed_macro_users:
        drifting = user in neighbours.just_heard and neighbours.channels[user].drift_power
        if drifting or plan.has_moved(neighbours, user):
            yield user, neighbours.link(user, plan.sending_delay, half_frames_ahead)
