"""Where the power lies, in time and frequency: as a base station sends it, and as a macro user hears it.

A station only sets a few half-frames aside. They are measured when its result is asked for.
"""

from typing import Any

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, IntArray, RealArray, power, to_db
from phy.numerology import BLOCK_SAMPLES, Profile, active_subcarriers, macro_block_energy
from phy.ofdm import demodulate
from phy.receivers.pilot_meter import PilotMeter
from radios.stations.loss_account import FrameKind

_SENT_HALF_FRAMES, _SENT_SHARE = 8, 1 / 16
_HEARD_HALF_FRAMES = 64
_HEARD_SHARES = {FrameKind.QUIET: 1, FrameKind.HEARD: 1 / 4, FrameKind.UNHEARD: 1 / 4}
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_FLOOR = 1e-9


class Selection:
    """At most `room` of the arrays that it is offered, from the first on, spread evenly over them all.

    It steps by the golden ratio, since a fixed stride could keep meeting one place in a frame, or one turn.
    """

    def __init__(self, room: int, first_share: float) -> None:
        self._room, self._share = room, first_share
        self._kept: dict[float, ComplexArray] = {}
        self._turn = 0.0

    @property
    def arrays(self) -> list[ComplexArray]:
        return [*self._kept.values()]

    def offer(self, array: ComplexArray) -> None:
        if self._turn < self._share:
            self._kept[self._turn] = array.copy()
            while len(self._kept) > self._room:
                self._share /= 2
                self._kept = {turn: kept for turn, kept in self._kept.items() if turn < self._share}
        self._turn = (self._turn + _GOLDEN_RATIO) % 1


class BlockPower(Selection):
    """A base station's `block_power`. Offer it the half-frames that are sent, in which it uses `blocks`."""

    def __init__(self, profile: Profile, blocks: IntArray) -> None:
        super().__init__(_SENT_HALF_FRAMES, _SENT_SHARE)
        self._profile, self._blocks = profile, blocks

    def as_json(self) -> dict[str, Any] | None:
        if not self.arrays:
            return None
        blocks = np.concatenate([samples.reshape(-1, BLOCK_SAMPLES)[self._blocks] for samples in self.arrays])
        macro_power = macro_block_energy(self._profile) / BLOCK_SAMPLES
        by_frequency = np.fft.fftshift(power(scipy.fft.fft(blocks, norm="ortho")).mean(axis=0))
        by_subcarrier = power(demodulate(blocks)).mean(axis=0)
        on_empty = np.delete(by_subcarrier, active_subcarriers(self._profile)).sum()
        return {
            "blocks": len(blocks),
            "by_sample_db": _rounded_db(power(blocks).mean(axis=0) / macro_power),
            "by_frequency_db": _rounded_db(by_frequency),
            "empty_subcarrier_share": round(float(on_empty / (by_subcarrier.sum() + _FLOOR)), 3),
        }


class BandPower:
    """A macro user's `band_power`: what its FFT gives at all the macro's pilots, other users' too."""

    def __init__(self, subcarriers: IntArray, meter: PilotMeter) -> None:
        self._subcarriers, self._meter = subcarriers, meter
        self.responses = {kind: Selection(_HEARD_HALF_FRAMES, share) for kind, share in _HEARD_SHARES.items()}

    def as_json(self, normal_kind: FrameKind) -> dict[str, Any] | None:
        quiet, normal = self._powers(FrameKind.QUIET), self._powers(normal_kind)
        cleanest = normal if quiet is None else quiet
        if cleanest is None or not 0 < (macro_power := cleanest[0].mean()) < np.inf:
            return None
        return {
            "subcarriers": self._subcarriers.tolist(),
            "macro_db": _rounded_db(cleanest[0] / macro_power),
            "quiet_noise_db": None if quiet is None else _rounded_db(quiet[1] / macro_power),
            "noise_db": None if normal is None else _rounded_db(normal[1] / macro_power),
        }

    def _powers(self, kind: FrameKind) -> RealArray | None:
        """[signal or noise, subcarrier]."""
        if not (kept := self.responses[kind].arrays):
            return None
        return np.asarray(np.mean([self._meter.powers(each) for each in kept], axis=0, dtype=float))


def _rounded_db(powers: RealArray) -> list[float]:
    """Within ±90 dB."""
    return [*to_db(np.fmin(np.fmax(powers, _FLOOR, dtype=float), 1 / _FLOOR)).round(1).tolist()]
