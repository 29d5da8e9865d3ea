"""When the block model does not describe what a macro user met. No doubt looks at the measured loss."""

import numpy as np
import scipy.special

from loopback.attendance import MAX_MISSED_SHARE, any_sent_in, is_cut_short
from loopback.predict.truth import Truth
from phy.arrays import RealArray, from_db, power, to_db
from phy.block_model import Signal, macro_precoder
from phy.channels.link import block_matrix, block_offsets

_TOLERATED_DB = 0.4  # by which something that the model lacks may move the loss
_RESAMPLER_ERROR_DB = -55.0  # of all that a station hears, once a crystal is off
_ROUNDING_ERROR_DB = -125.0  # single precision


def doubt_about_run(truth: Truth, name: str) -> str | None:
    """It must be known what the cells sent, in just the frames that the user measured."""
    user, times = truth.results[name], truth.normal_times(name)
    if not len(times):
        return "it counted no frame with the small cells on"
    if user["missed_half_frames"] > MAX_MISSED_SHARE * len(times):
        return "it kept losing the macro"
    sent = any_sent_in([truth.results[cell] for cell in truth.cells], times).sum()
    if user["loss_db"] is not None and user["loss_half_frames"] < (1 - MAX_MISSED_SHARE) * sent:
        return f"it heard the small cells in only {user['loss_half_frames'] / sent:.0%} of their half-frames"
    for cell in truth.cells:
        if is_cut_short(truth.results[cell], times):
            return f"the run is longer than {cell}'s record of when it sent"
    return None


def doubt_about_levels(truth: Truth, name: str, quiet: RealArray, added: RealArray) -> str | None:
    """The model is linear and exact. `quiet` and `added` are its noise and interference, [subcarrier]."""
    channel, air = truth.scenario.channel, truth.air
    macro = _sample_powers(Signal(truth.macro_link(name), macro_precoder(truth.scenario.air.profile)))
    powers = {cell: _sample_powers(truth.signal(cell, name)) for cell in truth.cells}
    sets = truth.sent_together(name) or {(): 1.0}
    loud = np.array([sum((powers[cell] for cell in cells), macro) for cells in sets])  # [set, sample]
    shares = np.array(list(sets.values()))

    def moves_the_loss(in_quiet: float, in_others: float) -> bool:
        rise = (quiet + added + in_others) / (quiet + in_quiet)
        return bool(abs(to_db(rise / (1 + added / quiet)).mean()) > _TOLERATED_DB)

    if channel.adc_bits:
        full_scale = air.traits(name).full_scale
        clipped = shares @ [_clipped_power(each, full_scale) for each in loud]
        if moves_the_loss(_clipped_power(macro, full_scale), float(clipped)):
            return "its converter clips"
    floor_db = _RESAMPLER_ERROR_DB if any(map(air.clock_ppm, air.names)) else _ROUNDING_ERROR_DB
    in_quiet, in_others = (from_db(floor_db) * each.mean() for each in (macro, shares @ loud))
    matters = moves_the_loss(in_quiet, in_others) or moves_the_loss(0, in_others - in_quiet)
    if matters or in_quiet > quiet.mean():
        return f"its noise is near the emulator's own errors, {-floor_db:.0f} dB under the signals"
    return None


def _sample_powers(signal: Signal) -> RealArray:
    """[160]: the mean power at each place in a received block."""
    arrivals = [block_matrix(signal.link, offset) @ signal.precoder for offset in block_offsets(signal.link)]
    return np.asarray(power(np.hstack(arrivals)).sum(axis=1))


def _clipped_power(powers: RealArray, full_scale: float) -> float:
    """The mean power that is cut from Gaussian samples, at ±`full_scale` in I and in Q."""
    limits = np.minimum(full_scale / np.sqrt(powers / 2 + 1e-300), 30)  # in standard deviations
    density = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.mean(2 * powers * ((1 + limits**2) * scipy.special.ndtr(-limits) - limits * density)))
