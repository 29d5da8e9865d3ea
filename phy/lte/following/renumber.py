"""A recorded cell's frames, to be sent again under other frame numbers (TS 36.211, 6.6)."""

from collections.abc import Sequence

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, energy
from phy.lte import pbch
from phy.lte.carrier import Carrier
from phy.lte.grid import half_frame_heads, pbch_places
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, FRAME_NUMBERS, PREFIX_SAMPLES

# The channel's taps, in samples after the first path. A path between two samples has a tail on either side.
_EARLY_TAPS, _LATE_TAPS = 8, PREFIX_SAMPLES + 8
_TAPS = _EARLY_TAPS + 1 + _LATE_TAPS
_PBCH_BLOCKS = 4
_LEAST_RIDGE = 1e-9  # against effects of energy near 300
_GAIN_ROUNDS, _MAX_GAIN = 8, 4
_WITH_PREFIX = np.arange(-PREFIX_SAMPLES, FFT_SIZE)


class RecordedCell:
    """Whole frames of a cell with the extended prefix, whose PBCH can tell any frame number.

    `half_frames` is [2·frames, 9600], with the first path at sample 0. `sfns` are the frames' own numbers.
    """

    def __init__(
        self, carrier: Carrier, half_frames: ComplexArray, mib: pbch.Mib, sfns: Sequence[int]
    ) -> None:
        if carrier.cp != "extended" or len(half_frames) != 2 * len(sfns):
            raise ValueError("a recorded cell needs the extended prefix, and two half-frames for each SFN")
        self.carrier, self.frames = carrier, len(sfns)
        self._half_frames, self._sfns = half_frames, list(sfns)
        first_block = int(carrier.layout.pbch_blocks[0])
        self._start = first_block * BLOCK_SAMPLES
        self._places = pbch_places(carrier.cell_id, carrier.layout) - first_block * FFT_SIZE
        self._symbols = pbch.encode_every_frame(carrier.cell_id, carrier.cp, mib, carrier.ports)
        heads = [half_frame_heads(carrier.cell_id, carrier.layout, port) for port in range(carrier.ports)]
        pilots = _modulate(np.stack(heads)[:, 0, carrier.layout.pbch_blocks])
        pilots *= self._crs_gain(pilots)
        self._taps = np.stack([self._fit_taps(frame, pilots) for frame in range(self.frames)])

    def half_frame(self, recorded_half_frame: int, as_number: int) -> ComplexArray:
        """9600 new samples, whose PBCH tells the frame number `as_number` // 2. Nothing else changes."""
        if not 0 <= recorded_half_frame < 2 * self.frames or (recorded_half_frame - as_number) % 2:
            raise ValueError(
                f"half-frame {as_number} needs a recorded one of its own parity, under {2 * self.frames}; "
                f"got {recorded_half_frame}"
            )
        samples: ComplexArray = self._half_frames[recorded_half_frame].copy()
        frame, half = divmod(recorded_half_frame, 2)
        if half == 0:
            change = self._symbols[:, as_number // 2 % FRAME_NUMBERS] - self._symbols[:, self._sfns[frame]]
            for sent, taps in zip(self._waveforms(change), self._taps[frame], strict=True):
                echoed = np.convolve(sent, taps)
                samples[self._start - _EARLY_TAPS :][: len(echoed)] += echoed
        return samples

    def _waveforms(self, symbols: ComplexArray) -> ComplexArray:
        """[port, the samples of the PBCH's blocks]."""
        grids = np.zeros((len(symbols), _PBCH_BLOCKS * FFT_SIZE), np.complex64)
        grids[:, self._places] = symbols
        return _modulate(grids.reshape(len(symbols), _PBCH_BLOCKS, FFT_SIZE))

    def _fit_taps(self, frame: int, pilots: ComplexArray) -> ComplexArray:
        """[port, tap]. In a cell of 6 PRBs the PBCH's blocks hold only it and the CRS, so all is known.

        The blocks' edges show the channel outside the band, which a fit to the subcarriers would not.
        """
        effects = _effects(self._waveforms(self._symbols[:, self._sfns[frame]]) + pilots)
        heard = self._heard(frame)
        normal, matched = effects.conj().T @ effects, effects.conj().T @ heard
        loose = np.linalg.solve(normal + _LEAST_RIDGE * np.eye(len(normal)), matched)
        noise = energy(heard - effects @ loose) / (len(heard) - len(normal))
        taps = np.linalg.solve(normal + (noise * _TAPS + _LEAST_RIDGE) * np.eye(len(normal)), matched)
        return np.asarray(taps.reshape(-1, _TAPS), np.complex64)

    def _crs_gain(self, pilots: ComplexArray) -> float:
        """The CRS's amplitude over the PBCH's, which a cell chooses: the best fit to the first frame."""
        broadcast, heard = self._waveforms(self._symbols[:, self._sfns[0]]), self._heard(0)
        gain = 1.0
        for _ in range(_GAIN_ROUNDS):
            taps = self._fit_taps(0, gain * pilots).ravel()
            parts = np.stack([_effects(broadcast) @ taps, _effects(pilots) @ taps], axis=1)
            of_broadcast, of_pilots = np.abs(np.linalg.lstsq(parts, heard)[0])
            gain = float(np.clip(of_pilots / (of_broadcast + 1e-9), 1 / _MAX_GAIN, _MAX_GAIN))
        return gain

    def _heard(self, frame: int) -> ComplexArray:
        """The samples that only the PBCH's blocks reach."""
        stop = self._start + _PBCH_BLOCKS * BLOCK_SAMPLES - _EARLY_TAPS
        return self._half_frames[2 * frame, self._start + _LATE_TAPS : stop]


def _effects(sent: ComplexArray) -> ComplexArray:
    """[heard sample, each port's taps], for `sent` [port, sample]."""
    windows = np.lib.stride_tricks.sliding_window_view(sent, _TAPS, axis=1)[..., ::-1]
    return np.concatenate(windows, axis=1, dtype=complex)


def _modulate(grids: ComplexArray) -> ComplexArray:
    """From [port, block, bin] to [port, sample]."""
    return fft.along_last_axis(grids, inverse=True)[..., _WITH_PREFIX].reshape(len(grids), -1)
