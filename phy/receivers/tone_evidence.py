"""Two ways to see tones at the macro's pilots: by what the macro's own channel cannot explain."""

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel
from phy.lanes import WIDTH, conjugate, load, store
from phy.products import inner, multiply, powers_of, ranked
from phy.receivers.pilot_meter import PARABOLA, Polynomials
from phy.receivers.tone_fit import BLOCK_PIECES, CURVES, TRENDS, PilotEvidence
from phy.waveform.pilots import PilotPattern

_MEAN_OVER_MEDIAN = 2  # of the noise's power in a pilot block, of which the macro's channel has taken a third


def evidence_of(pilots: PilotPattern) -> PilotEvidence:
    """Echoes could explain anything that sparse pilots show in one block."""
    return OverTime(pilots) if pilots.is_sparse else AcrossSubcarriers(pilots)


class AcrossSubcarriers:
    """In one block, the channel has no echo beyond the prefix, however fast it fades."""

    def __init__(self, pilots: PilotPattern) -> None:
        self.pilots, self._to_echoes = pilots, echo_basis(pilots.subcarriers)
        self._from_echoes = np.ascontiguousarray(self._to_echoes.conj().T)

    def add_to(
        self,
        system: ComplexArray,
        responses: ComplexArray,
        known: ComplexArray,
        spectra: ComplexArray,
        starts: ComplexArray,
        noise: float,
    ) -> None:
        blocks = self.pilots.blocks[0]
        _add_pilots(
            blocks, responses, known, spectra, self._to_echoes, self._from_echoes, noise, starts, system
        )


class OverTime:
    """On one subcarrier, the channel is near a parabola in time, however long its echoes."""

    def __init__(self, pilots: PilotPattern) -> None:
        self.pilots = pilots
        bases = np.array([Polynomials.of(PARABOLA, blocks).residual_basis for blocks in pilots.blocks])
        self._bases, self._blocks = bases[pilots.combs], pilots.blocks[pilots.combs]  # by subcarrier

    def add_to(
        self,
        system: ComplexArray,
        responses: ComplexArray,
        known: ComplexArray,
        spectra: ComplexArray,
        starts: ComplexArray,
        noise: float,
    ) -> None:
        _add_over_time(self._blocks, self._bases, responses, known, spectra, noise, starts, system)


@kernel
def _add_pilots(
    blocks: IntArray,
    responses: ComplexArray,
    pilots: ComplexArray,
    spectra: ComplexArray,
    to_echoes: ComplexArray,
    from_echoes: ComplexArray,
    noise: float,
    starts: ComplexArray,
    system: ComplexArray,
) -> None:
    """By what no channel of the macro explains in each pilot block, which counts less if it is noisier."""
    tones, count = spectra.shape
    rest, shape = np.empty(count, np.complex64), np.empty(count, np.complex64)
    echoes, overlaps = (
        np.empty((tones, len(from_echoes)), np.complex64),
        np.empty((tones, tones), np.complex128),
    )
    for tone in range(tones):
        for other in range(tone + 1):
            overlaps[tone, other] = inner(spectra[tone], spectra[other])
    for pilot in range(len(blocks)):
        multiply(responses[pilot], to_echoes, echoes[0])
        multiply(echoes[0], from_echoes, rest)
        for at in range(0, count, WIDTH):
            store(rest, at, load(responses, (pilot, at)) - load(rest, at))
        weight = noise / max(noise, _MEAN_OVER_MEDIAN * ranked(powers_of(rest), count // 2))
        start = blocks[pilot] * BLOCK_PIECES
        middle = start + BLOCK_PIECES // 2
        for tone in range(tones):
            for at in range(0, count, WIDTH):
                store(shape, at, load(spectra, (tone, at)) * conjugate(load(pilots, (pilot, at))))
            multiply(shape, to_echoes, echoes[tone])
            back = weight * starts[tone, start].conjugate()
            match = back * inner(shape, rest)
            for trend in range(TRENDS):
                system[-1, tone * TRENDS + trend] += match * CURVES[trend, middle]
            for other in range(tone + 1):
                overlap = (
                    back * starts[other, start] * (overlaps[tone, other] - inner(echoes[tone], echoes[other]))
                )
                for trend in range(TRENDS):
                    for second in range(TRENDS):
                        both = np.float64(CURVES[trend, middle]) * CURVES[second, middle]
                        system[tone * TRENDS + trend, other * TRENDS + second] += overlap * both


@kernel
def _add_over_time(
    blocks: IntArray,
    bases: RealArray,
    responses: ComplexArray,
    pilots: ComplexArray,
    spectra: ComplexArray,
    noise: float,
    starts: ComplexArray,
    system: ComplexArray,
) -> None:
    """By what each subcarrier's basis, [row, pilot], leaves of its pilots. They count less if noisier."""
    subcarriers, rows, _ = bases.shape
    unknowns = system.shape[1]
    seen = np.zeros((unknowns + 1, rows * subcarriers), np.complex64)  # of each trend, and of the samples
    for at in range(subcarriers):
        for pilot in range(len(pilots)):
            start = blocks[at, pilot] * BLOCK_PIECES
            for row in range(rows):
                seen[unknowns, rows * at + row] += responses[pilot, at] * bases[at, row, pilot]
            for tone in range(len(spectra)):
                shape = starts[tone, start] * spectra[tone, at] * pilots[pilot, at].conjugate()
                for trend in range(TRENDS):
                    curve = CURVES[trend, start + BLOCK_PIECES // 2]
                    for row in range(rows):
                        share = curve * bases[at, row, pilot]
                        seen[tone * TRENDS + trend, rows * at + row] += np.complex64(
                            complex(shape.real * share, shape.imag * share)
                        )
    median = ranked(powers_of(seen[unknowns]), rows * subcarriers // 2)
    weight = noise / max(noise, median / np.log(2))
    for row in range(unknowns):
        system[unknowns, row] += weight * inner(seen[row], seen[unknowns])
        for column in range(row + 1):
            system[row, column] += weight * inner(seen[row], seen[column])
