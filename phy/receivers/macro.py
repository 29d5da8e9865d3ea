"""The macro user's receiver for the private downlink."""

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, IntArray, RealArray
from phy.estimation.delay_profile import echo_basis
from phy.kernels import kernel
from phy.lanes import WIDTH, conjugate, dot, load, spread, store
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, HALF_FRAME_SAMPLES, PREFIX_SAMPLES, Profile, allocate
from phy.products import multiply, squared_norm
from phy.receivers.pilot_meter import CUBIC, PilotMeter
from phy.waveform.macro import data_elements
from phy.waveform.pilots import PILOTS, private_pilots

_NOISE_GAIN = 1 / 16  # one half-frame's noise has only three degrees of freedom on a subcarrier
_BURST_RATIO = 10  # a rise in noise counts only this far, so that a burst cannot hold the rate down for long
_FIRST_HALF_FRAMES = 4  # before which there is no usual noise to judge by
_TINY = 1e-36  # keeps a division by silence finite


class MacroReceiver(PilotMeter):
    """The standard OFDMA receiver: drop the prefix, take the FFT, divide by the channel that it measured."""

    def __init__(self, profile: Profile, cell_id: int, macro_users: int, user: int) -> None:
        super().__init__(private_pilots(profile, cell_id), allocate(profile, macro_users)[user])
        # Small cells keep only a user's own subcarriers clean, so the others must not help the estimate.
        basis = echo_basis(self.subcarriers)
        self._smoother = basis @ basis.conj().T
        self._noise_share = basis.shape[1] / len(basis)
        self._places = []
        for half in (0, 1):
            blocks, subcarriers = data_elements(profile, cell_id, macro_users, user, half)
            columns = np.searchsorted(self.subcarriers, subcarriers)
            self._places.append(np.array([blocks, subcarriers % FFT_SIZE, columns], np.uint8))
        self._roots = fft.twiddles(FFT_SIZE)
        self._usual_noise: RealArray = np.zeros(len(self.subcarriers))
        self._smooth_trends = np.zeros((CUBIC, len(self.subcarriers)), np.complex64)
        self._weights = np.zeros(len(self.subcarriers), np.float32)
        self._half_frames = 0

    def follow_noise(self) -> None:
        """Take the noise that was last measured into the average that `equalise` weighs by."""
        self._half_frames += 1
        _follow_noise(self._usual_noise, self.noise, self._half_frames)

    def equalise(self, samples: ComplexArray, half_frame: int) -> tuple[ComplexArray, RealArray]:
        """The data symbols and each one's SINR, from the complex64 half-frame that was last measured."""
        if samples.shape != (HALF_FRAME_SAMPLES,):
            raise ValueError(f"a half-frame has {HALF_FRAME_SAMPLES} samples; got the shape {samples.shape}")
        places, trends, weights = self._places[half_frame % 2], self._trends, self._weights
        symbols, sinr = np.empty(places.shape[1], np.complex64), np.empty(places.shape[1], np.float32)
        _smooth(trends, self._smoother, self._noise_share, self._usual_noise, self._smooth_trends, weights)
        _equalise(
            samples, self._roots, places, self._smooth_trends, self._curves[0].basis, weights, symbols, sinr
        )
        return symbols, sinr


@kernel
def _follow_noise(usual: RealArray, noise: RealArray, half_frames: int) -> None:
    gain, judged = max(1 / half_frames, _NOISE_GAIN), half_frames > _FIRST_HALF_FRAMES
    for index in range(len(usual)):
        counted = min(noise[index], _BURST_RATIO * usual[index]) if judged else noise[index]
        usual[index] += gain * (counted - usual[index])


@kernel
def _smooth(
    trends: ComplexArray,
    smoother: ComplexArray,
    noise_share: float,
    noise: RealArray,
    smooth: ComplexArray,
    weights: RealArray,
) -> None:
    """Fills in the trends smoothed over the subcarriers, and the SINR that a unit gain gives on each.

    Noisy trends are shrunk towards zero.
    """
    trend_noise = estimation_share = 0.0
    for column in range(len(noise)):
        trend_noise += noise_share * noise[column]
    for trend in range(len(trends)):
        multiply(trends[trend], smoother, smooth[trend])
        trust = max(0.0, 1 - trend_noise / (squared_norm(smooth[trend]) + 1e-30))
        for column in range(len(noise)):
            smooth[trend, column] *= trust
        estimation_share += trust * noise_share / PILOTS
    for column in range(len(noise)):
        weights[column] = 1 / (noise[column] * (1 + estimation_share) + _TINY)


@kernel
def _equalise(
    samples: ComplexArray,
    roots: ComplexArray,
    places: IntArray,
    trends: ComplexArray,
    basis: RealArray,
    weights: RealArray,
    symbols: ComplexArray,
    sinr: RealArray,
) -> None:
    """Fills in the last two. `places` is [block, FFT bin, own subcarrier] of each symbol, block by block."""
    count, index = len(weights), 0
    spectrum, scratch = np.empty(FFT_SIZE, np.complex64), np.empty(2 * FFT_SIZE, np.complex64)
    inverses, sinrs = np.empty(count, np.complex64), np.empty(count, np.float32)
    while index < len(symbols):
        block = places[0, index]
        fft.transform(samples[block * BLOCK_SAMPLES + PREFIX_SAMPLES :], roots, scratch, spectrum)
        for first in range(0, count, WIDTH):
            at, channel = min(first, count - WIDTH), spread(0j)
            for trend in range(basis.shape[1]):
                channel += load(trends, (trend, at)) * basis[block, trend]
            gain = dot(channel, channel) + _TINY
            store(inverses, at, conjugate(channel) / gain)
            store(sinrs, at, gain * load(weights, at))
        while index < len(symbols) and places[0, index] == block:
            column = places[2, index]
            symbols[index], sinr[index] = spectrum[places[1, index]] * inverses[column], sinrs[column]
            index += 1
