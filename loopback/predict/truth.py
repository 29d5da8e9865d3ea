"""The emulator's true channels, between the blocks of stations that each kept their own time."""

from collections import Counter
from itertools import compress
from typing import Any

import numpy as np

from loopback.air import Air
from loopback.attendance import normal_times, sent_in
from phy.arrays import IntArray, RealArray
from phy.block_model import Signal
from phy.channels import Link
from phy.numerology import HALF_FRAME_SAMPLES
from radios.scenario import Scenario

_SHIFT_REACH_SAMPLES = 24
_TIMING_STEP_SAMPLES, _TIMING_STEPS = 0.2, 6  # timings are grouped in about so many steps, none smaller

Results = dict[str, dict[str, Any]]


class Truth:
    def __init__(self, scenario: Scenario, seed: int, results: Results) -> None:
        self.scenario, self.results = scenario, results
        self.air = Air(scenario, seed)
        self.cells = [name for name, result in results.items() if result.get("precoder")]

    def knows(self, name: str) -> bool:
        return bool(self.results.get(name, {}).get("timing"))

    def true_sample(self, name: str) -> float:
        return self.air.true_sample(name, self.results[name]["timing"]["half_frame_start_sample"])

    def macro_link(self, user: str) -> Link:
        return _delayed(self.air.link("mbs", user), -self._final_lateness(user))

    def signal(self, cell: str, user: str) -> Signal:
        """Through the cell's last precoder, at the last timing."""
        return self._signal(cell, user, self.results[cell]["precoder"], 0.0)

    def signals(self, cell: str, user: str) -> list[tuple[float, Signal]]:
        """Each precoder and timing that the user met, with its share of the half-frames behind the loss."""
        stretches, times = self.results[cell]["stretches"], self.normal_times(user)
        total = self.results[user]["loss_half_frames"] or len(times)
        times = times[sent_in(self.results[cell], times)]
        if not len(times):
            return []
        places = np.maximum(np.searchsorted([each["since"] for each in stretches], times, "right") - 1, 0)
        moved = self._timing_moves(cell, times) - self._timing_moves(user, times)
        steps = np.rint(moved / max(_TIMING_STEP_SAMPLES, np.ptp(moved) / _TIMING_STEPS))
        cases, case_of = np.unique([places, steps], axis=1, return_inverse=True)
        signals = []
        for case, (place, step) in enumerate(cases.T):
            met = case_of.ravel() == case
            shift = float(moved[met].mean()) if step else 0.0
            signals.append((float(met.sum() / total), self._signal(cell, user, stretches[int(place)], shift)))
        return signals

    def sent_together(self, user: str, including: str | None = None) -> dict[tuple[str, ...], float]:
        """Each set of cells that sent in one of the user's half-frames, with its share of those.

        With `including`, only the half-frames of that cell count.
        """
        times = self.normal_times(user)
        sent = zip(*(sent_in(self.results[cell], times) for cell in self.cells), strict=True)
        sets = (tuple(compress(self.cells, each)) for each in sent)
        counts = Counter(cells for cells in sets if cells and including in (None, *cells))
        return {cells: count / counts.total() for cells, count in counts.items()}

    def normal_times(self, user: str) -> IntArray:
        return normal_times(self.results[user], self.scenario.small.quiet_every)

    def _signal(self, cell: str, user: str, stored: dict[str, Any], shift_samples: float) -> Signal:
        delay = self._final_lateness(cell) + stored["sending_delay_samples"] - self._final_lateness(user)
        precoder = np.array(stored["real"]) + 1j * np.array(stored["imag"])
        return Signal(_delayed(self.air.link(cell, user), delay + shift_samples), precoder)

    def _timing_moves(self, name: str, times: IntArray) -> RealArray:
        """How much later than at its end the station's timing was, at these half-frames."""
        if not (trace := self.results[name]["timing"].get("trace")):
            return np.zeros(len(times))
        lateness = [self._lateness(name, sample) for _, sample in trace]
        return np.interp(times, [time for time, _ in trace], lateness) - self._final_lateness(name)

    def _final_lateness(self, name: str) -> float:
        return self._lateness(name, self.results[name]["timing"]["half_frame_start_sample"])

    def _lateness(self, name: str, own_sample: float) -> float:
        """How many samples after the macro's a half-frame of that station started."""
        first = self.air.true_sample("mbs", 0)
        period = self.air.true_sample("mbs", HALF_FRAME_SAMPLES) - first
        return (self.air.true_sample(name, own_sample) - first + period / 2) % period - period / 2


def _delayed(link: Link, samples: float) -> Link:
    whole = round(samples)
    if abs(samples - whole) < 1e-6:
        return Link(link.taps, link.first_delay + whole)
    offsets = np.arange(-_SHIFT_REACH_SAMPLES, _SHIFT_REACH_SAMPLES + 1)
    pulse = np.sinc(offsets - (samples - whole)) * np.kaiser(len(offsets), 6)
    return Link(np.convolve(link.taps, pulse), link.first_delay + whole - _SHIFT_REACH_SAMPLES)
