"""A standard receiver for a cell of six resource blocks: CRS, PCFICH, blind PDCCH search and PDSCH."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray, power
from phy.coding import qam
from phy.lte import data_power, pdsch
from phy.lte.antennas import PortCombiner, combiner
from phy.lte.blind_search import find_grants, read_cfi
from phy.lte.block_sizes import bits_per_symbol
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.crs_estimator import CrsEstimator
from phy.lte.data_power import Amplitudes
from phy.lte.dci import Grant, check_rnti, is_common
from phy.lte.harq import HarqProcesses, HarqTry
from phy.lte.held_blocks import held_blocks
from phy.numerology import HALF_FRAME_SAMPLES

_AS_CRS: Amplitudes = (1.0, 1.0)
_FIRST_LESSONS, _LESSON_BLOCKS = 6, 13  # an RNTI's first blocks are learnt from, and then one in so many


@dataclass(frozen=True)
class ReceivedBlock:
    subframe: int
    grant: Grant
    payload: bytes | None  # None if its CRC failed, or its size is unknown
    iterations: float
    symbols: ComplexArray  # equalised, unbiased
    sinr: RealArray  # linear, of each symbol, estimation error included


@dataclass
class _Addressee:
    """What is known of the data for one RNTI."""

    amplitudes: Amplitudes = _AS_CRS
    passes: int = 0
    in_doubt: bool = False  # a block has failed since the last that passed

    def count_pass(self) -> bool:
        """Whether to learn from this block, which takes encoding it again."""
        is_due = self.in_doubt or self.passes < _FIRST_LESSONS or not self.passes % _LESSON_BLOCKS
        self.passes, self.in_doubt = self.passes + 1, False
        return is_due


class CellReceiver:
    """For 1, 2 or 4 ports and any frame structure. It learns as it goes, so give it half-frames in order.

    Parameters:
        carrier: The cell, as `Carrier.of` makes it from what a search found.
        rntis: Whose grants to look for.

    Attributes:
        carrier_sinr: [72], linear: what a data symbol had on each carrier in the last half-frame.

    Examples:
        >>> from phy.lte.transmitter import CellTransmitter, SubframeContent
        >>> content = SubframeContent(1, [(Grant(rnti=70, prbs=(0, 1), mcs=0), b"LTE!")])
        >>> samples = CellTransmitter(Carrier(1)).half_frame(1, {8: content})
        >>> [block.payload for block in CellReceiver(Carrier(1), [70]).receive(samples, 1, first_path=0)]
        [b'LTE!']
    """

    def __init__(self, carrier: Carrier, rntis: Sequence[int]) -> None:
        for rnti in rntis:
            check_rnti(rnti)
        self.carrier, self.rntis = carrier.interned(), tuple(map(int, rntis))
        self.carrier_sinr: RealArray = np.zeros(CARRIERS, np.float32)
        self._estimator, self._harq = CrsEstimator(carrier.cell_id), HarqProcesses(self.carrier)
        self._addressees = {rnti: _Addressee() for rnti in self.rntis}
        self._data_power = 1.0  # ρ_A of the last user's block

    def receive(
        self, samples: ComplexArray, half_frame: int, first_path: float, subframes: range = range(5)
    ) -> list[ReceivedBlock]:
        """The blocks for this receiver's RNTIs in half-frame 2·SFN + 0 or 1, in order.

        Parameters:
            samples: 9600 of any scale, on the cell's clock and within some tens of Hz of its frequency. Each
                FFT window opens where the prefix of a path at 0 would end.
            first_path: The sample at which the first path's half-frame starts, good to a sample or two.
            subframes: Those of the half-frame, 0 to 4, that the samples really hold.
        """
        if np.shape(samples) != (HALF_FRAME_SAMPLES,):
            raise ValueError(
                f"a half-frame has {HALF_FRAME_SAMPLES} samples; got the shape {np.shape(samples)}"
            )
        if not math.isfinite(first_path):
            raise ValueError(f"first_path must be a number of samples; got {first_path}")
        held = held_blocks(self.carrier, half_frame % 2, subframes)
        if not held or not (heard := held.demodulate(samples, first_path)):
            self.carrier_sinr = np.zeros(CARRIERS, np.float32)
            return []
        ports = combiner(heard.grid, self._estimator.estimate(held.patterns, heard.responses, heard.unit))
        blocks = []
        for subframe, origin in held.origins.items():
            cfi = read_cfi(self.carrier, subframe, ports, origin)
            for grant in find_grants(self.carrier, subframe, cfi, self.rntis, ports, origin):
                if len(places := origin + pdsch.places(self.carrier, subframe, cfi, grant)):
                    blocks.append(self._read(subframe, cfi, grant, ports, places, held.beside_crs[places]))
        self.carrier_sinr = self._data_power * (held.shares @ ports.sinr)
        return blocks

    def _read(
        self, subframe: int, cfi: int, grant: Grant, ports: PortCombiner, places: IntArray, kinds: BoolArray
    ) -> ReceivedBlock:
        addressee, heard = self._addressees[grant.rnti], (*ports.equalise(places), kinds)
        outcome = self._decode(subframe, grant, heard, addressee.amplitudes)
        payload, iterations = (outcome.payload, outcome.iterations) if outcome else (None, 0.0)
        sent = None
        if payload is not None and addressee.count_pass():
            sent = pdsch.encode(self.carrier, subframe, cfi, grant, payload)[1]
            addressee.amplitudes = data_power.measure(addressee.amplitudes, *heard, sent)
        symbols, sinr = _unbiased(*heard, addressee.amplitudes)
        if outcome and payload is None:
            width = bits_per_symbol(grant)
            sent = qam.modulate((qam.demodulate(symbols, 1.0, width) < 0).view(np.uint8), width)
        if sent is not None:
            misses = power(symbols - sent) * sinr
            self._estimator.noise.follow_data(places % CARRIERS, misses, sure=payload is not None)
        if not is_common(grant.rnti):
            self._data_power = addressee.amplitudes[0] ** 2
        return ReceivedBlock(subframe, grant, payload, iterations, symbols, sinr)

    def _decode(
        self, subframe: int, grant: Grant, heard: tuple[ComplexArray, RealArray, BoolArray], usual: Amplitudes
    ) -> HarqTry | None:
        """At the usual power, and if that fails, at one that is clearly likelier."""

        def attempt(amplitudes: Amplitudes) -> HarqTry | None:
            llrs = pdsch.soft_bits(self.carrier, subframe, grant, *_unbiased(*heard, amplitudes))
            return self._harq.decode(subframe, grant, llrs)

        if not (outcome := attempt(usual)):
            return None
        if outcome.payload is None:
            self._addressees[grant.rnti].in_doubt = True
            likelier = data_power.guess(usual, *heard, bits_per_symbol(grant))
            if likelier != usual and (again := attempt(likelier)) and again.payload is not None:
                outcome = again
        self._harq.keep(grant, outcome)
        return outcome


def _unbiased(
    symbols: ComplexArray, sinr: RealArray, kinds: BoolArray, amplitudes: Amplitudes
) -> tuple[ComplexArray, RealArray]:
    if amplitudes == _AS_CRS:
        return symbols, sinr
    scales = np.array(amplitudes, np.float32).take(kinds)
    return symbols / scales, sinr * scales**2
