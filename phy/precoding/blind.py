"""The blind precoder: `bounded` for a cell that knows none of its channels.

On a short channel the best modes hardly depend on the channel. They are band-limited pulses in the part of
the prefix that no protected window reaches, so one design serves every place and never goes stale.
"""

from dataclasses import replace

import numpy as np

from phy.arrays import ComplexArray, from_db
from phy.estimation.delay_profile import SHORT_CHANNEL_DELAY
from phy.numerology import BAND_EDGE_HZ
from phy.precoding.bounded import bounded
from phy.precoding.exposure import NOMINAL_SNR_DB, lone_path
from phy.precoding.knowledge import Knowledge
from phy.precoding.strategies import steady_phases


def blind(knowledge: Knowledge) -> ComplexArray:
    """Bounds the leakage in every protected window for a path of any delay up to `max_echo_samples`.

    Parameters:
        knowledge: Only its limits are used, and none of its links or powers. The path is as strong as
            `max_coupling_db` allows.

    Returns:
        Z, [160, stream], strongest stream first. Any machine computes the same one.

    Examples:
        For windows from 1 sample late to 16 early, its energy lies in samples 1 to 15.

        >>> from phy.precoding import Link
        >>> link, own, rng = Link(np.ones(1)), np.r_[-36:0, 1:37], np.random.default_rng(0)
        >>> known = Knowledge("lte", [own], [], link, [], 1.0, 1.0, 90.0, 32, rng, protected_windows=(-1, 16))
        >>> by_sample = np.sum(abs(blind(known)) ** 2, axis=1)
        >>> round(float(by_sample[1:16].sum() / by_sample.sum()), 2)
        0.99
    """
    link, users = lone_path(1.0, SHORT_CHANNEL_DELAY), len(knowledge.allocation)
    nominal = replace(
        knowledge,
        to_macro_users=[link] * users,
        unheard_users=range(users),
        to_own_user=link,
        to_other_users=[],
        sending_cells=1,
        noise_power=from_db(-NOMINAL_SNR_DB),
        macro_power=1.0,
        receiver="block",
        own_window=SHORT_CHANNEL_DELAY,
        band_hz=(-BAND_EDGE_HZ, BAND_EDGE_HZ),
    )
    # Only its power depends on the other cells, since its user cannot know of them.
    return np.asarray(steady_phases(bounded(nominal)) / np.sqrt(knowledge.cells_at_once))
