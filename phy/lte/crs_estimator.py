"""A cell's channel and noise from its CRS alone, with a prior that adapts by itself.

Each half-frame is fitted on its own. Only the choice of prior and the noise are carried over, so a change of
timing, phase or gain between half-frames does no harm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.kernels import kernel
from phy.lte.carrier import CARRIERS
from phy.lte.carrier_noise import CRS_STEP, CarrierNoise
from phy.lte.crs_fit import ChannelPrior, CrsFit, CrsPattern

_CHOICES = {
    "late_samples": (1, 2.5, 4.5, 7, 11, 16, 22, 28, 34),
    "doppler_hz": (1, 12, 35, 80, 160, 320),
    "early_samples": (1, 2.5, 5, 9),
}
_CHANGES = [{name: value} for name, values in _CHOICES.items() for value in values]
_WIDE_PRIOR = ChannelPrior(2.5, 34, 80)
_FIRST_NOISE = 1e-3
_NOISE_RANGE = 1e-5, 1e4  # of the CRS's mean power
_MODE_PENALTY = 2.5  # cross-validation's 2, and some more so that chance seldom widens the prior
_REVIEW_HALF_FRAMES = 3
_WINS_NEEDED, _CLEAR_LEAD_NATS = 3, 15


class CellChannel(NamedTuple):
    gains: Sequence[ComplexArray]  # [port][row, carrier]
    errors: Sequence[RealArray]  # their variances
    noise: RealArray  # [carrier]


class CrsEstimator:
    """Its owner tells `noise` of the data that it decodes."""

    def __init__(self, cell_id: int) -> None:
        self.noise = CarrierNoise(cell_id)
        self.prior = _WIDE_PRIOR
        self._half_frames = self._change = self._wins = 0

    def estimate(
        self, patterns: Sequence[CrsPattern], responses: Sequence[ComplexArray], unit: float
    ) -> CellChannel:
        """From each port's `responses`, of unit mean power. `unit` is the power that they had in the samples.

        A response of zero is missing.
        """
        pilots, usual = _HeardPilots(patterns, responses, unit), self.noise.at_crs
        if usual is not None:
            fits = pilots.weigh(usual).fit(self.prior)
            measured = pilots.noise_left(fits)
        if usual is None or self.noise.has_jumped(*measured):
            fits = self._start_again(pilots)
        else:
            self.noise.follow_crs(*measured)
            self._review(pilots, fits)
        gains, errors = zip(*[fit.channel() for fit in fits], strict=True)
        return CellChannel(gains, errors, self.noise.on_carriers(unit, _NOISE_RANGE[1]))

    def _start_again(self, pilots: "_HeardPilots") -> list[CrsFit]:
        """The noise or the channel is new. If a wide prior fits no better than the old, it was the noise."""
        old, is_first = self.prior, self.noise.at_crs is None
        pilots.weigh(np.full(CARRIERS // CRS_STEP, _FIRST_NOISE * pilots.unit))
        wide_fits = self._measure_afresh(pilots, _WIDE_PRIOR)
        if is_first or pilots.risk(wide_fits) < pilots.risk(pilots.fit(old)):
            self.prior, self._wins = _WIDE_PRIOR, 0
            for name, values in _CHOICES.items():
                rivals = [self.prior._replace(**{name: value}) for value in values]
                self.prior = min(rivals, key=lambda prior: pilots.risk(pilots.fit(prior)))
        return self._measure_afresh(pilots, self.prior)

    def _measure_afresh(self, pilots: "_HeardPilots", prior: ChannelPrior) -> list[CrsFit]:
        """Measure the noise with this prior, and fit again by it."""
        pilots.weigh(self.noise.follow_crs(*pilots.noise_left(pilots.fit(prior)), afresh=True))
        return pilots.fit(prior)

    def _review(self, pilots: "_HeardPilots", fits: list[CrsFit]) -> None:
        """Now and then a rival prior is tried. It takes over by one clear win, or several in a row."""
        self._half_frames += 1
        if self._half_frames % _REVIEW_HALF_FRAMES:
            return
        rival = self.prior._replace(**_CHANGES[self._change])
        lead = pilots.risk(fits) - pilots.risk(pilots.fit(rival)) if rival != self.prior else 0
        self._wins = self._wins + 1 if lead > 0 else 0
        if self._wins == _WINS_NEEDED or lead > _CLEAR_LEAD_NATS:
            self.prior, self._wins = rival, 0
        if not self._wins:
            self._change = (self._change + 1) % len(_CHANGES)


class _HeardPilots:
    """One half-frame's CRS of all ports."""

    def __init__(
        self, patterns: Sequence[CrsPattern], responses: Sequence[ComplexArray], unit: float
    ) -> None:
        self._patterns, self._responses, self.unit = patterns, responses, unit
        self._snrs, self._snr_decades = np.empty(CARRIERS // CRS_STEP), 0

    def weigh(self, noise: RealArray) -> "_HeardPilots":
        """Set the noise on every third carrier, by which the fits weigh the responses."""
        self._snr_decades = max(0, round(math.log10(_fill_snrs(noise, self.unit, self._snrs))))
        return self

    def fit(self, prior: ChannelPrior) -> list[CrsFit]:
        ports = zip(self._patterns, self._responses, strict=True)
        return [CrsFit(pattern, prior, self._snr_decades, heard, self._snrs) for pattern, heard in ports]

    def noise_left(self, fits: list[CrsFit]) -> tuple[RealArray, RealArray]:
        """The noise's power in the samples on every third carrier, and the count of values behind each."""
        misses, freedoms, _ = _tally(fits)
        counts = freedoms + 1e-6
        return self.unit * np.maximum(misses / counts, _NOISE_RANGE[0]), counts

    def risk(self, fits: list[CrsFit]) -> float:
        """Generalised cross-validation, in nats: how badly the fits would predict responses that they lack.

        The likelihood would refuse a wide prior for a weak, late echo, which is well worth fitting.
        """
        tally = _tally(fits)
        misses, (_, freedom, count) = tally[0] @ self._snrs, tally.sum(axis=1).tolist()
        return float(count * (math.log(misses + 1e-3 * count) - _MODE_PENALTY * math.log(max(freedom, 1e-6))))


def _tally(fits: list[CrsFit]) -> RealArray:
    return sum((fit.tally for fit in fits[1:]), fits[0].tally)


@kernel
def _fill_snrs(noise: RealArray, unit: float, snrs: RealArray) -> float:
    """Returns the highest."""
    highest = 0.0
    for at in range(len(noise)):
        snrs[at] = 1 / min(max(noise[at] / unit, _NOISE_RANGE[0]), _NOISE_RANGE[1])
        highest = max(highest, snrs[at])
    return highest
