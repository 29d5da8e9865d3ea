"""What a half-frame's CRS, PSS, SSS and PBCH say about a known cell (TS 36.211, 6.6, 6.10.1 and 6.11)."""

from functools import cache

import numpy as np

from phy import fft
from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.lte import pbch
from phy.lte.carrier import CARRIERS, Carrier
from phy.lte.layout import SUBCARRIERS, SYNC_SUBCARRIERS
from phy.lte.signals import crs, crs_carriers, pss, sss
from phy.numerology import FFT_SIZE
from phy.ofdm import advance

HALF_FRAME_SUBFRAMES = 5
SLOT_PILOTS = 24  # of one port: every third carrier, in two blocks

_DELAY_STEPS = 8  # to a sample, in a profile
_DELAYS = np.fft.fftfreq(FFT_SIZE * _DELAY_STEPS, 1 / FFT_SIZE)
_SYNC_TAPER = np.cos(np.pi * SYNC_SUBCARRIERS / 64) ** 2  # Hann's, so that no sidelobe passes for a path
# One path's profile, from its peak to the first null.
_PEAK_FLANK = (
    np.cos(2 * np.pi * np.outer(_DELAYS[: 4 * _DELAY_STEPS], SYNC_SUBCARRIERS) / FFT_SIZE)
    @ _SYNC_TAPER
    / _SYNC_TAPER.sum()
) ** 2
_WEAKEST_PATH = 0.01  # of the strongest one's power
_PATH_SIGMAS = 6
_SPAN_MARGIN_SAMPLES = 0.75
_SPAN_ENERGY = 0.98


class CellPilots:
    """Reads half-frames of 9600 samples. A `half` is 0 for the first of a frame, and 1 for the second."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier, layout = carrier, carrier.layout
        self._body_starts = layout.body_starts[: layout.frame_blocks // 2]
        places, sent = zip(*(_crs_by_slot(carrier, port) for port in range(carrier.ports)), strict=True)
        self._places = np.stack(places)
        self._matched = np.stack(sent, axis=1).conj()
        self.subcarriers = SUBCARRIERS[carrier.cell_id % 3 :: 3]

    def grid(self, samples: ComplexArray, delay_samples: float = 0.0) -> ComplexArray:
        """[block, 72 carriers], turned so that a path with this delay has none."""
        spectra = fft.spectra(samples, self._body_starts, fft.twiddles(FFT_SIZE))
        return np.asarray(spectra[:, SUBCARRIERS] * advance(SUBCARRIERS, delay_samples))

    def gains(self, grid: ComplexArray, half: int) -> ComplexArray:
        """[port, subframe, slot, 24 `subcarriers`]. Ports 2 and 3 have one value for both slots."""
        return np.asarray(grid.take(self._places) * self._matched[half])

    def sync_profile(self, grid: ComplexArray, half: int) -> RealArray:
        """The power at each delay, without the aliases that the CRS has 43 samples apart.

        It is the product of what PSS and SSS show, in which noise and a neighbour's equal PSS average out.
        """
        layout, (group, sector) = self._carrier.layout, divmod(self._carrier.cell_id, 3)
        spectra = np.zeros((2, len(_DELAYS)), np.complex64)
        sent = np.stack([pss(sector).conj(), sss(sector)[group, half]])
        spectra[:, SYNC_SUBCARRIERS] = grid[[layout.pss_block, layout.sss_block], 5:-5] * sent * _SYNC_TAPER
        by_pss, by_sss = fft.along_last_axis(spectra, inverse=True)
        return np.asarray((by_pss * by_sss.conj()).real, float)

    def presence(self, gains: ComplexArray, paths: tuple[float, float]) -> tuple[RealArray, float]:
        """Each subframe's share of signal among its pilots, and that figure's deviation in noise alone.

        Signal is what holds for both slots and lies between the first and the last of `paths`.
        """
        basis = _span_basis(round(paths[1] - paths[0]))
        steady = gains[:2].sum(axis=2) * advance(self.subcarriers, sum(paths) / 2)
        share = power(steady @ basis).sum(axis=(0, 2)) / 2 / (power(gains[:2]).sum(axis=(0, 2, 3)) + 1e-30)
        by_chance, count = basis.shape[1] / (2 * SLOT_PILOTS), 2 * SLOT_PILOTS * len(steady)
        return (share - by_chance) / (1 - by_chance), (by_chance / (1 - by_chance) / count) ** 0.5

    def read_mib(
        self, grid: ComplexArray, gains: ComplexArray, paths: tuple[float, float]
    ) -> tuple[pbch.Mib, int] | None:
        """The MIB and the SFN of a frame's first half, from its PBCH alone."""
        carrier, middle = self._carrier, sum(paths) / 2
        smoother = _smoother(round(paths[1] - paths[0]), carrier.cell_id % 3)
        channel = (gains[:, 0, 1] * advance(self.subcarriers, middle)) @ smoother
        channel *= advance(SUBCARRIERS, -middle)
        blocks, carriers = np.nonzero(pbch.elements(carrier.cell_id, carrier.cp))
        llrs = pbch.soft_bits(grid[carrier.layout.pbch_blocks[blocks], carriers], channel[:, carriers])
        return pbch.decode_frames(llrs[None], carrier.cell_id, carrier.cp, carrier.ports)


def path_span(profile: RealArray, reach_samples: int, near_samples: float) -> tuple[float, float]:
    """The first and the last delay of a `sync_profile`, within reach of its strongest.

    A profile is a circle of 128 samples, and the delays are those nearest to `near_samples`.
    """
    centre, reach = len(profile) // 2, reach_samples * _DELAY_STEPS
    strongest = int(profile.argmax())
    around = np.roll(profile, centre - strongest)
    far = np.concatenate([around[: centre - 40 * _DELAY_STEPS], around[centre + 40 * _DELAY_STEPS :]])
    threshold = np.clip(_PATH_SIGMAS * np.mean(far**2) ** 0.5, *around[centre] * np.array([_WEAKEST_PATH, 1]))
    near = around[centre - reach : centre + reach + 1]
    delay = near_samples + (_DELAYS[strongest] - near_samples + FFT_SIZE / 2) % FFT_SIZE - FFT_SIZE / 2
    first = delay - reach_samples + _first_path(near, threshold)
    return first, max(first, delay + reach_samples - _first_path(near[::-1], threshold))


def vertex(values: RealArray, peak: int) -> float:
    """Where the parabola through a peak and its neighbours has its top."""
    if not 0 < peak < len(values) - 1:
        return peak
    rise, fall = values[peak] - values[peak - 1], values[peak] - values[peak + 1]
    return float(peak + (rise - fall) / (rise + fall) / 2) if min(rise, fall) >= 0 < rise + fall else peak


def _first_path(profile: RealArray, threshold: float) -> float:
    """The first peak, or earlier if it rises too soon for one path: a weaker one hides in its flank."""
    start = int(np.argmax(profile >= threshold))
    peak = start + int(np.argmax(np.append(np.diff(profile[start:]) <= 0, True)))
    flank_steps = int((_PEAK_FLANK * profile[peak] >= threshold).sum())
    return min(vertex(profile, peak), start + flank_steps + 1) / _DELAY_STEPS


def _crs_by_slot(carrier: Carrier, port: int) -> tuple[IntArray, ComplexArray]:
    """Its places in a half-frame's flat grid, [subframe, slot, 24], and its values for each half."""
    carriers = crs_carriers(carrier.cell_id, port)
    places = carrier.layout.crs_blocks(port)[:, None] * CARRIERS + carriers
    order = np.argsort(carriers[:2].ravel())
    shape = (2, HALF_FRAME_SUBFRAMES, 2, SLOT_PILOTS)
    by_slot = [
        np.broadcast_to(each.reshape(*shape[:2], -1, SLOT_PILOTS)[..., order], shape)
        for each in (places, crs(carrier.cell_id, carrier.cp, port))
    ]
    return by_slot[0][0], by_slot[1]


def _covariance(rows: IntArray, columns: IntArray, spread_samples: int) -> RealArray:
    """Between subcarriers, for paths that lie evenly around a delay of 0."""
    return np.sinc(np.subtract.outer(rows, columns) * (spread_samples + 2 * _SPAN_MARGIN_SAMPLES) / FFT_SIZE)


@cache
def _span_basis(spread_samples: int) -> ComplexArray:
    """[24, as few as hold such paths]. Every cell's pilots are spaced alike."""
    values, vectors = np.linalg.eigh(_covariance(SUBCARRIERS[::3], SUBCARRIERS[::3], spread_samples))
    return np.asarray(vectors[:, values.cumsum() > (1 - _SPAN_ENERGY) * values.sum()], np.complex64)


@cache
def _smoother(spread_samples: int, shift: int) -> ComplexArray:
    """[24, 72]: the MMSE interpolation for an SNR of 5 dB, above which the PBCH needs no better."""
    seen = SUBCARRIERS[shift::3]
    noisy = _covariance(seen, seen, spread_samples) + 0.3 * np.eye(len(seen))
    return np.asarray(np.linalg.solve(noisy, _covariance(seen, SUBCARRIERS, spread_samples)), np.complex64)
