"""One draw with any precoder: each cell gets the `Knowledge` that it would have on the link."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopback.study.draws import Draw, Links
from loopback.study.scoring import macro_powers, score
from loopback.study.setting import Outcome, Setting
from phy.arrays import ComplexArray, RealArray, from_db, power, to_db
from phy.block_model import (
    LinkQuality,
    Signal,
    macro_precoder,
    macro_user_sinr,
    small_user_reception,
    window_spectra,
)
from phy.channels import Link
from phy.estimation.reciprocity import expected_downlink
from phy.numerology import PREFIX_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers, allocate
from phy.precoding import Knowledge, Precoder, Scheme
from phy.precoding.turns import best_rivals, comes_first
from radios.scenario.receivers import choose_receiver


class Sinrs(NamedTuple):
    """What `score` takes, in its order."""

    alone: RealArray
    macro: RealArray
    small: RealArray
    logdet: RealArray


def evaluate(draw: Draw, setting: Setting, precoder: Precoder) -> Outcome:
    precoders = [_design(precoder, setting, knowledge) for knowledge in cell_knowledge(draw, setting)]
    outcome = score(setting, *sinrs(draw, setting, precoders))
    if setting.protected_windows is None:
        return outcome
    first, last = setting.protected_windows
    losses_db = window_losses_db(draw, setting, precoders, range(first, last + 1))
    return outcome._replace(macro_loss_db=float(losses_db.max(axis=1).mean()))


def _design(precoder: Precoder, setting: Setting, knowledge: Knowledge) -> ComplexArray:
    """A fixed precoder is the same in every draw, and designing it again would take half the time."""
    if not (isinstance(precoder, Scheme) and precoder.is_fixed):
        return precoder(knowledge)
    designs = _fixed_designs(setting)
    if knowledge.cells_at_once not in designs:
        designs[knowledge.cells_at_once] = precoder(knowledge)
    return designs[knowledge.cells_at_once]


@lru_cache(maxsize=128)
def _fixed_designs(setting: Setting) -> dict[int, ComplexArray]:
    """By the number of cells that send at once."""
    return {}


def window_losses_db(
    draw: Draw, setting: Setting, precoders: Sequence[ComplexArray], windows: range
) -> RealArray:
    """[macro user, window], for FFT windows that open so many samples early, under a macro of even power."""
    active, slots = active_subcarriers(setting.profile), _time_slots(draw, setting)
    losses_db = []
    for user, own in enumerate(allocate(setting.profile, setting.macro_users)):
        starts = PREFIX_SAMPLES + draw.own_windows[user] - np.array(windows)
        macro = Signal(draw.macro_to_macro.link(user), macro_precoder(setting.profile))
        by_tone, total = window_spectra(macro, starts)
        floor = total[:, own] - by_tone[:, np.searchsorted(active, own), own] + setting.noise_power
        signals = [Signal(draw.small_to_macro.link(cell, user), each) for cell, each in enumerate(precoders)]
        added = np.array([window_spectra(signal, starts)[1][:, own] for signal in signals])
        rises = [1 + added[list(sending)].sum(axis=0) / floor for sending in slots]
        losses_db.append(to_db(rises).mean(axis=(0, 2)))
    return np.array(losses_db)


def sinrs(draw: Draw, setting: Setting, precoders: Sequence[ComplexArray]) -> Sinrs:
    """What every user hears when the cells send through these precoders."""
    slots, profile, noise_power = _time_slots(draw, setting), setting.profile, setting.noise_power

    def macro_sinr(sending: Sequence[int], powers: RealArray | float) -> RealArray:
        sinr = []
        for user, own in enumerate(allocate(profile, setting.macro_users)):
            heard = [Signal(draw.small_to_macro.link(cell, user), precoders[cell]) for cell in sending]
            macro = draw.macro_to_macro.link(user)
            sinr.append(macro_user_sinr(macro, heard, own, profile, noise_power, powers))
        return np.concatenate(sinr)

    def reception(user: int, sending: Sequence[int], powers: RealArray) -> LinkQuality:
        heard = {cell: Signal(draw.small_to_small.link(cell, user), precoders[cell]) for cell in sending}
        macro, own, others = draw.macro_to_small.link(user), heard.pop(user), [*heard.values()]
        return small_user_reception(macro, own, others, setting.small_receiver, profile, noise_power, powers)

    powers = macro_powers(setting, macro_sinr([], 1.0))
    receptions = [reception(user, sending, setting.alpha * powers) for sending in slots for user in sending]
    macro = np.array([macro_sinr(sending, powers) for sending in slots])
    small, logdet = zip(*((each.sinr, each.rate_logdet) for each in receptions), strict=True)
    return Sinrs(macro_sinr([], powers), macro, np.array(small), np.array(logdet))


def _time_slots(draw: Draw, setting: Setting) -> list[list[int]]:
    """The cells that send together, for each of some equal shares of the time."""
    cells = range(setting.cells)
    if not setting.shares_by_reach:
        return [[cell] for cell in cells] if setting.strategy == "tdma" else [list(cells)]
    rivals, turns = _rivals(draw, setting), range(2 * setting.cells)
    slots = [[cell for cell in cells if comes_first(cell, rivals[cell], turn, len(cells))] for turn in turns]
    return slots[:1] if not any(rivals) else slots


def _rivals(draw: Draw, setting: Setting) -> list[set[int]]:
    snrs = power(draw.estimates(setting)[1].taps).sum(axis=-1) / setting.noise_power
    others = [{user: snr for user, snr in enumerate(row) if user != cell} for cell, row in enumerate(snrs)]
    return [best_rivals(snrs[cell, cell], each) for cell, each in enumerate(others)]


def cell_knowledge(draw: Draw, setting: Setting) -> Iterator[Knowledge]:
    """Each cell's view in turn. Its taps are copies, so a plug-in cannot change the draw."""
    to_macro, to_small = draw.estimates(setting)

    def known(links: Links) -> Link:
        covariance = np.diag(links.variances).astype(complex) if setting.training else None
        return Link(links.taps.copy(), links.first_delay, covariance)

    def downlink(uplink: Links) -> Link:
        max_gain = from_db(setting.max_coupling_db) * setting.noise_power
        return expected_downlink(known(uplink), setting.assumed_reciprocity, max_gain)

    rivals = _rivals(draw, setting) if setting.shares_by_reach else None
    for cell in range(setting.cells):
        others = [] if rivals else [user for user in range(setting.cells) if user != cell]
        yield Knowledge(
            profile=setting.profile,
            allocation=allocate(setting.profile, setting.macro_users),
            to_macro_users=[downlink(to_macro[cell, user]) for user in range(setting.macro_users)],
            to_own_user=known(to_small[cell, cell]),
            to_other_users=[known(to_small[cell, user]) for user in others],
            noise_power=setting.noise_power,
            macro_power=setting.alpha * float(draw.macro_levels[cell]),
            block_energy=setting.block_energy,
            streams=setting.streams,
            rng=draw.rng(3, cell),
            strategy=setting.strategy,
            receiver=choose_receiver(setting.receiver, setting.profile),
            leakage_db=setting.leakage_db,
            timing_margin_samples=setting.timing_margin_samples,
            protected_windows=setting.protected_windows,
            own_window=draw.own_windows[0],
            flight_samples=[(setting.max_flight_ns or 0) * 1e-9 * SAMPLE_RATE_HZ] * setting.macro_users,
            max_echo_samples=setting.max_echo_samples,
            max_coupling_db=setting.max_coupling_db,
            sending_cells=setting.cells - len(rivals[cell]) if rivals else None,
        )
