"""What a small cell's settings alone tell its precoder, before it has heard anyone."""

from dataclasses import replace

import numpy as np

from phy.arrays import ComplexArray, from_db
from phy.numerology import SAMPLE_RATE_HZ, macro_block_energy
from phy.precoding import SCHEMES, Knowledge
from phy.precoding.exposure import nominal_link
from radios.downlinks import DOWNLINKS
from radios.downlinks.base import Downlink
from radios.scenario.model import AirInterface, Macro, Small
from radios.scenario.receivers import choose_receiver
from radios.scenario.theta import choose_streams


def downlink_of(air: AirInterface, macro: Macro) -> Downlink:
    return DOWNLINKS[macro.downlink](air.profile, macro.cell_id, macro.users, macro.max_mcs)


def knowledge_from_settings(air: AirInterface, macro: Macro, small: Small) -> Knowledge:
    """For a lone cell. Its links are stand-ins, and its powers are relative to the noise."""
    link = nominal_link(1.0)
    return Knowledge(
        profile=air.profile,
        allocation=downlink_of(air, macro).allocation,
        to_macro_users=[link] * macro.users,
        to_own_user=link,
        to_other_users=[],
        noise_power=1.0,
        macro_power=1.0,
        block_energy=from_db(small.power_db) * macro_block_energy(air.profile),
        streams=1,
        rng=np.random.default_rng(0),
        strategy=small.strategy,
        receiver=choose_receiver(small.receiver, air.profile),
        leakage_db=small.leakage_db,
        timing_margin_samples=small.timing_margin_samples,
        protected_windows=small.protected_windows,
        flight_samples=[(small.max_flight_ns or 0) * 1e-9 * SAMPLE_RATE_HZ] * macro.users,
        unheard_users=range(macro.users),
        max_echo_samples=small.max_echo_samples,
        max_coupling_db=small.max_coupling_db,
    )


def fixed_precoder(air: AirInterface, macro: Macro, small: Small) -> ComplexArray | None:
    """The precoder that the cell and its user both compute. None if it depends on the channels."""
    if not small.has_fixed_precoder:
        return None
    scheme, known = SCHEMES[small.precoder], knowledge_from_settings(air, macro, small)
    return scheme(replace(known, streams=choose_streams(small, scheme, 1, known.to_own_user, air.profile)))
