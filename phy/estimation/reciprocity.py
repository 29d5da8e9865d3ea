"""What an uplink says of the downlink, when the two are only correlated."""

import numpy as np

from phy.arrays import from_db
from phy.channels.link import Link
from phy.estimation.delay_profile import path_covariance

_DEEPEST_FADE_DB = 10.0


def expected_downlink(uplink: Link, reciprocity: float, max_gain: float) -> Link:
    """Each path's gain is ρ times the uplink's, plus a share 1 − ρ² of its mean power that is not known.

    One uplink does not show that mean, as it may be in a fade. So the mean is taken to be well above it,
    though not above `max_gain`.
    """
    if reciprocity == 1:
        return uplink
    paths = path_covariance(uplink)
    fade = np.clip(max_gain / (paths.trace().real + 1e-300), 1, from_db(_DEEPEST_FADE_DB))
    errors = (1 - reciprocity**2) * fade * paths
    if uplink.error_covariance is not None:
        errors += reciprocity**2 * uplink.error_covariance
    return Link(reciprocity * uplink.taps, uplink.first_delay, errors)
