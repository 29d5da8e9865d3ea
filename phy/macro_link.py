"""The macro's downlink: LTE's broadcast signals, wideband pilots and OFDMA data; and its receiver."""

from functools import cache

import numpy as np

from phy import lte, ofdm
from phy.arrays import ComplexArray, IntArray, RealArray, kernel
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.delay_profile import echo_basis
from phy.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS
from phy.numerology import (
    FFT_SIZE,
    HALF_FRAME_BLOCKS,
    HALF_FRAME_NUMBERS,
    Profile,
    active_subcarriers,
    allocate,
)

_TRENDS = 3  # across a half-frame, a subcarrier's response is fitted by a parabola
NOISE_DEGREES_OF_FREEDOM = len(MACRO_PILOT_BLOCKS) - _TRENDS
_NOISE_GAIN = 1 / 16


def _trend_basis() -> RealArray:
    """[block, trend]: polynomials in time that are orthonormal over the pilot blocks."""
    powers = np.vander(np.linspace(-1, 1, HALF_FRAME_BLOCKS), _TRENDS, increasing=True)
    return np.asarray(powers @ np.linalg.inv(np.linalg.qr(powers[MACRO_PILOT_BLOCKS])[1]), np.float32)


_BASIS = _trend_basis()
_FIT = np.ascontiguousarray(_BASIS[MACRO_PILOT_BLOCKS].T)


def _pilots(profile: Profile, cell_id: int, half_frame: int) -> ComplexArray:
    """They differ for every half-frame number, so a station that has the number wrong cannot stay locked."""
    count = _pilot_places(profile).size
    return _pilot_sequence(cell_id)[half_frame : half_frame + count].reshape(len(MACRO_PILOT_BLOCKS), -1)


@cache
def _pilot_sequence(cell_id: int) -> ComplexArray:
    count = HALF_FRAME_NUMBERS + len(MACRO_PILOT_BLOCKS) * FFT_SIZE
    return qam.modulate(gold_sequence(0x10000 + cell_id, 2 * count), 2)


@cache
def data_elements(
    profile: Profile, cell_id: int, macro_users: int, user: int, half: int
) -> tuple[IntArray, IntArray]:
    """The blocks and signed subcarriers of a user's data, in the first (0) or second (1) half of a frame."""
    own = allocate(profile, macro_users)[user]
    blocks = np.setdiff1d(DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS)
    rows, columns = np.nonzero(~lte.reserved_elements(cell_id)[blocks + half * HALF_FRAME_BLOCKS][:, own])
    return blocks[rows], own[columns]


def pilot_responses(grid: ComplexArray, profile: Profile, cell_id: int, half_frame: int) -> ComplexArray:
    """[pilot block, active subcarrier]: the macro's channel, from a half-frame's [block, FFT bin]."""
    return np.asarray(grid.take(_pilot_places(profile)) * _pilots(profile, cell_id, half_frame).conj())


@cache
def _pilot_places(profile: Profile) -> IntArray:
    return _flat(MACRO_PILOT_BLOCKS[:, None], active_subcarriers(profile))


class MacroTransmitter:
    def __init__(self, profile: Profile, cell_id: int, macro_users: int) -> None:
        self._profile, self._cell_id = profile, cell_id
        self._second_half = lte.broadcast_grid(cell_id, 0)[HALF_FRAME_BLOCKS:]  # the same in every frame
        self._data_places = [
            [_flat(*data_elements(profile, cell_id, macro_users, user, half)) for user in range(macro_users)]
            for half in (0, 1)
        ]

    def capacity(self, half_frame: int, user: int) -> int:
        """How many data symbols the user gets."""
        return len(self._data_places[half_frame % 2][user])

    def half_frame(self, half_frame: int, symbols: list[ComplexArray]) -> ComplexArray:
        """9600 samples that carry each user's symbols."""
        frame, half = divmod(half_frame, 2)
        grid = (
            self._second_half.copy() if half else lte.broadcast_grid(self._cell_id, frame)[:HALF_FRAME_BLOCKS]
        )
        grid.ravel()[_pilot_places(self._profile)] = _pilots(self._profile, self._cell_id, half_frame)
        for places, own in zip(self._data_places[half], symbols, strict=True):
            grid.ravel()[places] = own.ravel()
        return ofdm.modulate(grid).ravel()


class MacroReceiver:
    """The standard OFDMA receiver: drop the prefix, take the FFT, divide by the channel."""

    def __init__(self, profile: Profile, cell_id: int, macro_users: int, user: int) -> None:
        self.subcarriers = allocate(profile, macro_users)[user]
        first = int(np.searchsorted(active_subcarriers(profile), self.subcarriers[0]))
        self._own = slice(first, first + len(self.subcarriers))
        # Small cells keep only a user's own subcarriers clean, so the others must not help the estimate.
        basis = echo_basis(self.subcarriers)
        self._smoother = basis @ basis.conj().T
        self._noise_share = basis.shape[1] / len(basis)
        self._places = []
        for half in (0, 1):
            blocks, subcarriers = data_elements(profile, cell_id, macro_users, user, half)
            self._places.append(
                np.array([blocks, subcarriers % FFT_SIZE, np.searchsorted(self.subcarriers, subcarriers)])
            )
        self._trends: ComplexArray = np.zeros((_TRENDS, len(self.subcarriers)), np.complex64)
        self._noise: RealArray = np.zeros(len(self.subcarriers))
        self._half_frames = 0

    def measure(self, responses: ComplexArray) -> tuple[RealArray, RealArray]:
        """Unbiased powers of signal, and of noise plus interference, on each own subcarrier."""
        signal, noise = _fit_trends(np.ascontiguousarray(responses[:, self._own]), _FIT, self._trends)
        self._half_frames += 1
        # A burst must not hold the rate down long after it has passed.
        usual = np.minimum(noise, 10 * self._noise) if self._half_frames > 4 else noise
        self._noise += max(1 / self._half_frames, _NOISE_GAIN) * (usual - self._noise)
        return signal, noise

    def equalise(self, grid: ComplexArray, half_frame: int) -> tuple[ComplexArray, RealArray]:
        """The data symbols and each one's SINR, in the half-frame that was last measured."""
        trends = self._trends @ self._smoother
        return _equalise(grid, self._places[half_frame % 2], trends, _BASIS, self._noise, self._noise_share)


@kernel
def _fit_trends(responses: ComplexArray, fit: RealArray, trends: ComplexArray) -> tuple[RealArray, RealArray]:
    """Fills in [trend, subcarrier]. What the trends leave is noise; the rest of the power is signal."""
    pilots, count = responses.shape
    signal, noise = np.empty(count), np.empty(count)
    for column in range(count):
        total = left = 0.0
        for trend in range(_TRENDS):
            trends[trend, column] = 0
            for pilot in range(pilots):
                trends[trend, column] += fit[trend, pilot] * responses[pilot, column]
        for pilot in range(pilots):
            residual = responses[pilot, column]
            total += residual.real**2 + residual.imag**2
            for trend in range(_TRENDS):
                residual -= fit[trend, pilot] * trends[trend, column]
            left += residual.real**2 + residual.imag**2
        noise[column] = left / NOISE_DEGREES_OF_FREEDOM
        signal[column] = total / pilots - noise[column]
    return signal, noise


@kernel
def _equalise(
    grid: ComplexArray,
    places: IntArray,
    trends: ComplexArray,
    basis: RealArray,
    noise: RealArray,
    noise_share: float,
) -> tuple[ComplexArray, RealArray]:
    """`places` is [block, FFT bin, own subcarrier] of each symbol. Noisy trends are trusted less."""
    trend_noise, estimation_share = noise_share * noise.sum(), 0.0
    for trend in range(_TRENDS):
        strength = 1e-30
        for value in trends[trend]:
            strength += value.real**2 + value.imag**2
        trust = max(0.0, 1 - trend_noise / strength)
        for column in range(len(noise)):
            trends[trend, column] *= trust
        estimation_share += trust * noise_share / (_TRENDS + NOISE_DEGREES_OF_FREEDOM)
    symbols, sinr = np.empty(places.shape[1], np.complex64), np.empty(places.shape[1], np.float32)
    for index in range(len(symbols)):
        block, fft_bin, column = places[0, index], places[1, index], places[2, index]
        channel = 0j
        for trend in range(_TRENDS):
            channel += basis[block, trend] * trends[trend, column]
        gain = channel.real**2 + channel.imag**2 + 1e-60
        symbols[index] = grid[block, fft_bin] * channel.conjugate() * (1 / gain)
        sinr[index] = gain / (noise[column] * (1 + estimation_share) + 1e-60)
    return symbols, sinr


def _flat(blocks: IntArray, subcarriers: IntArray) -> IntArray:
    return blocks * FFT_SIZE + subcarriers % FFT_SIZE
