"""The second stage of a cell search: a candidate's delays, frequency and channel, and then its MIB."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phy.arrays import BoolArray, ComplexArray, IntArray, RealArray, power
from phy.lte import pbch
from phy.lte.candidates import OFFSET_STEP_HZ, Candidate
from phy.lte.capture import DELAYS, Capture, impulse_response
from phy.lte.grid import half_frame_heads
from phy.lte.layout import PORT_COUNTS, SUBCARRIERS, Duplex, Layout, Prefix
from phy.numerology import FFT_SIZE, FRAME_NUMBERS, FRAME_SAMPLES, HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ

# The pilot blocks of a half-frame: those with a port's CRS that are always downlink, then SSS and PSS.
_CRS, _SYNC, _ALL = slice(-2), slice(-2, None), slice(None)

_REACH_SAMPLES = 40  # how far a path may lie from the candidate's timing
_RESIDUALS_HZ = np.arange(-1.1 * OFFSET_STEP_HZ, 1.1 * OFFSET_STEP_HZ, 50)
_LIKELIEST_OFFSETS = 3
_TIE = 1e-4  # fits this near, relatively, may differ by rounding alone
_EDGE_SAMPLES = 8  # a frame that starts this little before the samples still counts as their first


@dataclass(frozen=True)
class Cell:
    """An LTE cell whose MIB has passed its CRC.

    Attributes:
        cell_id: 0 to 503.
        duplex: `fdd` or `tdd`.
        cp: The prefix: `normal` or `extended`.
        cfo_hz: Where its carrier lies in the samples.
        frame_start_sample: Of its first frame in the samples, by the strongest path.
        sfn: The number of the frame that starts there.
        prbs: Its bandwidth in resource blocks.
        ports: Its antenna ports.
        phich_resource: Its N_g: `1/6`, `1/2`, `1` or `2`.
        phich_extended: Whether its PHICH has the extended duration.

    Examples:
        >>> divmod(Cell(151, "tdd", "extended", 0.0, 0, 0, 6, 1).cell_id, 3)  # its group and sector
        (50, 1)
    """

    cell_id: int
    duplex: Duplex
    cp: Prefix
    cfo_hz: float
    frame_start_sample: int
    sfn: int
    prbs: int
    ports: int
    phich_resource: str = "1/6"
    phich_extended: bool = False


@dataclass(frozen=True)
class DecodedCell:
    """A cell, with all that it takes to make its broadcast again."""

    cell: Cell
    mib: pbch.Mib
    window_start_sample: int  # where the FFT windows put the start of frame `cell.sfn`
    path_snrs: RealArray  # that may be expected at each of DELAYS after it, on one element


def receive(capture: Capture, candidate: Candidate) -> DecodedCell | None:
    """The cell, if the candidate is one."""
    rough = _Broadcast(capture, candidate)
    profile = rough.delay_profile
    if not profile.any():
        return None
    # Open the FFT window as late as the first paths allow, to keep a small cell's prefix out of it.
    rising = np.argsort(DELAYS)
    first_path = int(DELAYS[rising][np.searchsorted(profile[rising].cumsum(), 0.1 * profile.sum())]) - 1
    start = candidate.frame_start_sample + first_path

    # A one-port cell's PSS and SSS triple the pilots, if they share that port; the standard doesn't say so.
    likeliest_hz = rough.offsets_hz([_ALL])[0]
    attempts: list[tuple[float, slice, tuple[int, ...]]] = [(likeliest_hz, _ALL, (1,))]
    attempts += [(offset_hz, _CRS, PORT_COUNTS) for offset_hz in rough.offsets_hz([_CRS, _SYNC])]
    for offset_hz, pilots, port_counts in attempts:
        fine = _Broadcast(capture, replace(candidate, frame_start_sample=start, offset_hz=offset_hz))
        if decoded := fine.read_mib(pilots, port_counts):
            return decoded
    return None


class _Broadcast:
    """The broadcast's blocks, at one timing and one frequency."""

    def __init__(self, capture: Capture, candidate: Candidate) -> None:
        self._capture, self._candidate = capture, candidate
        layout = candidate.layout
        first = -(candidate.frame_start_sample // HALF_FRAME_SAMPLES) - 1
        halves = first + np.arange(capture.half_frames + 1)
        self._halves = halves % 2
        self._half_starts = candidate.frame_start_sample + HALF_FRAME_SAMPLES * halves
        self._pilot_starts = layout.body_starts[_pilot_blocks(layout, port=0)]
        spectra = capture.spectra(self._half_starts[:, None] + self._pilot_starts, candidate.offset_hz)
        self._matched = spectra * _pilots(candidate.cell_id, layout, port=0)[self._halves].conj()

    @cached_property
    def delay_profile(self) -> RealArray:
        """The power at each of DELAYS over that of the noise, or 0 where it doesn't stand out."""
        profile = power(impulse_response(self._matched[:, _SYNC])).mean(axis=(0, 1))
        near = np.abs(DELAYS) <= _REACH_SAMPLES
        noise = profile[~near].mean() + 1e-20
        excess = profile / noise - 1
        threshold = max(self._capture.half_frames**-0.5, 0.05 * excess.max())
        return np.where(near & (excess > threshold), excess, 0)

    def offsets_hz(self, coherent_sets: list[slice]) -> list[float]:
        """The few frequencies at which the pilots of each set add up best in phase, likeliest first.

        In TDD with the extended prefix, each set's pilots are three blocks apart, so frequencies 4 kHz apart
        fit equally well, and only the MIB can tell. All that tie are given, nearest to the candidate's first.
        """
        taps = impulse_response(self._matched) * np.sqrt(self.delay_profile / (1 + self.delay_profile))
        by_block = taps.transpose(1, 0, 2).reshape(len(self._pilot_starts), -1)
        products = by_block @ by_block.conj().T
        turns = np.exp(-2j * np.pi * _RESIDUALS_HZ[:, None] * self._pilot_starts / SAMPLE_RATE_HZ)
        fit = np.zeros(len(turns))
        for own in coherent_sets:
            fit += (turns[:, own] @ products[own, own] * turns[:, own].conj()).real.sum(axis=1)
        rise, fall = fit[1:-1] - fit[:-2], fit[1:-1] - fit[2:]
        peaks = np.flatnonzero((rise > 0) & (fall >= 0))
        heights = fit[1:-1][peaks]
        tied = heights >= (1 - _TIE) * heights.max(initial=0)
        order = np.lexsort((np.abs(_RESIDUALS_HZ[1 + peaks]), np.where(tied, -np.inf, -heights)))
        peaks = peaks[order[: max(_LIKELIEST_OFFSETS, tied.sum())]]
        vertices = 1 + peaks + (rise[peaks] - fall[peaks]) / (rise[peaks] + fall[peaks]) / 2
        residuals_hz = np.interp(vertices, np.arange(len(fit)), _RESIDUALS_HZ) if len(peaks) else [0.0]
        return [self._candidate.offset_hz + float(residual_hz) for residual_hz in residuals_hz]

    def read_mib(self, pilots: slice, port_counts: tuple[int, ...]) -> DecodedCell | None:
        cell_id, layout = self._candidate.cell_id, self._candidate.layout
        blocks, carriers = np.nonzero(pbch.elements(cell_id, layout.cp))
        received = self._in_each_frame(layout.pbch_blocks)[:, blocks, SUBCARRIERS[carriers]]
        channels: list[ComplexArray] = []
        for ports in port_counts:
            channels += [self._channel(pilots, port)[:, carriers] for port in range(len(channels), ports)]
            llrs = pbch.soft_bits(received, np.stack(channels))
            if found := pbch.decode_frames(llrs, cell_id, layout.cp, ports):
                return self._describe(*found, ports)
        return None

    def _describe(self, mib: pbch.Mib, first_sfn: int, ports: int) -> DecodedCell:
        candidate, layout, profile = self._candidate, self._candidate.layout, self.delay_profile
        frame_starts = self._half_starts[self._halves == 0]
        starts = frame_starts[0] + DELAYS[profile.argmax()] + FRAME_SAMPLES * np.arange(len(frame_starts) + 1)
        inside = starts >= -_EDGE_SAMPLES
        heard = inside & np.append(self._on_the_air(profile)[self._halves == 0], False)
        frame = int(np.argmax(heard if heard.any() else inside))
        start, sfn = max(0, int(starts[frame])), (first_sfn + frame) % FRAME_NUMBERS
        cell_id, cfo_hz = candidate.cell_id, candidate.offset_hz
        phich = mib.phich_resource, mib.phich_extended
        cell = Cell(cell_id, layout.duplex, layout.cp, cfo_hz, start, sfn, mib.prbs, ports, *phich)
        return DecodedCell(cell, mib, int(frame_starts[0]) + frame * FRAME_SAMPLES, self._path_snrs)

    def _on_the_air(self, profile: RealArray) -> BoolArray:
        """For each half-frame, False if its PSS and SSS are clearly missing, as before the cell started."""
        powers = power(impulse_response(self._matched[:, _SYNC])).sum(axis=1)
        excess = powers[:, profile > 0].sum(axis=1) / (powers.sum(axis=1) + 1e-20) - np.mean(profile > 0)
        return np.asarray(excess > min(excess.max() / 4, excess.max() - 0.25))

    def _in_each_frame(self, blocks: IntArray) -> ComplexArray:
        """[frame, block, 128 bins]."""
        starts = self._half_starts[self._halves == 0, None] + self._candidate.layout.body_starts[blocks]
        return self._capture.spectra(starts, self._candidate.offset_hz)

    @cached_property
    def _path_snrs(self) -> RealArray:
        """Paths too weak to be seen, or in a fade on the port of the PSS, get a little room too."""
        profile, prefix = self.delay_profile, self._candidate.layout.prefix_samples[1]
        room = 0.05 * max(profile.mean(), 1) * (np.abs(DELAYS - prefix / 2) <= prefix / 2 + 2)
        return np.asarray((profile + room) / FFT_SIZE)

    def _channel(self, pilots: slice, port: int) -> ComplexArray:
        """[frame, 72 carriers]: the linear MMSE estimate for a channel with this delay profile."""
        cell_id, layout = self._candidate.cell_id, self._candidate.layout
        sent = _pilots(cell_id, layout, port)[0, pilots]
        sums = (self._in_each_frame(_pilot_blocks(layout, port)[pilots]) * sent.conj()).sum(axis=1)
        counts = power(sent).sum(axis=0)[SUBCARRIERS]
        seen = np.flatnonzero(counts)
        covariance = np.fft.fft(self._path_snrs)[SUBCARRIERS[:, None] - SUBCARRIERS[seen]]
        noisy = covariance[seen] + np.diag(1 / counts[seen])
        weights = np.linalg.solve(noisy, (sums[:, SUBCARRIERS[seen]] / counts[seen]).T)
        return np.asarray((covariance @ weights).T)


def _pilot_blocks(layout: Layout, port: int) -> IntArray:
    crs_blocks = layout.crs_blocks(port)
    return np.append(crs_blocks[crs_blocks < layout.steady_blocks], [layout.sss_block, layout.pss_block])


def _pilots(cell_id: int, layout: Layout, port: int) -> ComplexArray:
    """[half of the frame, pilot block, 128 bins]: what a port sends, if PSS and SSS are port 0's."""
    return half_frame_heads(cell_id, layout, port)[:, _pilot_blocks(layout, port)]
