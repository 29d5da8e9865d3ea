"""The whole downlink of a cell with one antenna port, from grants and payloads to samples (TS 36.211, 6)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, IntArray
from phy.kernels import kernel
from phy.lte import pbch, pcfich, pdcch, pdsch, phich
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.control_region import allowed_cfis, check_cfi
from phy.lte.dci import Grant
from phy.lte.grid import steady_signals
from phy.lte.layout import SUBCARRIERS
from phy.numerology import FFT_SIZE, FRAME_NUMBERS, HALF_FRAME_SAMPLES


@dataclass(frozen=True)
class SubframeContent:
    """`harq_indicators` are by (PHICH group, sequence), True for ACK, and are ignored where m_i = 0."""

    cfi: int = 1
    blocks: Sequence[tuple[Grant, bytes]] = ()
    harq_indicators: Mapping[tuple[int, int], bool] = field(default_factory=dict)


class CellTransmitter:
    """Every element has unit power, and the IFFT is unitary.

    >>> grant = Grant(rnti=70, prbs=(0, 1), mcs=0)
    >>> CellTransmitter(Carrier(1)).half_frame(1, {8: SubframeContent(1, [(grant, b"LTE!")])}).shape
    (9600,)
    """

    def __init__(self, carrier: Carrier) -> None:
        if carrier.ports != 1:
            raise ValueError(f"the transmitter has one antenna port, and this carrier has {carrier.ports}")
        self.carrier, layout = carrier, carrier.layout
        self._steady = steady_signals(carrier.cell_id, layout, 0).take(SUBCARRIERS, axis=1).reshape(10, -1)
        for subframe, elements in enumerate(self._steady):
            elements[CARRIERS * carrier.downlink_blocks(subframe) :] = 0
            for cfi in allowed_cfis(carrier, subframe)[:1]:
                elements[pcfich.places(carrier)] = pcfich.code_words(carrier, subframe)[cfi - 1]
        pbch_elements = pbch.elements(carrier.cell_id, carrier.cp)
        self._pbch_places = CARRIERS * layout.pbch_blocks[0] + np.flatnonzero(pbch_elements)

        blocks = np.arange(layout.frame_blocks // 2)
        block_of = blocks.repeat(layout.prefix_samples[blocks] + FFT_SIZE)
        in_body = (np.arange(HALF_FRAME_SAMPLES) - layout.body_starts[block_of]) % FFT_SIZE
        self._sources = FFT_SIZE * block_of + in_body  # of each sample, among the blocks without prefixes
        self._starts, self._roots = FFT_SIZE * blocks, fft.twiddles(FFT_SIZE, inverse=True)

    def half_frame(self, half_frame: int, contents: Mapping[int, SubframeContent]) -> ComplexArray:
        """9600 complex64 samples of half-frame 2·SFN + 0 or 1. `contents` is by subframe, 0 to 9.

        A downlink subframe that it lacks has the lowest CFI that the cell allows.
        """
        frame, half = divmod(int(half_frame), 2)
        first = 5 * half
        grid = self._steady[first : first + 5].copy()
        if not half:
            period, place = divmod(frame % FRAME_NUMBERS, pbch.PERIOD_FRAMES)
            grid[0, self._pbch_places] = _pbch_symbols(self.carrier, period)[place]
        for subframe, content in contents.items():
            if not first <= subframe < first + 5:
                raise ValueError(
                    f"half-frame {half_frame} has subframes {first} to {first + 4}, not {subframe}"
                )
            self._fill(grid[subframe - first], subframe, content)
        bins, sides = (
            np.zeros((len(self._starts), FFT_SIZE), np.complex64),
            grid.reshape(-1, 2, CARRIERS // 2),
        )
        bins[:, SUBCARRIERS[0] :], bins[:, 1 : SUBCARRIERS[-1] + 1] = sides[:, 0], sides[:, 1]
        return fft.spectra(bins.ravel(), self._starts, self._roots).take(self._sources)

    def _fill(self, elements: ComplexArray, subframe: int, content: SubframeContent) -> None:
        carrier, cfi = self.carrier, content.cfi
        check_cfi(carrier, subframe, cfi)
        _claim(elements, pcfich.places(carrier), pcfich.code_words(carrier, subframe)[cfi - 1])
        if content.harq_indicators and phich.group_factor(carrier, subframe):
            for (group, sequence), ack in content.harq_indicators.items():
                places, symbols = phich.encode(carrier, subframe, group, sequence, ack)
                elements[places] += symbols
        for grant, payload in content.blocks:
            if not _claim(elements, *pdcch.encode(carrier, subframe, cfi, grant)):
                raise ValueError(f"two grants share a CCE of subframe {subframe}: give each its own")
            if not _claim(elements, *pdsch.encode(carrier, subframe, cfi, grant, payload)):
                raise ValueError(f"two grants share a PRB of subframe {subframe}: give each its own")


@kernel
def _claim(elements: ComplexArray, places: IntArray, symbols: ComplexArray) -> bool:
    """Puts the symbols there. Returns whether all those places were free."""
    were_free = True
    for at in range(len(places)):
        were_free &= elements[places[at]].real == 0
        elements[places[at]] = symbols[at]
    return were_free


@lru_cache(maxsize=4)
def _pbch_symbols(carrier: Carrier, period: int) -> ComplexArray:
    """[frame of the four, symbol]."""
    sfn, phich_extended = pbch.PERIOD_FRAMES * period, carrier.phich_extended
    mib = pbch.Mib(sfn, phich_resource=carrier.phich_resource, phich_extended=phich_extended)
    return np.asarray(pbch.encode(mib, carrier.cell_id, carrier.cp)[0])
