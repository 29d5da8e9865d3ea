"""The paper's nine result figures, as sweeps. Each has a panel for either rate, at that rate's own best θ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from loopback.study.charts import Chart, Curve
from loopback.study.effort import FULL, Axes, Effort, FigureKind
from loopback.study.figure_base import is_the_papers
from loopback.study.figure_words import FigureWords
from loopback.study.runner import Runner
from loopback.study.setting import LOSS, MACRO, MACRO_ALONE, Setting
from loopback.study.statistics import paired_ratio
from loopback.study.theta import RATES, best_streams
from loopback.study.trials import run_trials
from phy.arrays import RealArray
from phy.numerology import MAX_STREAMS
from phy.precoding.knowledge import Strategy
from radios.errors import BadInputError
from radios.scenario.precoders import resolve_precoder
from radios.scenario.receivers import resolve_receiver
from radios.scenario.theta import Rate

THETA_SNR_DB = 30  # the paper finds θ(K) here and keeps it at every SNR
GAIN_TRAINING = 0.12

_RATE_LABEL = "Small cells' sum rate, bit/s/Hz"
_NO_RATE = 1e-9  # bit/s/Hz: what rounding leaves of a signal that the receiver does not hear

# (α, K): {SNR in dB: gain in per cent}, as the paper's text gives them.
_PUBLISHED_GAINS = {
    (1, 4): {0: 45, 10: 27},
    (1, 16): {0: 90, 10: 42},
    (0, 4): {0: 90, 10: 60, 30: 45},
    (0, 16): {0: 190, 10: 100, 30: 70},
}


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
    """Draws any of the figures. Each runs only its own sweeps, and those that find the θ(K) that it uses."""

    def __init__(
        self,
        base: Setting,
        runner: Runner,
        seed: int = 0,
        trials: int | None = None,
        precision: float = 0.03,
        axes: Axes | None = None,
        effort: Effort = FULL,
    ) -> None:
        self._base, self._runner, self._effort, self._axes = base, runner, effort, axes or effort.axes
        self._seed, self._trials, self._precision = seed, trials, precision
        self.streams: dict[Strategy, dict[int, dict[Rate, int]]] = {"a": {}, "b": {}}
        # Several figures ask for the same sweeps.
        self._theta_curves, self._gain_curves = cache(self._sweep_theta), cache(self._sweep_gains)
        # One draw under A and under B. Most precoders tell only TDMA from the rest.
        a, b = run_trials([replace(base, strategy="a"), replace(base, strategy="b")], seed, range(1))[0]
        self._has_strategies = base.precoder == "cia" or not np.array_equal(a, b)
        self._words = FigureWords(base, self._has_strategies)
        # It changes with a plug-in's code or a channel's file, which a setting only names.
        self.fingerprint = f"{a[:LOSS].sum() + b[:LOSS].sum():.9g}"

    def charts(self, names: Sequence[str] = ()) -> Iterator[Chart]:
        """Those that are named, or else all, in the paper's order."""
        for name, recipe in FIGURES.items():
            if name in names or not names:
                yield recipe.draw(self, name, recipe.cells)

    def caption(self, chart: Chart) -> str:
        return self._words.caption(chart, self._seed)

    def _against_theta(self, name: str, counts: Sequence[int], strategy: Strategy) -> Chart:
        curves, swept = [], strategy if self._has_strategies else "a"
        for colour, cells in enumerate(counts):
            curves += [replace(curve, colour=colour) for curve in self._theta_curves(swept, cells)]
        subject = f"{self._words.scheme(strategy)}: rate against the number of streams, at {THETA_SNR_DB} dB"
        title = self._words.title(subject)
        return Chart(name, title, "streams", self._words.streams_axis(), _RATE_LABEL, curves)

    def _sweep_theta(self, strategy: Strategy, cells: int) -> list[Curve]:
        thetas = self._axes.streams
        fixed = replace(self._base, cells=cells, strategy=strategy, snr_db=THETA_SNR_DB)
        settings = [replace(fixed, streams=streams) for streams in thetas]
        lines = [_Line(rate, f"K = {cells}", thetas, settings, _rate, 0) for rate in RATES]
        curves, samples = self._run("theta", f"rate by θ: {strategy.upper()}, K={cells}", lines)
        best = self.streams[strategy][cells] = best_streams(samples, thetas)
        return [replace(curve, starred=best[curve.rate]) for curve in curves]

    def _against_snr(self, name: str, counts: Sequence[int]) -> Chart:
        (cells,), snrs, lines = counts, self._axes.snrs_db, []
        strategies: tuple[Strategy, ...] = ("a", "b", "tdma")
        for rate, (colour, strategy) in product(RATES, enumerate(strategies)):
            if strategy == "b" and not self._has_strategies:
                continue
            fixed, label = self._at_best(cells, strategy, rate), self._words.scheme(strategy)
            label += "" if strategy == "tdma" else f", {self._words.streams(fixed.streams)}"
            settings = [replace(fixed, snr_db=snr) for snr in snrs]
            lines.append(_Line(rate, label, snrs, settings, _rate, colour))
        curves, _ = self._run("snr", f"rate by SNR: K={cells}", lines)
        title = self._words.title(f"Rate against SNR with {cells} small cells")
        return Chart(name, title, "snr_db", "SNR, dB", _RATE_LABEL, curves)

    def _training_by_snr(self, name: str, counts: Sequence[int]) -> Chart:
        (cells,) = counts
        cases = [(f"{snr_db} dB", cells, snr_db) for snr_db in (0, 10, 20)]
        return self._training(name, f"What estimating the channels costs, with {cells} small cells", cases)

    def _training_by_cells(self, name: str, counts: Sequence[int]) -> Chart:
        cases = [(f"K = {cells}", cells, 10) for cells in counts]
        return self._training(name, "What estimating the channels costs, at 10 dB", cases)

    def _training(self, name: str, subject: str, cases: list[tuple[str, int, int]]) -> Chart:
        curves, trainings = [], self._axes.trainings
        for colour, (label, cells, snr_db) in enumerate(cases):
            lines = []
            for rate in RATES:
                fixed = replace(self._at_best(cells, "a", rate), snr_db=snr_db)
                settings = [replace(fixed, training=training) for training in (*trainings, 0)]
                lines.append(_Line(rate, f"η_p, {label}", trainings, settings, _macro_share, colour))
                if self._has_a_rate(cells, rate):
                    lines.append(
                        _Line(rate, f"η_s, {label}", trainings, settings, _small_share, colour, True)
                    )
            curves += self._run("training", f"η: K={cells}, {snr_db} dB", lines)[0]
        title, y_label = self._words.title(subject, "a"), "Share of the rate with perfect knowledge"
        lacks_some = sum(curve.dashed for curve in curves) < len(cases) * len(RATES)
        note = "The small cells' share is left out where they have no rate." if lacks_some else ""
        return Chart(name, title, "training", "Share of time spent training, τ/T", y_label, curves, note)

    def _has_a_rate(self, cells: int, rate: Rate) -> bool:
        """There is no share of none, which is what an OFDM receiver gets of CIA on a flat channel."""
        (curve,) = (each for each in self._theta_curves("a", cells) if each.rate == rate)
        return bool(curve.samples.max() > _NO_RATE)

    def _gain(self, name: str, counts: Sequence[int], alpha: int) -> Chart:
        # On the fast path both α share their precoders, and so a sweep.
        alphas, curves = (1, 0) if self._base.has_fast_path else (alpha,), []
        for colour, cells in enumerate(counts):
            curves += [replace(curve, colour=colour) for curve in self._gain_curves(cells, alphas)[alpha]]
        title = self._words.title(f"Gain over a lone macro cell, α = {alpha}, τ/T = {GAIN_TRAINING}")
        return Chart(name, title, "snr_db", "SNR, dB", "Gain in the total rate, %", curves)

    def _sweep_gains(self, cells: int, alphas: tuple[int, ...]) -> dict[int, list[Curve]]:
        strategies: tuple[Strategy, ...] = ("a", "tdma")
        snrs, cases, lines = self._axes.gain_snrs_db, list(product(alphas, RATES, strategies)), []
        for alpha, rate, strategy in cases:
            fixed = replace(self._at_best(cells, strategy, rate), alpha=alpha, training=GAIN_TRAINING)
            settings = [replace(fixed, snr_db=snr) for snr in snrs]
            label = f"{self._words.scheme(strategy)}, K = {cells}"
            lines.append(_Line(rate, label, snrs, settings, _over_lone_macro, 0, strategy == "tdma"))
        found, _ = self._run("gain", f"gain: K={cells}", lines, tighter=2)
        curves: dict[int, list[Curve]] = {alpha: [] for alpha in alphas}
        for (alpha, rate, strategy), curve in zip(cases, found, strict=True):
            in_paper = (rate, strategy) == ("per_subcarrier", "a") and is_the_papers(self._base)
            published = _PUBLISHED_GAINS[alpha, cells] if in_paper else {}
            curves[alpha].append(replace(curve, samples=100 * (curve.samples - 1), published=published))
        return curves

    def _at_best(self, cells: int, strategy: Strategy, rate: Rate) -> Setting:
        if strategy == "tdma":
            return replace(self._base, cells=cells, strategy=strategy, streams=MAX_STREAMS)
        self._theta_curves(strategy, cells)
        return replace(
            self._base, cells=cells, strategy=strategy, streams=self.streams[strategy][cells][rate]
        )

    def _run(
        self, kind: FigureKind, title: str, lines: list[_Line], tighter: float = 1
    ) -> tuple[list[Curve], RealArray]:
        """One sweep for all the lines. A ratio near 1 needs an interval that many times `tighter`."""
        settings = list(dict.fromkeys(setting for line in lines for setting in line.settings))
        columns = [[settings.index(setting) for setting in line.settings] for line in lines]

        def values(samples: RealArray) -> list[RealArray]:
            pairs = zip(lines, columns, strict=True)
            return [line.values(samples[:, own], RATES[line.rate]) for line, own in pairs]

        precision, measure = self._precision / tighter, lambda samples: np.hstack(values(samples))
        most = self._effort.most_trials(kind, settings[0].cells)
        samples = self._runner.sweep(title, settings, self._seed, self._trials, precision, measure, most)
        curves = []
        for line, own in zip(lines, values(samples), strict=True):
            streams = [setting.streams for setting in line.settings[: len(line.x)]]
            curves.append(Curve(line.rate, line.label, line.x, own, streams, line.colour, line.dashed))
        return curves, samples


class _Recipe(NamedTuple):
    draw: Callable[[PaperFigures, str, Sequence[int]], Chart]
    cells: tuple[int, ...]  # the K that it shows


FIGURES = {
    "rate_by_theta_a": _Recipe(partial(PaperFigures._against_theta, strategy="a"), (4, 6, 8, 16)),
    "rate_by_theta_b": _Recipe(partial(PaperFigures._against_theta, strategy="b"), (4, 6, 8, 16)),
    "rate_by_snr_k4": _Recipe(PaperFigures._against_snr, (4,)),
    "rate_by_snr_k8": _Recipe(PaperFigures._against_snr, (8,)),
    "rate_by_snr_k16": _Recipe(PaperFigures._against_snr, (16,)),
    "training_by_snr": _Recipe(PaperFigures._training_by_snr, (8,)),
    "training_by_cells": _Recipe(PaperFigures._training_by_cells, (4, 8, 16)),
    "gain_alpha1": _Recipe(partial(PaperFigures._gain, alpha=1), (4, 16)),
    "gain_alpha0": _Recipe(partial(PaperFigures._gain, alpha=0), (4, 16)),
}


def check_figures(base: Setting, names: Sequence[str]) -> None:
    """Before any work: a plug-in may not load, and a map may lack the cells that a figure adds."""
    resolve_precoder(base.precoder)
    resolve_receiver(base.receiver, base.profile)
    for name in names:
        cells = max(FIGURES[name].cells)
        try:
            replace(base, cells=cells)
        except BadInputError as error:
            raise BadInputError(f"{name} has {cells} small cells, and {error}") from None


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
