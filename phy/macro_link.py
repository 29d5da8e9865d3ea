"""The macro's downlink: LTE's broadcast signals, wideband pilots and OFDMA data; and its receiver."""

from functools import cache

import numpy as np

from phy import lte, ofdm
from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.coding import qam
from phy.coding.scrambling import gold_sequence
from phy.delay_profile import smoother
from phy.frame import DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, HALF_FRAME_BLOCKS, Profile, active_subcarriers, allocate

_PILOT_CYCLE = 32  # half-frames
_TRENDS = 3  # across a half-frame, a subcarrier's response is fitted by a parabola
NOISE_DEGREES_OF_FREEDOM = len(MACRO_PILOT_BLOCKS) - _TRENDS
_NOISE_GAIN = 1 / 16


def _trend_basis() -> RealArray:
    """[block, trend]: polynomials in time that are orthonormal over the pilot blocks."""
    powers = np.vander(np.linspace(-1, 1, HALF_FRAME_BLOCKS), _TRENDS, increasing=True)
    return np.asarray(powers @ np.linalg.inv(np.linalg.qr(powers[MACRO_PILOT_BLOCKS])[1]), np.float32)


_BASIS = _trend_basis()


@cache
def _pilots(profile: Profile, cell_id: int) -> ComplexArray:
    shape = (_PILOT_CYCLE, len(MACRO_PILOT_BLOCKS), len(active_subcarriers(profile)))
    return qam.modulate(gold_sequence(0x10000 + cell_id, 2 * int(np.prod(shape))), 2).reshape(shape)


@cache
def data_elements(
    profile: Profile, cell_id: int, macro_users: int, user: int, half: int
) -> tuple[IntArray, IntArray]:
    """The blocks and signed subcarriers of a user's data, in the first (0) or second (1) half of a frame."""
    own = allocate(profile, macro_users)[user]
    blocks = np.setdiff1d(DOWNLINK_BLOCKS, MACRO_PILOT_BLOCKS)
    rows, columns = np.nonzero(~lte.reserved_elements(cell_id)[blocks + half * HALF_FRAME_BLOCKS][:, own])
    return blocks[rows], own[columns]


def pilot_responses(samples: ComplexArray, profile: Profile, cell_id: int, half_frame: int) -> ComplexArray:
    """[pilot block, active subcarrier]: what a half-frame's pilots say of the macro's channel."""
    grid = ofdm.demodulate(samples.reshape(-1, BLOCK_SAMPLES)[MACRO_PILOT_BLOCKS])
    pilots = _pilots(profile, cell_id)[half_frame % _PILOT_CYCLE]
    return np.asarray(grid[:, active_subcarriers(profile)] * pilots.conj())


class MacroTransmitter:
    def __init__(self, profile: Profile, cell_id: int, macro_users: int) -> None:
        self._cell_id = cell_id
        self._pilots = _pilots(profile, cell_id)
        self._pilot_places = np.ix_(MACRO_PILOT_BLOCKS, active_subcarriers(profile))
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
        grid = lte.broadcast_grid(self._cell_id, frame).reshape(2, HALF_FRAME_BLOCKS, FFT_SIZE)[half].copy()
        grid[self._pilot_places] = self._pilots[half_frame % _PILOT_CYCLE]
        for places, own in zip(self._data_places[half], symbols, strict=True):
            grid.ravel()[places] = own.ravel()
        return ofdm.modulate(grid).ravel()


class MacroReceiver:
    """The standard OFDMA receiver: drop the prefix, take the FFT, divide by the channel."""

    def __init__(self, profile: Profile, cell_id: int, macro_users: int, user: int) -> None:
        self.subcarriers = allocate(profile, macro_users)[user]
        self._own = np.searchsorted(active_subcarriers(profile), self.subcarriers)
        # Small cells keep only a user's own subcarriers clean, so the others must not help the estimate.
        self._smoother = smoother(self.subcarriers)
        self._noise_share = float(self._smoother.trace().real) / len(self.subcarriers)
        self._places = []
        for half in (0, 1):
            blocks, subcarriers = data_elements(profile, cell_id, macro_users, user, half)
            columns = np.searchsorted(self.subcarriers, subcarriers)
            self._places.append(
                (_flat(blocks, subcarriers), blocks * len(self.subcarriers) + columns, columns)
            )
        self._noise: RealArray = np.zeros(len(self.subcarriers), np.float32)
        self._half_frames = 0

    def measure(self, responses: ComplexArray) -> tuple[RealArray, RealArray]:
        """Unbiased powers of signal, and of noise plus interference, on each own subcarrier."""
        own = responses[:, self._own]
        residual = own - _BASIS[MACRO_PILOT_BLOCKS] @ (_BASIS[MACRO_PILOT_BLOCKS].T @ own)
        noise = power(residual).sum(axis=0) / NOISE_DEGREES_OF_FREEDOM
        self._half_frames += 1
        self._noise += max(1 / self._half_frames, _NOISE_GAIN) * (noise - self._noise)
        return power(own).mean(axis=0) - noise, noise

    def equalise(
        self, samples: ComplexArray, responses: ComplexArray, half_frame: int
    ) -> tuple[ComplexArray, RealArray]:
        """The data symbols and each one's SINR. Call `measure` first."""
        trends = _BASIS[MACRO_PILOT_BLOCKS].T @ responses[:, self._own] @ self._smoother
        trend_noise = self._noise_share * float(self._noise.mean())
        trust = np.maximum(0, 1 - trend_noise / (power(trends).mean(axis=1) + 1e-30))
        in_grid, in_own, columns = self._places[half_frame % 2]
        channel = ((_BASIS * trust) @ trends).ravel()[in_own]
        gain = power(channel) + np.float32(1e-30)
        received = ofdm.demodulate(samples.reshape(-1, BLOCK_SAMPLES)).ravel()[in_grid]
        estimation_share = self._noise_share * float(trust.sum()) / len(MACRO_PILOT_BLOCKS)
        return received * channel.conj() / gain, gain / (
            self._noise[columns] * (1 + estimation_share) + 1e-30
        )


def _flat(blocks: IntArray, subcarriers: IntArray) -> IntArray:
    return blocks * FFT_SIZE + subcarriers % FFT_SIZE
