"""The paper's nine result figures, as sweeps. Each has a panel for either rate, at that rate's own best θ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from loopback.study.charts import Chart, Curve
from loopback.study.runner import Runner
from loopback.study.setting import MACRO, MACRO_ALONE, Setting
from loopback.study.statistics import paired_ratio
from loopback.study.theta import EVERY_THETA, RATES, best_streams
from phy.arrays import RealArray
from phy.numerology import MAX_STREAMS
from phy.precoding.knowledge import Strategy
from radios.scenario.theta import Rate

THETA_SNR_DB = 30  # the paper finds θ(K) here and keeps it at every SNR
GAIN_TRAINING = 0.12

_SCHEMES: dict[Strategy, str] = {"a": "CIA A", "b": "CIA B", "tdma": "TDMA"}
_RATE_LABEL = "Small cells' sum rate, bit/s/Hz"

# (α, K): {SNR in dB: gain in per cent}, as the paper's text gives them.
_PUBLISHED_GAINS = {
    (1, 4): {0: 45, 10: 27},
    (1, 16): {0: 90, 10: 42},
    (0, 4): {0: 90, 10: 60, 30: 45},
    (0, 16): {0: 190, 10: 100, 30: 70},
}


@dataclass(frozen=True)
class Axes:
    """The values that are swept, apart from the numbers of cells."""

    snrs_db: tuple[float, ...] = (-10, -5, 0, 5, 10, 15, 20, 25, 30)
    gain_snrs_db: tuple[float, ...] = (0, 5, 10, 15, 20, 25, 30)
    trainings: tuple[float, ...] = (0.01, 0.02, 0.03, 0.04, 0.06, 0.08, 0.1, 0.12, 0.16, 0.2, 0.3)
    streams: tuple[int, ...] = EVERY_THETA


@dataclass(frozen=True)
class _Line:
    """A curve to be: its settings along x, and how its values come from their [trial, setting, field]."""

    rate: Rate
    label: str
    x: Sequence[float]
    settings: list[Setting]
    values: Callable[[RealArray, int], RealArray]  # the second argument is the rate's field
    colour: int
    dashed: bool = False


class PaperFigures:
    """Runs the sweeps in the paper's order, as the later ones use the θ(K) that the first two find."""

    def __init__(
        self,
        base: Setting,
        runner: Runner,
        seed: int = 0,
        trials: int | None = None,
        precision: float = 0.03,
        axes: Axes | None = None,
    ) -> None:
        self._base, self._runner, self._axes = base, runner, axes or Axes()
        self._seed, self._trials, self._precision = seed, trials, precision
        self.streams: dict[Strategy, dict[int, dict[Rate, int]]] = {"a": {}, "b": {}}

    def charts(self) -> Iterator[Chart]:
        yield self._against_theta("a")
        yield self._against_theta("b")
        for cells in (4, 8, 16):
            yield self._against_snr(cells)
        yield self._training_by_snr()
        yield self._training_by_cells()
        yield from self._gains()

    def _against_theta(self, strategy: Strategy) -> Chart:
        curves, thetas = [], self._axes.streams
        for colour, cells in enumerate((4, 6, 8, 16)):
            fixed = replace(self._base, cells=cells, strategy=strategy, snr_db=THETA_SNR_DB)
            settings = [replace(fixed, streams=streams) for streams in thetas]
            lines = [_Line(rate, f"K = {cells}", thetas, settings, _rate, colour) for rate in RATES]
            found, samples = self._run(f"rate by θ: {strategy.upper()}, K={cells}", lines)
            self.streams[strategy][cells] = best_streams(samples, thetas)
            curves += [replace(curve, starred=self.streams[strategy][cells][curve.rate]) for curve in found]
        title = f"{_SCHEMES[strategy]}: rate against the number of streams, at {THETA_SNR_DB} dB"
        x_label = "Streams of each cell, θ"
        return Chart(f"rate_by_theta_{strategy}", title, "streams", x_label, _RATE_LABEL, curves)

    def _against_snr(self, cells: int) -> Chart:
        snrs, lines = self._axes.snrs_db, []
        for rate, (colour, strategy) in product(RATES, enumerate(_SCHEMES)):
            fixed = self._at_best(cells, strategy, rate)
            label = _SCHEMES[strategy] + ("" if strategy == "tdma" else f", θ = {fixed.streams}")
            settings = [replace(fixed, snr_db=snr) for snr in snrs]
            lines.append(_Line(rate, label, snrs, settings, _rate, colour))
        curves, _ = self._run(f"rate by SNR: K={cells}", lines)
        title = f"Rate against SNR with {cells} small cells"
        return Chart(f"rate_by_snr_k{cells}", title, "snr_db", "SNR, dB", _RATE_LABEL, curves)

    def _training_by_snr(self) -> Chart:
        cases = [(f"{snr_db} dB", 8, snr_db) for snr_db in (0, 10, 20)]
        title = "What estimating the channels costs, with 8 small cells"
        return self._training("training_by_snr", title, cases)

    def _training_by_cells(self) -> Chart:
        cases = [(f"K = {cells}", cells, 10) for cells in (4, 8, 16)]
        return self._training("training_by_cells", "What estimating the channels costs, at 10 dB", cases)

    def _training(self, name: str, title: str, cases: list[tuple[str, int, int]]) -> Chart:
        curves, trainings = [], self._axes.trainings
        for colour, (label, cells, snr_db) in enumerate(cases):
            lines = []
            for rate in RATES:
                fixed = replace(self._at_best(cells, "a", rate), snr_db=snr_db)
                settings = [replace(fixed, training=training) for training in (*trainings, 0)]
                lines.append(_Line(rate, f"η_p, {label}", trainings, settings, _macro_share, colour))
                lines.append(_Line(rate, f"η_s, {label}", trainings, settings, _small_share, colour, True))
            curves += self._run(f"η: K={cells}, {snr_db} dB", lines)[0]
        y_label = "Share of the rate with perfect knowledge"
        return Chart(name, title, "training", "Share of time spent training, τ/T", y_label, curves)

    def _gains(self) -> Iterator[Chart]:
        snrs = self._axes.gain_snrs_db
        curves: dict[int, list[Curve]] = {1: [], 0: []}
        strategies: tuple[Strategy, ...] = ("a", "tdma")
        for colour, cells in enumerate((4, 16)):
            cases, lines = list(product(curves, RATES, strategies)), []
            for alpha, rate, strategy in cases:
                fixed = replace(self._at_best(cells, strategy, rate), alpha=alpha, training=GAIN_TRAINING)
                settings = [replace(fixed, snr_db=snr) for snr in snrs]
                label = f"{_SCHEMES[strategy]}, K = {cells}"
                lines.append(_Line(rate, label, snrs, settings, _over_lone_macro, colour, strategy == "tdma"))
            found, _ = self._run(f"gain: K={cells}", lines, tighter=2)
            for (alpha, rate, strategy), curve in zip(cases, found, strict=True):
                in_paper = (rate, strategy) == ("per_subcarrier", "a")
                published = _PUBLISHED_GAINS[alpha, cells] if in_paper else {}
                curves[alpha].append(replace(curve, samples=100 * (curve.samples - 1), published=published))
        for alpha, own in curves.items():
            title = f"Gain over a lone macro cell, α = {alpha}, τ/T = {GAIN_TRAINING}"
            yield Chart(f"gain_alpha{alpha}", title, "snr_db", "SNR, dB", "Gain in the total rate, %", own)

    def _at_best(self, cells: int, strategy: Strategy, rate: Rate) -> Setting:
        streams = MAX_STREAMS if strategy == "tdma" else self.streams[strategy][cells][rate]
        return replace(self._base, cells=cells, strategy=strategy, streams=streams)

    def _run(self, title: str, lines: list[_Line], tighter: float = 1) -> tuple[list[Curve], RealArray]:
        """One sweep for all the lines. A ratio near 1 needs an interval that many times `tighter`."""
        settings = list(dict.fromkeys(setting for line in lines for setting in line.settings))
        columns = [[settings.index(setting) for setting in line.settings] for line in lines]

        def values(samples: RealArray) -> list[RealArray]:
            pairs = zip(lines, columns, strict=True)
            return [line.values(samples[:, own], RATES[line.rate]) for line, own in pairs]

        precision, measure = self._precision / tighter, lambda samples: np.hstack(values(samples))
        samples = self._runner.sweep(title, settings, self._seed, self._trials, precision, measure)
        curves = []
        for line, own in zip(lines, values(samples), strict=True):
            streams = [setting.streams for setting in line.settings[: len(line.x)]]
            curves.append(Curve(line.rate, line.label, line.x, own, streams, line.colour, line.dashed))
        return curves, samples


def _rate(samples: RealArray, field: int) -> RealArray:
    return samples[..., field]


def _small_share(samples: RealArray, field: int) -> RealArray:
    """η_s. The last setting is the one with perfect knowledge."""
    return paired_ratio(samples[:, :-1, field], samples[:, -1:, field])


def _macro_share(samples: RealArray, _: int) -> RealArray:
    """η_p."""
    return _small_share(samples, MACRO)


def _over_lone_macro(samples: RealArray, field: int) -> RealArray:
    return paired_ratio(samples[..., MACRO] + samples[..., field], samples[..., MACRO_ALONE])
