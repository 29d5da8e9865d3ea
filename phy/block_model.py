"""What each user hears when channels and precoders are known: exact, one block at a time.

Every sender sends an endless run of blocks Z·u with independent unit-power symbols u; the macro's Z is OFDM.
A link of any length and delay carries each block into one or more of the receiver's blocks. Whatever arrives
from another sender, or from the wanted sender's other blocks, is interference. Noise is white.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.channels.link import Link, block_matrix, block_offsets
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, Profile, active_subcarriers
from phy.ofdm import demodulate, modulate
from phy.rates import gram_rate, per_subcarrier_rate
from phy.receivers.small import ReceiverChoice, as_receiver


class Signal(NamedTuple):
    """A small cell's signal at one receiver.

    Parameters:
        link: From the cell to that receiver.
        precoder: Z, [160, stream], power included.

    Examples:
        >>> in_the_prefix = Signal(Link(np.ones(1)), np.eye(160, 4))
    """

    link: Link
    precoder: ComplexArray


@dataclass(frozen=True)
class LinkQuality:
    """How well a small-cell user hears its own cell. SINRs are linear."""

    sinr: RealArray  # on each active subcarrier of the FFT window, whichever the receiver
    stream_sinr: RealArray  # of each stream, after a linear MMSE equaliser
    rate_per_subcarrier: float
    rate_logdet: float


def macro_user_sinr(
    macro: Link,
    small_cells: Sequence[Signal],
    subcarriers: IntArray,
    profile: Profile,
    noise_power: float,
    macro_powers: RealArray | float = 1.0,
) -> RealArray:
    """The paper's equation (31), which is its (14) when nothing leaks. On subcarrier i,

        SINR_i = p_i·|[F·B·H·A·F⁻¹]_ii|² / (Σ_k ‖row i of T_k·Z_k‖² + σ²)

    with T_k, [subcarrier, 160], and Z_k, [160, stream], of cell k. Beyond the paper, the macro's own
    inter-symbol and inter-carrier interference counts too, and so does what neighbouring blocks leak.

    Parameters:
        macro: The link H from the macro base station.
        small_cells: Each sending cell's signal at this user.
        subcarriers: This user's, signed.
        profile: `full` or `lte`.
        noise_power: σ², per sample.
        macro_powers: p, on each active subcarrier in rising order, or one value for all.

    Returns:
        The linear SINR, [subcarrier].

    Examples:
        >>> macro_user_sinr(Link(np.array([2j])), [], np.array([-1, 1]), "lte", noise_power=0.1)
        array([40., 40.])
    """
    wanted, unwanted = _arrivals(Signal(macro, macro_precoder(profile, macro_powers)), small_cells)
    heard = power(_on_subcarriers(wanted, subcarriers))
    own = (np.arange(len(subcarriers)), np.searchsorted(active_subcarriers(profile), subcarriers))
    signal = heard[own]
    heard[own] = 0
    interference = heard.sum(axis=1) + power(_on_subcarriers(unwanted, subcarriers)).sum(axis=1)
    return np.asarray(signal / (interference + noise_power))


def small_user_reception(
    macro: Link,
    own_cell: Signal,
    other_cells: Sequence[Signal],
    receiver: ReceiverChoice,
    profile: Profile,
    noise_power: float,
    macro_powers: RealArray | float = 1.0,
) -> LinkQuality:
    """The paper's equations (29) and (30), which are its (17) without the macro. On subcarrier i of user k,

        SINR_i = ‖row i of T_k·Z_k‖² / (Σ_{m≠k} ‖row i of T_m·Z_m‖² + α·p_i·|[F·B·H·A·F⁻¹]_ii|² + σ²)

    with T_m = F·B·H_m, [subcarrier, 160], and Z_m, [160, stream], of cell m. Each stream's SINR after a
    linear MMSE equaliser is 1 / [(I + Gᴴ·C⁻¹·G)⁻¹]_ss − 1, with G and C as the receiver observes them.

    Parameters:
        macro: The link H from the macro base station.
        own_cell: Its own cell's signal.
        other_cells: The other sending cells' signals.
        receiver: `ofdm`, `block` or a `SmallReceiver`.
        profile: `full` or `lte`.
        noise_power: σ², per sample.
        macro_powers: α·p, on each active subcarrier in rising order, or one value for all.

    Returns:
        `sinr`, [active subcarrier], and `stream_sinr`, [stream], both linear; and `rate_per_subcarrier` and
        `rate_logdet` in bit/s/Hz.

    Examples:
        On a flat channel only the `block` receiver hears a signal in the prefix.

        >>> flat = Link(np.ones(1))
        >>> own = Signal(flat, np.eye(160, 4))
        >>> for receiver in ("ofdm", "block"):
        ...     print(f"{small_user_reception(flat, own, [], receiver, 'full', 0.01).rate_logdet:.2f}")
        0.00
        0.14
    """
    macro_signal = Signal(macro, macro_precoder(profile, macro_powers))
    in_block = _arrivals(own_cell, [macro_signal, *other_cells])
    active, keep = active_subcarriers(profile), as_receiver(receiver).keep
    in_window = [_on_subcarriers(part, active) for part in in_block]
    sinr = power(in_window[0]).sum(axis=1) / (power(in_window[1]).sum(axis=1) + noise_power)

    kept = [keep(part.T, active, known.T).T for part, known in zip(in_block, in_window, strict=True)]
    channel, unwanted = kept
    covariance = unwanted @ unwanted.conj().T + noise_power * np.eye(len(unwanted))
    gram = channel.conj().T @ np.linalg.solve(covariance, channel)
    errors = np.linalg.inv(np.eye(len(gram)) + gram).diagonal().real
    stream_sinr = np.maximum(1 / errors - 1, 0)
    return LinkQuality(sinr, stream_sinr, float(per_subcarrier_rate(sinr)), float(gram_rate(gram)))


def window_spectra(signal: Signal, starts: IntArray) -> tuple[RealArray, RealArray]:
    """What a sender leaves in FFT windows that open at these samples of a block, where 32 is the usual one.

    Returns each stream's power from the block itself, [window, stream, FFT bin], and the power of all streams
    from all blocks, [window, FFT bin].
    """
    link, precoder = signal
    size = scipy.fft.next_fast_len(BLOCK_SAMPLES + len(link.taps))
    arrived = scipy.fft.ifft(scipy.fft.fft(precoder.T, size) * scipy.fft.fft(link.taps, size))
    arrived = np.pad(arrived, [(0, 0), (0, 1)])  # a zero, for all that is outside
    places = starts[:, None] + np.arange(FFT_SIZE) - link.first_delay

    def powers(offset: int) -> RealArray:
        shifted = places + offset * BLOCK_SAMPLES
        windows = arrived[:, np.where((shifted >= 0) & (shifted < size), shifted, size)]
        return power(scipy.fft.fft(windows, norm="ortho", overwrite_x=True)).swapaxes(0, 1)

    own = powers(0)
    reached = range(-(places.max() // BLOCK_SAMPLES), (size - 1 - places.min()) // BLOCK_SAMPLES + 1)
    return own, sum((powers(offset).sum(axis=1) for offset in reached if offset), own.sum(axis=1))


def precoder_for(covariance: ComplexArray) -> ComplexArray:
    """Z, [160, mode], with Z·Zᴴ = `covariance`, but for modes 100 dB under the strongest."""
    strengths, modes = np.linalg.eigh(covariance)
    kept = strengths > 1e-10 * strengths[-1]
    return np.asarray(modes[:, kept] * np.sqrt(strengths[kept]))


def macro_precoder(profile: Profile, powers: RealArray | float = 1.0) -> ComplexArray:
    """OFDM written as a precoder: [160, active subcarrier]."""
    tones = modulate(np.eye(FFT_SIZE, dtype=complex)[active_subcarriers(profile)])
    return np.asarray(tones.T * np.sqrt(powers))


def _arrivals(wanted: Signal, others: Sequence[Signal]) -> tuple[ComplexArray, ComplexArray]:
    """[160, symbol] in one received block: the wanted block's symbols, and all the others."""
    link, precoder = wanted
    unwanted = [np.zeros((BLOCK_SAMPLES, 0), complex)]
    unwanted += [block_matrix(link, offset) @ precoder for offset in block_offsets(link) if offset]
    for other_link, other_precoder in others:
        offsets = block_offsets(other_link)
        unwanted += [block_matrix(other_link, offset) @ other_precoder for offset in offsets]
    return block_matrix(link) @ precoder, np.hstack(unwanted)


def _on_subcarriers(arrivals: ComplexArray, subcarriers: IntArray) -> ComplexArray:
    return np.asarray(demodulate(arrivals.T).T[subcarriers])
