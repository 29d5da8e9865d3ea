"""Link adaptation, at the user: which MCS to ask for, and which ones the sender may be using."""

from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray, RealArray
from phy.coding.information import SINR_GRID_DB, SINR_STEP_DB, supported_rate, usable_information
from phy.coding.qam import BITS_PER_SYMBOL
from phy.coding.transport_block import CRC_BITS
from phy.kernels import kernel
from radios.transport.feedback import age
from radios.transport.mcs import CODE_RATES, FILLER, MAX_LAYERS, Mcs

_AVERAGED_HALF_FRAMES = 8
_JUMP_DB = 2.5  # a larger change of the mean SINR starts the average afresh
_HYSTERESIS = 0.005  # of the transport block's size
_MOST_REQUESTS = 8
_TAKES_EFFECT_HALF_FRAMES = 12  # when a request is presumed to be in use, if no transport block has shown it

# A long transport block goes from safe to lost within 0.5 dB, which is worth only 2 % of its rate. So the
# outer loop aims at few errors, and takes many decoder iterations as a warning that failures are near.
_FIRST_MARGIN_DB = 0.5
_MARGIN_RANGE_DB = (-3.0, 12.0)
_FAILURE_STEP_DB = 0.05
_NEAR_MISS_STEP_DB, _NEAR_MISS_ITERATIONS = 0.02, 6
_FADING_STEP_DB, _OUTAGE_SHORTFALL = 0.1, 0.3
_PASS_STEP_DB = 0.002
_EASY_STEP_DB, _EASY_IN_A_ROW = 0.025, 12
_MOST_PER_ROUND_TRIP_DB = 1.5
_OUTDATED_LOAD = 0.9

# What a coded bit must bring in information to be worth sending. Each price gives one candidate loading.
_BIT_PRICES = np.array([0.003, 0.01, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.35])


class _Request(NamedTuple):
    mcs: Mcs
    half_frame: int
    margin_db: float


class Adaptation:
    """Predicts each MCS's fate from the SINR, less a margin that an outer loop sets from CRC failures."""

    def __init__(self) -> None:
        self.margin_db = _FIRST_MARGIN_DB
        self._sinr_shares: RealArray = np.zeros((0, len(SINR_GRID_DB)))  # [layer, SINR]: a running histogram
        self._mean_sinr_db = 0.0
        self._averaged = 0
        self._uses = 0.0
        self._requests: list[_Request] = []  # oldest first, from the last one that the sender used
        self._weighed_at: int | None = None
        self._content = False  # the last decision changed nothing, so the next can wait longer
        self._easy_in_a_row = self._failures_in_a_row = 0

    def candidates(self) -> list[Mcs]:
        """The MCSs that a transport block may have, likeliest first."""
        return list(dict.fromkeys(request.mcs for request in self._requests))

    def measure(self, sinr: RealArray) -> None:
        """Take in one transport block's SINR, [uses, layers]."""
        sinr = sinr[:, :MAX_LAYERS]
        uses, layers = sinr.shape
        counts, mean_db = _histogram(np.ascontiguousarray(sinr, np.float32))
        if layers != len(self._sinr_shares) or abs(mean_db - self._mean_sinr_db) > _JUMP_DB:
            self._sinr_shares, self._averaged = np.zeros(counts.shape), 0
        self._averaged = min(self._averaged + 1, _AVERAGED_HALF_FRAMES)
        weight = 1 / self._averaged
        self._sinr_shares *= 1 - weight
        self._sinr_shares += counts * (weight / uses)
        self._mean_sinr_db += weight * (mean_db - self._mean_sinr_db)
        self._uses += weight * (uses - self._uses)

    def passed(self, mcs: Mcs, pdu_bytes: int, iterations: float) -> None:
        """A transport block in one of the `candidates` passed."""
        del self._requests[: [request.mcs for request in self._requests].index(mcs)]
        easy = iterations <= (1.5 if pdu_bytes < 64 else 2.5)  # short transport blocks converge sooner
        self._easy_in_a_row, self._failures_in_a_row = easy * (self._easy_in_a_row + 1), 0
        wanted = self._requests[-1].mcs
        if iterations >= _NEAR_MISS_ITERATIONS:
            self._raise_margin(_NEAR_MISS_STEP_DB, self._requests[0])
        elif _load(mcs) < _OUTDATED_LOAD * _load(wanted):
            self._easy_in_a_row = 0  # more has been asked for already, and has yet to be put to the test
        elif wanted.rate_index < len(CODE_RATES) - 1 or self.margin_db > _FIRST_MARGIN_DB:
            far_off = self._easy_in_a_row >= _EASY_IN_A_ROW
            step_db = _EASY_STEP_DB * max(self.margin_db, 1) if far_off else _PASS_STEP_DB
            self.margin_db = max(self.margin_db - step_db, _MARGIN_RANGE_DB[0])

    def failed(self, half_frame: int) -> None:
        """A transport block was sent, and passed in no MCS."""
        if not self._requests:
            return
        in_use = [
            r for r in self._requests if abs(age(r.half_frame, half_frame)) >= _TAKES_EFFECT_HALF_FRAMES
        ]
        request = (in_use or self._requests[:1])[-1]
        self._easy_in_a_row, self._content = 0, False
        information = usable_information(self._sinr_shares, request.margin_db - 1)
        shortfall = self._shortfall(request.mcs, information)
        if shortfall <= 0:  # it should have passed: the longer the run, the more the SINR is overstated
            self._failures_in_a_row += 1
            self._raise_margin(_FAILURE_STEP_DB * 2 ** min(max(self._failures_in_a_row - 2, 0), 4), request)
        elif shortfall < _OUTAGE_SHORTFALL:  # the channel fades faster than requests travel
            self._raise_margin(_FADING_STEP_DB, request)

    def request(self, half_frame: int) -> Mcs:
        """The MCS to ask for now."""
        # The more requests are under way, the slower new ones come, so that the list spans any round trip.
        hold = min(2 + 2 * len(self._requests) + 4 * self._content, 12)
        if self._averaged and (self._weighed_at is None or abs(age(self._weighed_at, half_frame)) >= hold):
            self._weighed_at = half_frame
            information = usable_information(self._sinr_shares, self.margin_db)
            best = self._best(information)
            self._content = bool(self._requests) and not self._worth_changing(
                self._requests[-1].mcs, best, information
            )
            if not self._content:
                self._requests.append(_Request(best, half_frame, self.margin_db))
                if len(self._requests) > _MOST_REQUESTS:
                    # The first stays: it worked, and the sender may have heard no other.
                    del self._requests[1]
            else:
                self._requests[-1] = self._requests[-1]._replace(margin_db=self.margin_db)
        return self._requests[-1].mcs if self._requests else FILLER

    def _raise_margin(self, step_db: float, in_use: _Request) -> None:
        # Failures go on until the sender hears the new request, and must not wind the margin up meanwhile.
        ceiling_db = min(in_use.margin_db + _MOST_PER_ROUND_TRIP_DB, _MARGIN_RANGE_DB[1])
        self.margin_db = max(self.margin_db, min(self.margin_db + step_db, ceiling_db))

    def _best(self, information: RealArray) -> Mcs:
        gains = _running_gains(information)
        costs = 2 * _BIT_PRICES[:, None, None] * np.arange(len(gains))[:, None]
        loadings = np.minimum.accumulate((gains - costs).argmax(axis=1), axis=1)
        loadings[:, 0] = np.maximum(loadings[:, 0], 1)
        rates = self._supported_rates(loadings, gains)
        best = np.argmax(rates * loadings.sum(axis=1))
        rate_index = np.abs(CODE_RATES - rates[best]).argmin()
        return Mcs(tuple(loadings[best].tolist()), int(rate_index))

    def _supported_rates(self, loadings: IntArray, gains: RealArray) -> RealArray:
        bits = 2.0 * loadings.sum(axis=-1)
        information = gains[loadings, np.arange(len(BITS_PER_SYMBOL))].sum(axis=-1)
        return supported_rate(information / bits, bits * self._uses).clip(max=CODE_RATES[-1])

    def _shortfall(self, mcs: Mcs, information: RealArray) -> float:
        """By what share of its rate an MCS asks for more than the channel gives."""
        uses, layers = round(self._uses), len(information)
        rate = (8 * mcs.pdu_bytes(uses, layers) + CRC_BITS) / mcs.coded_bits(uses, layers)
        supported = self._supported_rates(np.minimum(mcs.loading, layers), _running_gains(information))
        return float(1 - supported / rate)

    def _worth_changing(self, current: Mcs, best: Mcs, information: RealArray) -> bool:
        if best == current:
            return False
        uses, layers = round(self._uses), len(information)
        larger = best.pdu_bytes(uses, layers) > (1 + 2 * _HYSTERESIS) * current.pdu_bytes(uses, layers)
        return larger or self._shortfall(current, information) > _HYSTERESIS


@kernel
def _histogram(sinr: RealArray) -> tuple[RealArray, float]:
    """[layer, SINR_GRID_DB] counts of [uses, layers] values, and their mean in dB."""
    counts, total_db = np.zeros((sinr.shape[1], len(SINR_GRID_DB))), 0.0
    for use in range(sinr.shape[0]):
        for layer in range(sinr.shape[1]):
            sinr_db = min(
                max(10 * np.log10(sinr[use, layer] + np.float32(1e-9)), SINR_GRID_DB[0]), SINR_GRID_DB[-1]
            )
            counts[layer, int((sinr_db - SINR_GRID_DB[0]) / SINR_STEP_DB + 0.5)] += 1
            total_db += sinr_db
    return counts, total_db / sinr.size


def _load(mcs: Mcs) -> float:
    """Information bits in one use of all layers."""
    return float(2 * sum(mcs.loading) * CODE_RATES[mcs.rate_index])


def _running_gains(information: RealArray) -> RealArray:
    """[n, modulation]: the information won by raising the first n layers from the modulation before."""
    gains = np.zeros((len(information) + 1, len(BITS_PER_SYMBOL)))
    information.cumsum(axis=0, out=gains[1:])
    gains[:, 1:] -= gains[:, :-1].copy()
    return gains
