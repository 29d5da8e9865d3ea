"""Two ways to see tones at the macro's pilots: by what the macro's own channel cannot explain."""

import numpy as np

from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel, subroutine
from phy.lanes import WIDTH, conjugate, load, spread, store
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
        blocks = pilots.blocks[pilots.combs].T  # [pilot, subcarrier]
        self._pieces = np.ascontiguousarray(BLOCK_PIECES * blocks)
        self._bases = np.ascontiguousarray(bases[pilots.combs].transpose(1, 2, 0))
        self._curves = np.ascontiguousarray(CURVES[:, self._pieces + BLOCK_PIECES // 2])

    def add_to(
        self,
        system: ComplexArray,
        responses: ComplexArray,
        known: ComplexArray,
        spectra: ComplexArray,
        starts: ComplexArray,
        noise: float,
    ) -> None:
        _add_over_time(
            self._pieces, self._bases, self._curves, responses, known, spectra, noise, starts, system
        )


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
    pieces: IntArray,
    bases: RealArray,
    curves: RealArray,
    responses: ComplexArray,
    pilots: ComplexArray,
    spectra: ComplexArray,
    noise: float,
    starts: ComplexArray,
    system: ComplexArray,
) -> None:
    """By what the bases, [row, pilot, subcarrier], leave of the pilots. They count less if noisier."""
    (rows, _, count), unknowns = bases.shape, system.shape[1]
    seen = np.empty((unknowns + 1, rows * count), np.complex64)  # of each trend, and of the samples
    shape, curved = np.empty(pilots.shape, np.complex64), np.empty(pilots.shape, np.complex64)
    for tone in range(len(spectra)):
        for pilot in range(len(pilots)):
            for at in range(count):
                shape[pilot, at] = (
                    starts[tone, pieces[pilot, at]] * spectra[tone, at] * pilots[pilot, at].conjugate()
                )
        for trend in range(TRENDS):
            for pilot in range(len(pilots)):
                for at in range(0, count, WIDTH):
                    store(curved, (pilot, at), load(shape, (pilot, at)) * load(curves, (trend, pilot, at)))
            _leave(bases, curved, seen[tone * TRENDS + trend])
    _leave(bases, responses, seen[unknowns])
    median = ranked(powers_of(seen[unknowns]), rows * count // 2)
    weight = noise / max(noise, median / np.log(2))
    for row in range(unknowns):
        system[unknowns, row] += weight * inner(seen[row], seen[unknowns])
        for column in range(row + 1):
            system[row, column] += weight * inner(seen[row], seen[column])


@subroutine
def _leave(bases: RealArray, values: ComplexArray, left: ComplexArray) -> None:
    """Fills in [row · subcarrier] from [pilot, subcarrier]."""
    rows, pilots, count = bases.shape
    for row in range(rows):
        for at in range(0, count, WIDTH):
            summed = spread(0j)
            for pilot in range(pilots):
                summed += load(values, (pilot, at)) * load(bases, (row, pilot, at))
            store(left, row * count + at, summed)
