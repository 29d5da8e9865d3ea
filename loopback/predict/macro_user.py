"""A macro user's SINR and loss at each FFT window, or why they cannot be predicted."""

from typing import Any

import numpy as np

from loopback.attendance import protected_windows
from loopback.predict.doubts import doubt_about_levels, doubt_about_run
from loopback.predict.faults import Faults
from loopback.predict.truth import Truth
from phy.arrays import IntArray, RealArray, power, to_db
from phy.block_model import Signal, macro_precoder, window_spectra
from phy.estimation.delay_profile import tones
from phy.numerology import FRAME_S, PREFIX_SAMPLES, SAMPLE_RATE_HZ, active_subcarriers
from phy.receivers.windows import LATE_WINDOWS, WINDOWS
from radios.scenario.knowledge import downlink_of
from radios.stations.window_losses import UNKNOWN, WindowRange, window_fields

_FADING_SNAPSHOTS = 200


def predict_macro_user(truth: Truth, name: str) -> dict[str, Any]:
    subcarriers = np.array(truth.results[name]["subcarriers"])
    windows = protected_windows(truth.scenario, truth.results[name])
    if truth.scenario.macro.play:
        why = "the recording's own channel and noise are not known"
        return _without_loss(why, np.zeros(len(subcarriers)), windows) | {"predicted_quiet_sinr_db": None}
    if truth.scenario.channel.doppler_hz:
        quiet = _mean_gain(truth, name, subcarriers) / truth.air.traits(name).noise_power
        return _without_loss("the channel fades, and the block model holds it still", quiet, windows)
    first_path = truth.results[name]["timing"]["first_path_samples"]
    own = LATE_WINDOWS + first_path
    spectra = _spectra(truth, name, PREFIX_SAMPLES + first_path - WINDOWS)
    signal, quiet, added = (spectrum[:, subcarriers] for spectrum in spectra)
    quiet_sinr, rise = signal[own] / quiet[own], 1 + added / quiet
    if doubt := doubt_about_run(truth, name) or doubt_about_levels(truth, name, quiet[own], added[own]):
        return _without_loss(doubt, quiet_sinr, windows)
    sinr = {"predicted_sinr_db": listed_db(quiet_sinr / rise[own])}
    if not truth.cells:
        return _without_loss("no small cell sent", quiet_sinr, windows) | sinr
    losses_db = to_db(rise).mean(axis=1)
    return sinr | {
        "predicted_quiet_sinr_db": listed_db(quiet_sinr),
        "predicted_loss_db": float(losses_db[own]),
        **_window_fields(losses_db, windows),
        "prediction_note": None,
    }


def listed_db(ratios: RealArray) -> list[float | None]:
    return [float(to_db(ratio)) if ratio > 0 else None for ratio in ratios]


def _without_loss(why: str, quiet_sinr: RealArray, windows: WindowRange) -> dict[str, Any]:
    return {
        "predicted_sinr_db": None,
        "predicted_quiet_sinr_db": listed_db(quiet_sinr),
        "predicted_loss_db": None,
        **_window_fields(UNKNOWN, windows),
        "prediction_note": why,
    }


def _window_fields(losses_db: RealArray, windows: WindowRange) -> dict[str, Any]:
    return {f"predicted_{field}": value for field, value in window_fields(losses_db, windows).items()}


def _spectra(truth: Truth, name: str, starts: IntArray) -> tuple[RealArray, RealArray, RealArray]:
    """[window, FFT bin]: the macro's signal, all else in a quiet frame, and what the cells add on average."""
    faults = Faults(
        truth.scenario.channel, truth.air, downlink_of(truth.scenario.air, truth.scenario.macro).pilots
    )

    def heard(sender: str, signal: Signal) -> tuple[RealArray, RealArray]:
        """The power of each stream in its own block, and that of everything."""
        link = faults.resampled(sender, name, signal.link)
        own, total = window_spectra(Signal(link, signal.precoder), starts)
        error = faults.sent_error(sender, signal.precoder)
        if error.size:
            total = total + window_spectra(Signal(link, error), starts)[1]
        return own, total + faults.received_error(name, total)

    active = active_subcarriers(truth.scenario.air.profile)
    by_tone, total = heard("mbs", Signal(truth.macro_link(name), macro_precoder(truth.scenario.air.profile)))
    signal, added = np.zeros_like(total), np.zeros_like(total)
    signal[:, active] = by_tone[:, np.arange(len(active)), active]
    for cell in truth.cells:
        for share, sent in truth.signals(cell, name):
            added += share * heard(cell, sent)[1]
    return signal, np.maximum(total - signal, 0) + faults.floor(name, truth.results), added


def _mean_gain(truth: Truth, name: str, subcarriers: IntArray) -> RealArray:
    """Over the frames that the user counted."""
    end_s = truth.true_sample(name) / SAMPLE_RATE_HZ
    times_s = np.linspace(end_s - truth.results[name]["frames"] * FRAME_S, end_s, _FADING_SNAPSHOTS)
    links = [truth.air.link("mbs", name, time_s) for time_s in times_s]
    steering = tones(subcarriers, np.arange(len(links[0].taps)))
    return np.asarray(power(np.array([link.taps for link in links]) @ steering.T).mean(axis=0))
