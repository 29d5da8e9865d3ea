"""The whole downlink of a cell with one antenna port, from grants and payloads to samples (TS 36.211, 6)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from phy import fft, ofdm
from phy.arrays import ComplexArray, IntArray
from phy.kernels import kernel
from phy.lte import pbch, pcfich, pdcch, pdsch, phich
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.control_region import allowed_cfis, check_cfi
from phy.lte.dci import Grant
from phy.lte.grid import steady_signals
from phy.lte.layout import SUBCARRIERS
from phy.numerology import FFT_SIZE, FRAME_NUMBERS, HALF_FRAME_SAMPLES

_BINS, _INVERSE = ofdm.bins_of(SUBCARRIERS), fft.twiddles(FFT_SIZE, inverse=True)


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
        self.carrier, layout = carrier.interned(), carrier.layout
        self._steady = steady_signals(carrier.cell_id, layout, 0).take(SUBCARRIERS, axis=1).reshape(10, -1)
        for subframe, elements in enumerate(self._steady):
            elements[CARRIERS * carrier.downlink_blocks(subframe) :] = 0
            for cfi in allowed_cfis(carrier, subframe)[:1]:
                elements[pcfich.places(carrier)] = pcfich.code_words(carrier, subframe)[cfi - 1]
        pbch_elements = pbch.elements(carrier.cell_id, carrier.cp)
        self._pbch_places = CARRIERS * layout.pbch_blocks[0] + np.flatnonzero(pbch_elements)
        mib = pbch.Mib(0, phich_resource=carrier.phich_resource, phich_extended=carrier.phich_extended)
        self._pbch = pbch.encode_every_frame(carrier.cell_id, carrier.cp, mib)[0]
        self._prefixes = layout.prefix_samples[: layout.frame_blocks // 2]

    def half_frame(self, half_frame: int, contents: Mapping[int, SubframeContent]) -> ComplexArray:
        """9600 complex64 samples of half-frame 2·SFN + 0 or 1. `contents` is by subframe, 0 to 9.

        A downlink subframe that it lacks has the lowest CFI that the cell allows.
        """
        frame, half = divmod(int(half_frame), 2)
        first = 5 * half
        grid = self._steady[first : first + 5].copy()
        if not half:
            _claim(grid[0], self._pbch_places, self._pbch[frame % FRAME_NUMBERS])
        for subframe, content in contents.items():
            if not first <= subframe < first + 5:
                raise ValueError(
                    f"half-frame {half_frame} has subframes {first} to {first + 4}, not {subframe}"
                )
            self._fill(grid[subframe - first], subframe, content)
        samples = np.empty(HALF_FRAME_SAMPLES, np.complex64)
        _modulate(grid.reshape(-1, CARRIERS), self._prefixes, _INVERSE, samples)
        return samples

    def _fill(self, elements: ComplexArray, subframe: int, content: SubframeContent) -> None:
        carrier, cfi = self.carrier, content.cfi
        _claim(elements, *_indicators(carrier, subframe, cfi, *content.harq_indicators.items()))
        for grant, payload in content.blocks:
            if not _claim(elements, *pdcch.encode(carrier, subframe, cfi, grant)):
                raise ValueError(f"two grants share a CCE of subframe {subframe}: give each its own")
            if not _claim(elements, *pdsch.encode(carrier, subframe, cfi, grant, payload)):
                raise ValueError(f"two grants share a PRB of subframe {subframe}: give each its own")


@kernel
def _modulate(grid: ComplexArray, prefixes: IntArray, roots: ComplexArray, samples: ComplexArray) -> None:
    bins, scratch, start = np.zeros(FFT_SIZE, np.complex64), np.empty(2 * FFT_SIZE, np.complex64), 0
    for block in range(len(grid)):
        for carrier in range(CARRIERS):
            bins[_BINS[carrier]] = grid[block, carrier]
        fft.transform(bins, roots, scratch, samples[start + prefixes[block] :])
        for at in range(start, start + prefixes[block]):
            samples[at] = samples[at + FFT_SIZE]
        start += prefixes[block] + FFT_SIZE


@kernel
def _claim(elements: ComplexArray, places: IntArray, symbols: ComplexArray) -> bool:
    """Puts the symbols there. Returns whether all those places were free."""
    were_free = True
    for at in range(len(places)):
        were_free &= elements[places[at]].real == 0
        elements[places[at]] = symbols[at]
    return were_free


@lru_cache(maxsize=256)
def _indicators(
    carrier: Carrier, subframe: int, cfi: int, *acks: tuple[tuple[int, int], bool]
) -> tuple[IntArray, ComplexArray]:
    """The places and symbols of the PCFICH and the PHICH."""
    check_cfi(carrier, subframe, cfi)
    elements = np.zeros(CARRIERS * carrier.subframe_blocks, np.complex64)
    elements[pcfich.places(carrier)] = pcfich.code_words(carrier, subframe)[cfi - 1]
    for (group, sequence), ack in acks if phich.group_factor(carrier, subframe) else ():
        places, symbols = phich.encode(carrier, subframe, group, sequence, ack)
        elements[places] += symbols
    return np.flatnonzero(elements), elements[elements != 0]
