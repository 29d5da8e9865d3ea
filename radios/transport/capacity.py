"""What the layers of a link can carry at a given SINR, and the MCS that makes the most of it."""

from typing import NamedTuple

import numpy as np

from phy.arrays import IntArray, RealArray
from phy.coding.information import SINR_GRID_DB, SINR_STEP_DB, supported_rate, usable_information
from phy.coding.transport_block import CRC_BITS
from phy.kernels import kernel
from radios.transport.mcs import CODE_RATES, MAX_LAYERS, Mcs, Modulations, added_bits, bits_per_use

# What a coded bit must bring in information to be worth sending. Each price gives one candidate loading.
_BIT_PRICES = np.array([0.003, 0.01, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.35])
_NATS = np.log1p(10 ** (SINR_GRID_DB / 10))


class SinrCounts(NamedTuple):
    """One transport block's SINR."""

    counts: RealArray  # [layer, SINR_GRID_DB]
    uses: int
    mean_db: float
    level_db: float  # the one SINR at which all symbols together would have the same Shannon rate

    @classmethod
    def of(cls, sinr: RealArray) -> "SinrCounts":
        """From [uses, layers] linear values."""
        counts, mean_db = _histogram(np.ascontiguousarray(sinr[:, :MAX_LAYERS], np.float32))
        nats = (counts @ _NATS).mean() / len(sinr)
        return cls(counts, len(sinr), mean_db, float(10 * np.log10(np.expm1(nats))))

    def capacity(self, margin_db: float, modulations: Modulations) -> "Capacity":
        return Capacity(self.counts / self.uses, self.uses, margin_db, modulations)


class Capacity:
    """`sinr_shares` is [layer, SINR_GRID_DB]: how each layer's symbols are spread over the SINRs."""

    def __init__(
        self, sinr_shares: RealArray, uses: float, margin_db: float, modulations: Modulations
    ) -> None:
        self._uses, self._layers, self._modulations = uses, len(sinr_shares), modulations
        # [n, modulation]: the information won by raising the first n layers from the modulation before
        self._gains = np.zeros((self._layers + 1, len(modulations)))
        usable_information(sinr_shares, modulations, margin_db).cumsum(axis=0, out=self._gains[1:])
        self._gains[:, 1:] -= self._gains[:, :-1].copy()

    def best(self) -> Mcs:
        costs = _BIT_PRICES[:, None, None] * np.outer(range(len(self._gains)), added_bits(self._modulations))
        loadings = np.minimum.accumulate((self._gains - costs).argmax(axis=1), axis=1)
        loadings[:, 0] = np.maximum(loadings[:, 0], 1)
        rates = self.supported_rates(loadings)
        best = np.argmax(rates * bits_per_use(loadings, self._modulations))
        rate_index = np.abs(CODE_RATES - rates[best]).argmin()
        return Mcs(tuple(loadings[best].tolist()), int(rate_index), self._modulations)

    def supported_rates(self, loadings: IntArray) -> RealArray:
        """The highest code rate for each of [..., modulation] loadings."""
        bits = bits_per_use(loadings, self._modulations)
        information = self._gains[loadings, np.arange(len(self._modulations))].sum(axis=-1)
        return supported_rate(information / bits, bits * self._uses).clip(max=CODE_RATES[-1])

    def shortfall(self, mcs: Mcs) -> float:
        """By what share of its rate an MCS asks for more than the channel gives."""
        rate = (8 * self.pdu_bytes(mcs) + CRC_BITS) / mcs.coded_bits(round(self._uses), self._layers)
        return float(1 - self.supported_rates(np.minimum(mcs.loading, self._layers)) / rate)

    def pdu_bytes(self, mcs: Mcs) -> int:
        return mcs.pdu_bytes(round(self._uses), self._layers)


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
