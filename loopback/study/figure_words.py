"""The titles, legends and captions of the study's figures, which say what was simulated."""

import textwrap
from collections.abc import Iterator
from dataclasses import fields

from loopback.study.charts import Chart
from loopback.study.figure_base import has_its_own_alpha, is_the_papers
from loopback.study.setting import COHERENCE_SYMBOLS, Setting
from phy.precoding import SCHEMES
from phy.precoding.knowledge import Strategy
from radios.report.captions import channel_label, counted
from radios.scenario.channel import names_a_file
from radios.scenario.plug_ins import short_name
from radios.scenario.precoders import resolve_precoder
from radios.scenario.receivers import receiver_label

_IN_PROSE = {"precoder", "receiver", "model", "filter", "profile", "macro_users", "power_db", "sharing"}
_IN_PROSE |= {"alpha", "delay_spread_ns", "cells", "streams", "strategy", "snr_db"}
_CAPTION_COLUMNS = 160


class FigureWords:
    """`has_strategies` is whether A and B differ for the precoder."""

    def __init__(self, base: Setting, has_strategies: bool) -> None:
        self._base, self._has_strategies = base, has_strategies
        self._scheme = resolve_precoder(base.precoder)
        # matplotlib would hide a label that starts with an underscore.
        self._precoder = "CIA" if base.precoder == "cia" else short_name(base.precoder).lstrip("_")

    def scheme(self, strategy: Strategy) -> str:
        if strategy == "tdma":
            return "TDMA" if self._base.precoder == "cia" else f"{self._precoder} in TDMA"
        return f"{self._precoder} {strategy.upper()}" if self._has_strategies else self._precoder

    def streams(self, count: int) -> str:
        return f"θ {'≤' if self._scheme.chooses_streams else '='} {count}"

    def streams_axis(self) -> str:
        return (
            "Most streams that a cell may use, θ"
            if self._scheme.chooses_streams
            else "Streams of each cell, θ"
        )

    def title(self, subject: str, strategy: Strategy | None = None) -> str:
        """A second line sets it apart from the paper's figure. `strategy` is that of all its curves."""
        if is_the_papers(self._base):
            return subject
        scheme = self.scheme(strategy) if strategy else self._precoder
        precoder = f"{scheme} precoder" if scheme in SCHEMES else scheme
        return f"{subject}\n{precoder}, {receiver_label(self._base.receiver)} receiver, {self._channels()}"

    def caption(self, chart: Chart, seed: int) -> str:
        base = self._base
        power = f"{'up to ' if self._scheme.bounds_leakage else ''}{base.power_db:g} dB"
        facts = [self._channels(), counted(base.macro_users, "macro user"), f"each small cell at {power}"]
        facts += [f"T = {COHERENCE_SYMBOLS}", *self._other_facts(chart), f"seed {seed}"]
        listed = ", ".join(facts)
        text = f"Simulated. {listed[0].upper()}{listed[1:]}. Bands are 95 % confidence intervals"
        if is_the_papers(base):
            return f"{text}."
        draws = [len(curve.samples) for curve in chart.curves]
        span = " to ".join(map(str, sorted({min(draws), max(draws)})))
        return textwrap.fill(
            " ".join([f"{text}, from {span} draws.", *self._notes(), chart.note]), _CAPTION_COLUMNS
        )

    def _channels(self) -> str:
        label = channel_label(self._base.model, self._base.delay_spread_ns)
        return f"channels from {label}" if names_a_file(self._base.model) else f"{label} channels"

    def _other_facts(self, chart: Chart) -> Iterator[str]:
        base = self._base
        if base.filter != "none":
            yield f"{base.filter} filters"
        if base.profile != "full":
            yield f"{base.profile} profile"
        if base.alpha != 1 and not has_its_own_alpha(chart.name):
            yield f"α = {base.alpha:g}"
        for field in fields(base):
            if field.name not in _IN_PROSE and (value := getattr(base, field.name)) != field.default:
                yield f"{field.name} of its own" if field.default == () else f"{field.name} = {value}"

    def _notes(self) -> Iterator[str]:
        if not self._has_strategies:
            yield "Strategies A and B are the same to this precoder."
        if self._base.shares_by_reach:
            yield "Cells in reach of each other's users take turns."
        if self._base.receiver != "ofdm":
            yield "The paper's rate counts only the FFT window, whatever the receiver."
