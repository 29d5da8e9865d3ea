"""When a small cell builds a new precoder, and how hard it drives the one it has.

Its user must relearn each new precoder, so one is kept for as long as the channels allow.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from operator import truediv

import numpy as np

from phy.arrays import ComplexArray, energy, from_db
from phy.channels import Link
from phy.numerology import BAND_EDGE_HZ, allocate, macro_block_energy
from phy.precoding import Knowledge
from phy.precoding.bounded import bounded_in_steps, leakage_budgets
from phy.precoding.expectation import leakage_form, tap_covariance
from phy.sync.tracking import Tracker
from phy.waveform.small import EPOCHS
from radios.scenario.model import AirInterface, Macro, Small
from radios.scenario.precoders import resolve_precoder
from radios.scenario.theta import choose_streams
from radios.stations.neighbourhood import Neighbourhood

_LINKS_A_STEP = 6  # a design is spread over half-frames, so that none of them runs late
_FOLLOWABLE_CHANGE = 0.2  # of a precoder's energy: its user tracks a smaller change without training
_BOUNDED_KEPT_HALF_FRAMES = 100  # its power follows the channel in between
_SCALE_SLACK = 0.1


@dataclass
class Plan:
    precoder: ComplexArray
    epoch: int
    sending_delay: int  # of its blocks after this station's own, in samples
    cells: int
    basis: dict[int, tuple[ComplexArray, float]]  # the responses that it was built on, and their errors
    leakage_forms: list[ComplexArray] = field(default_factory=list)  # for `bounded`, one a macro user
    leakages: list[float] = field(default_factory=list)  # through the latest channel that differed
    budgets_over_noise: list[float] = field(default_factory=list)
    power_scale: float = 1.0
    age_half_frames: int = 0

    def has_moved(self, neighbours: Neighbourhood, user: int) -> bool:
        """Judged when the user has just sounded."""
        return user in neighbours.just_heard and neighbours.channels[user].has_moved_from(*self.basis[user])


class Planner:
    def __init__(self, air: AirInterface, macro: Macro, small: Small, cell: int) -> None:
        self.plan: Plan | None = None
        self._profile, self._small, self._cell = air.profile, small, cell
        self._allocation = allocate(air.profile, macro.users)
        self._block_energy = from_db(small.power_db) * macro_block_energy(air.profile)
        self._is_bounded = small.precoder == "bounded"
        self._build = resolve_precoder(small.precoder)
        self._design: Generator[None, None, None] | None = None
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
        if self.plan:
            if self._is_bounded:
                self._limit_leakage(self.plan, neighbours, tracker)
            self.plan.age_half_frames += 1
        return self.plan

    def interrupt(self, neighbours: Neighbourhood) -> None:
        """A sounding is missing. A user that has left may come back with any channel."""
        self._design = None
        if self.plan and not self.plan.basis.keys() <= neighbours.channels.keys():
            self.plan = None

    def _is_outdated(self, plan: Plan, neighbours: Neighbourhood) -> bool:
        if plan.cells != len(neighbours.small_users):
            return True
        if self._is_bounded and plan.age_half_frames < _BOUNDED_KEPT_HALF_FRAMES:
            return False
        if self._is_bounded and 0.5 < plan.power_scale < 2:
            return False
        return any(plan.has_moved(neighbours, user) for user in plan.basis)

    def _make_plan(self, neighbours: Neighbourhood, tracker: Tracker) -> Generator[None, None, None]:
        protected = [*neighbours.macro_users, neighbours.own_user]
        others = [user for user in neighbours.small_users if user != neighbours.own_user]
        basis = {
            user: (neighbours.channels[user].response, neighbours.channels[user].error_power)
            for user in protected
        }
        # Its blocks keep step with the macro's as the macro users see them.
        sending_delay = neighbours.early_samples
        if not tracker.clock.free_running:
            sending_delay += neighbours.macro_users_late_samples()
        ahead = _BOUNDED_KEPT_HALF_FRAMES if self._is_bounded else tracker.clock.half_frames_ahead
        links = []
        for user in protected + others:
            if user in neighbours.channels:
                links.append(neighbours.link(user, sending_delay, ahead))
            if len(links) % _LINKS_A_STEP == 0:
                yield
        # The band is the macro's, and also this radio's own: it cannot tell whose crystal is right.
        offset_hz = round(tracker.clock.offset_hz, -3)
        macro_users = len(self._allocation)
        knowledge = Knowledge(
            profile=self._profile,
            allocation=self._allocation,
            to_macro_users=links[:macro_users],
            to_own_user=links[macro_users],
            to_other_users=links[macro_users + 1 :],
            noise_power=neighbours.noise_power,
            macro_power=tracker.macro_power,
            block_energy=self._block_energy,
            streams=choose_streams(self._small, len(links) - macro_users, links[macro_users]),
            rng=np.random.default_rng(self._cell),
            strategy=self._small.strategy,
            receiver=self._small.receiver,
            leakage_db=self._small.leakage_db,
            timing_margin_samples=self._small.timing_margin_samples,
            band_hz=(-BAND_EDGE_HZ - min(offset_hz, 0), BAND_EDGE_HZ - max(offset_hz, 0)),
        )
        precoder = (yield from bounded_in_steps(knowledge)) if self._is_bounded else self._build(knowledge)
        plan = Plan(precoder, self._epoch, sending_delay, len(links) - macro_users, basis)
        if self._is_bounded:
            yield
            plan.budgets_over_noise = (leakage_budgets(knowledge) / knowledge.noise_power).tolist()
            for link, own in zip(knowledge.to_macro_users, self._allocation, strict=True):
                plan.leakage_forms.append(leakage_form(precoder, link, own, knowledge.timing_margin_samples))
                plan.leakages.append(_leakage(plan.leakage_forms[-1], link))
                yield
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

    def _limit_leakage(self, plan: Plan, neighbours: Neighbourhood, tracker: Tracker) -> None:
        """Scale the power so that the bound holds through the latest estimates, aged to the time of use."""
        for user, form in enumerate(plan.leakage_forms):
            drifting = user in neighbours.just_heard and neighbours.channels[user].drift_power
            if drifting or plan.has_moved(neighbours, user):
                link = neighbours.link(user, plan.sending_delay, tracker.clock.half_frames_ahead)
                plan.leakages[user] = _leakage(form, link)
        share = 1.0 if self._small.strategy == "tdma" else plan.cells / len(neighbours.small_users)
        allowed = share * neighbours.noise_power * min(map(truediv, plan.budgets_over_noise, plan.leakages))
        scale = min(float(allowed), self._block_energy / energy(plan.precoder))
        # The noise estimate alone moves the scale a little, which would only upset the user.
        if abs(scale / plan.power_scale - 1) > _SCALE_SLACK:
            plan.power_scale = scale


def _leakage(form: ComplexArray, link: Link) -> float:
    return max(float(np.sum(form * tap_covariance(link)).real), 1e-30)
