"""After a run: the SINR that the block model gives for the true channels and the precoders that were used."""

from typing import Any

import numpy as np

from loopback.air import Air
from phy.arrays import RealArray, power, to_db
from phy.block_model import Signal, macro_user_sinr, small_user_reception
from phy.channels import Link
from phy.estimation.delay_profile import tones
from phy.numerology import FRAME_S, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ, allocate
from radios.scenario import Scenario

_SHIFT_REACH_SAMPLES = 24
_FADING_SNAPSHOTS = 200

Results = dict[str, dict[str, Any]]


def predict(scenario: Scenario, seed: int, results: Results) -> Results:
    """Each user's `predicted_*` fields, by name, from the results of stations that all started with the air.

    Timing is each station's own, so its errors are in the prediction. Crystals and impairments are not.
    Under Doppler the precoder keeps changing, and only the quiet SINR is predicted.
    """
    truth = _Truth(scenario, seed, results)
    predictions: Results = {}
    for user, subcarriers in enumerate(allocate(scenario.air.profile, scenario.macro.users)):
        if truth.knows(name := f"mue{user}"):
            predictions[name] = _macro_user(truth, name, subcarriers)
    for cell in range(scenario.small.cells):
        if truth.knows(name := f"sue{cell}"):
            predictions[name] = _small_user(truth, name, f"sbs{cell}")
    return predictions


class _Truth:
    def __init__(self, scenario: Scenario, seed: int, results: Results) -> None:
        self.scenario, self.results = scenario, results
        self.air = Air(scenario, seed)
        self.cells = [name for name, result in results.items() if result.get("precoder")]

    def knows(self, name: str) -> bool:
        return bool(self.results.get(name, {}).get("timing"))

    def true_sample(self, name: str) -> float:
        return self.air.true_sample(name, self.results[name]["timing"]["half_frame_start_sample"])

    def macro_link(self, user: str) -> Link:
        return _delayed(self.air.link("mbs", user), -self._late_samples(user))

    def signal(self, cell: str, user: str) -> Signal:
        stored = self.results[cell]["precoder"]
        delay = self._late_samples(cell) + stored["sending_delay_samples"] - self._late_samples(user)
        precoder = np.array(stored["real"]) + 1j * np.array(stored["imag"])
        return Signal(_delayed(self.air.link(cell, user), delay), precoder)

    def _late_samples(self, name: str) -> float:
        """How long after the macro's a station's half-frames start."""
        first = self.air.true_sample("mbs", 0)
        period = self.air.true_sample("mbs", HALF_FRAME_SAMPLES) - first
        return (self.true_sample(name) - first + period / 2) % period - period / 2


def _macro_user(truth: _Truth, name: str, subcarriers: np.ndarray) -> dict[str, Any]:
    scenario, noise_power = truth.scenario, truth.air.noise_power
    if scenario.channel.doppler_hz:
        quiet = _mean_gain(truth, name, subcarriers) / noise_power
        return {"predicted_sinr_db": None, "predicted_quiet_sinr_db": _listed_db(quiet)}
    macro, profile = truth.macro_link(name), scenario.air.profile
    signals = [truth.signal(cell, name) for cell in truth.cells]
    turns = [[signal] for signal in signals] if scenario.small.strategy == "tdma" and signals else [signals]
    sinrs = [macro_user_sinr(macro, turn, subcarriers, profile, noise_power) for turn in turns]
    sinr = 1 / np.mean(np.reciprocal(sinrs), 0)  # the interference is what averages over the turns
    quiet = _gain(truth.air.link("mbs", name), subcarriers) / noise_power
    return {"predicted_sinr_db": _listed_db(sinr), "predicted_quiet_sinr_db": _listed_db(quiet)}


def _small_user(truth: _Truth, name: str, own_cell: str) -> dict[str, Any]:
    scenario = truth.scenario
    if scenario.channel.doppler_hz or own_cell not in truth.cells:
        return {"predicted_sinr_db": None, "predicted_rate_logdet": None}
    sharing = [] if scenario.small.strategy == "tdma" else truth.cells
    others = [truth.signal(cell, name) for cell in sharing if cell != own_cell]
    macro, own = truth.macro_link(name), truth.signal(own_cell, name)
    receiver, profile, noise_power = scenario.small.receiver, scenario.air.profile, truth.air.noise_power
    quality = small_user_reception(macro, own, others, receiver, profile, noise_power)
    return {"predicted_sinr_db": _listed_db(quality.sinr), "predicted_rate_logdet": quality.rate_logdet}


def _gain(link: Link, subcarriers: np.ndarray) -> RealArray:
    return power(tones(subcarriers, np.arange(len(link.taps))) @ link.taps)


def _mean_gain(truth: _Truth, name: str, subcarriers: np.ndarray) -> RealArray:
    """Over the frames that the user counted."""
    end_s = truth.true_sample(name) / SAMPLE_RATE_HZ
    times_s = np.linspace(end_s - truth.results[name]["frames"] * FRAME_S, end_s, _FADING_SNAPSHOTS)
    gains = [_gain(truth.air.link("mbs", name, time_s), subcarriers) for time_s in times_s]
    return np.asarray(np.mean(gains, 0))


def _delayed(link: Link, samples: float) -> Link:
    whole = round(samples)
    if abs(samples - whole) < 1e-6:
        return Link(link.taps, link.first_delay + whole)
    offsets = np.arange(-_SHIFT_REACH_SAMPLES, _SHIFT_REACH_SAMPLES + 1)
    pulse = np.sinc(offsets - (samples - whole)) * np.kaiser(len(offsets), 6)
    return Link(np.convolve(link.taps, pulse), link.first_delay + whole - _SHIFT_REACH_SAMPLES)


def _listed_db(ratios: RealArray) -> list[float | None]:
    return [float(to_db(ratio)) if ratio > 0 else None for ratio in ratios]
