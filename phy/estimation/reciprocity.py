"""What an uplink says of the downlink, when the two are only correlated."""

from phy.channels.link import Link
from phy.estimation.delay_profile import path_covariance

_FADE_ALLOWANCE = 2  # 3 dB more, as too low a guess costs the macro, and too high a one only the cell


def expected_downlink(uplink: Link, reciprocity: float, max_gain: float) -> Link:
    """Each path's gain is ρ times the uplink's, plus a share 1 − ρ² of its mean power that is not known.

    One uplink does not show that mean: a weak one may be from far away, or from close by and in a fade. So the
    mean is taken to lie halfway, in decibels, between the uplink's gain and `max_gain`.
    """
    if reciprocity == 1:
        return uplink
    paths = path_covariance(uplink)
    fade = max(_FADE_ALLOWANCE * (max_gain / (paths.trace().real + 1e-300)) ** 0.5, 1)
    errors = (1 - reciprocity**2) * fade * paths
    if uplink.error_covariance is not None:
        errors += reciprocity**2 * uplink.error_covariance
    return Link(reciprocity * uplink.taps, uplink.first_delay, errors)
