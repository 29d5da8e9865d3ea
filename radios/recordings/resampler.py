"""A stream at any rate, tuned to its cell and brought to 1.92 Msps."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from phy.arrays import ComplexArray, RealArray
from phy.kernels import kernel
from phy.numerology import SAMPLE_RATE_HZ
from phy.resample import rotate
from radios.chunk import Chunk

_REACH_SAMPLES = 24  # to each side, at the lower of the two rates
_PHASES = 4096  # to a sample of the lower rate
_KAISER_BETA = 8.0


def centred(chunks: Iterable[Chunk], offset_hz: float, rate_hz: float) -> Iterator[Chunk]:
    """What lay at `offset_hz` moved to 0 Hz, with a phase that runs on from chunk to chunk."""
    cycles_per_sample, cycles = offset_hz / rate_hz, 0.0
    for chunk in chunks:
        yield Chunk(rotate(chunk.samples, -cycles, -cycles_per_sample), chunk.after_gap)
        cycles = (cycles + len(chunk.samples) * cycles_per_sample) % 1


def resampled(chunks: Iterable[Chunk], input_rate_hz: float) -> Iterator[Chunk]:
    """The same stream at 1.92 Msps. The filter starts anew after each gap."""
    if input_rate_hz == SAMPLE_RATE_HZ:
        yield from chunks
        return
    resampler, after_gap = Resampler(input_rate_hz), False
    for chunk in chunks:
        if chunk.after_gap:
            if len(tail := resampler.flush()):
                yield Chunk(tail, after_gap)
            after_gap = True
        if len(samples := resampler.process(chunk.samples)):
            yield Chunk(samples, after_gap)
            after_gap = False
    if len(tail := resampler.flush()):
        yield Chunk(tail, after_gap)


class Resampler:
    """Output n is the input's value at time n / 1.92 MHz, however the input is cut into chunks.

    From a higher rate it is flat to ±0.85 MHz, and rejects by 70 dB what would fold into that band.
    """

    def __init__(self, input_rate_hz: float) -> None:
        self._step = input_rate_hz / SAMPLE_RATE_HZ
        stretch = max(self._step, 1)
        self._reach = math.ceil(_REACH_SAMPLES * stretch)
        delays = np.linspace(0, 1, math.ceil(_PHASES / stretch) + 1)
        offsets = np.arange(1 - self._reach, self._reach + 1) - delays[:, None]
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / self._reach) ** 2)) / np.i0(_KAISER_BETA)
        self._bank = (np.sinc(offsets / stretch) * window / stretch).astype(np.float32)
        self._restart()

    def _restart(self) -> None:
        self._held: RealArray = np.zeros((2, self._reach), np.float32)
        self._first_held: int = -self._reach
        self._produced: int = 0

    def process(self, samples: ComplexArray) -> ComplexArray:
        """All the output that the input so far settles."""
        held = np.concatenate([self._held, [samples.real, samples.imag]], axis=1, dtype=np.float32)
        settled = math.ceil((self._first_held + held.shape[1] - self._reach) / self._step)
        positions = np.arange(self._produced, settled + 1) * self._step - self._first_held
        positions = positions[positions < held.shape[1] - self._reach]
        out = np.zeros(len(positions), np.complex64)
        if held[0, -1] or held.any():  # the first test is the quick one
            _filter(held[0], held[1], positions, self._bank, out)
        self._produced += len(out)
        spent = max(held.shape[1] - 2 * self._reach, 0)
        self._held, self._first_held = held[:, spent:], self._first_held + spent
        return out

    def flush(self) -> ComplexArray:
        """The rest of the output, as if silence followed. The next input starts a new stream."""
        out = self.process(np.zeros(self._reach, np.complex64))
        self._restart()
        return out


@kernel
def _filter(
    real: RealArray, imag: RealArray, positions: RealArray, bank: RealArray, out: ComplexArray
) -> None:
    phases, taps = bank.shape
    for index, position in enumerate(positions):
        whole = int(position)
        weights = bank[int((position - whole) * (phases - 1) + 0.5)]
        near_real, near_imag = real[whole + 1 - taps // 2 :], imag[whole + 1 - taps // 2 :]
        total_real, total_imag = np.float32(0), np.float32(0)
        for tap in range(taps):
            total_real += weights[tap] * near_real[tap]
            total_imag += weights[tap] * near_imag[tap]
        out[index] = complex(total_real, total_imag)
