"""One draw with the paper's precoder, at many settings at once.

It gives what `general.evaluate` gives with `cia`, and shares the work: the null spaces and the channels
through them serve every θ and, with perfect knowledge, every SNR.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from loopback.study.draws import Draw, Links
from loopback.study.nested import nested_rates
from loopback.study.scoring import macro_powers, score
from loopback.study.setting import Outcome, Setting
from phy.arrays import ComplexArray, IntArray, RealArray, power
from phy.block_model import macro_precoder
from phy.channels import Link
from phy.channels.link import block_offsets
from phy.numerology import BLOCK_SAMPLES, FFT_SIZE, PREFIX_SAMPLES, Profile, active_subcarriers, allocate
from phy.precoding.matrices import subcarrier_owners
from phy.precoding.null_space import null_space
from phy.precoding.strategies import quietest_columns, strongest_modes
from phy.precoding.water_filling import water_fill
from phy.receivers.small import RECEIVERS, SmallReceiver

_OFDM = RECEIVERS["ofdm"]  # a macro user's receiver, and the one that per-subcarrier figures are of


def evaluate(draw: Draw, settings: Sequence[Setting]) -> dict[Setting, Outcome]:
    """The paper's equations (28) to (31), for every setting.

    The equivalent channels T·E·Θ of (28), [output, θ], are made once for the largest θ, and each smaller θ
    takes their first columns.
    """

    def decides_directions(setting: Setting) -> Hashable:
        estimation = (setting.training, setting.snr_db) if setting.training else None
        return setting.strategy, setting.receiver, estimation

    outcomes: dict[Setting, Outcome] = {}
    for same_profile in grouped(settings, lambda setting: setting.profile):
        macro = _MacroCell(draw, same_profile[0].profile)
        for group in grouped(same_profile, decides_directions):
            outcomes |= _evaluate_group(draw, macro, group)
    return outcomes


def grouped(settings: Sequence[Setting], key: Callable[[Setting], Hashable]) -> list[list[Setting]]:
    groups: dict[Hashable, list[Setting]] = {}
    for setting in dict.fromkeys(settings):
        groups.setdefault(key(setting), []).append(setting)
    return list(groups.values())


class _MacroLoad(NamedTuple):
    """The macro cell at one SNR. Each field is [active subcarrier]; the last two are at its own users."""

    powers: RealArray
    signal: RealArray
    floor: RealArray  # noise and its own interference


class _MacroCell:
    """The macro's tones as each user hears them."""

    def __init__(self, draw: Draw, profile: Profile) -> None:
        self._to_small, self._active = draw.macro_to_small, active_subcarriers(profile)
        self._tones = macro_precoder(profile).T[:, None]
        self.allocation = allocate(profile, len(draw.macro_to_macro.taps))
        heard = [
            self._tone_powers(draw.macro_to_macro[user], own) for user, own in enumerate(self.allocation)
        ]
        own_block, every_block = (np.hstack(part) for part in zip(*heard, strict=True))
        self._gains = own_block.diagonal()
        self._crosstalk = every_block - np.diag(self._gains)  # [tone, subcarrier]

    def load(self, setting: Setting) -> _MacroLoad:
        powers = macro_powers(setting, self._gains / (self._crosstalk.sum(axis=0) + setting.noise_power))
        return _MacroLoad(powers, powers * self._gains, powers @ self._crosstalk + setting.noise_power)

    def at_small_user(self, user: int, receiver: SmallReceiver) -> tuple[RealArray, ComplexArray | None]:
        """Power as [tone, subcarrier], and the tones as [tone, block, output] unless they stay apart."""
        link = self._to_small[user]
        powers = self._tone_powers(link, self._active)[1]
        if not receiver.uses_prefix and _is_clean(link):
            return powers, None
        return powers, receiver.keep(_convolve(self._tones, link, receiver), self._active)[:, 0]

    def _tone_powers(self, link: Links, subcarriers: IntArray) -> tuple[RealArray, RealArray]:
        """[tone, subcarrier] from the tone's own block, and from all blocks."""
        if _is_clean(link):
            response = scipy.fft.fft(np.pad(link.taps, (link.first_delay, 0)), FFT_SIZE)[subcarriers]
            powers = np.equal.outer(self._active, subcarriers) * power(response)
            return powers, powers
        powers = power(_OFDM.keep(_convolve(self._tones, link, _OFDM), subcarriers))[:, 0]
        return powers[:, 0], powers.sum(axis=1)


def _evaluate_group(draw: Draw, macro: _MacroCell, group: list[Setting]) -> dict[Setting, Outcome]:
    """Settings whose cells send in the same directions, and differ in how many they use and how strongly."""
    first, receiver = group[0], group[0].small_receiver
    tdma, active = first.strategy == "tdma", active_subcarriers(first.profile)
    directions, gains = _directions(draw, first, max(setting.streams for setting in group))
    energies = np.array([_energies(draw, setting, gains) for setting in group])  # [setting, cell, stream]
    conditions = grouped(group, lambda setting: (setting.snr_db, setting.alpha, setting.macro_power))
    loads = [macro.load(same[0]) for same in conditions]
    place = {setting: index for index, setting in enumerate(group)}
    members = [[place[setting] for setting in same] for same in conditions]

    small_sinr = np.empty((len(group), first.cells, len(active)))
    logdet = np.empty((len(group), first.cells))
    spectra = _spectra(directions, draw.small_to_small, receiver)
    for user in range(first.cells):
        sending = slice(user, user + 1) if tdma else slice(None)
        blocks = _through(spectra[:, sending], draw.small_to_small[sending, user])
        if not tdma:  # the own cell's own block is the wanted one, and goes first
            blocks[:, [0, user]] = blocks[:, [user, 0]]
        blocks = blocks.reshape(len(blocks), -1, BLOCK_SAMPLES)
        in_window = _OFDM.keep(blocks, active)
        kept = receiver.keep(blocks, active, in_window)
        signal = energies[:, user] @ power(in_window[:, 0])
        interference = energies[:, user] @ _summed_power(in_window[:, 1:])
        tone_powers, tones = macro.at_small_user(user, receiver)
        for same, load, rows in zip(conditions, loads, members, strict=True):
            powers, noise_power = same[0].alpha * load.powers, same[0].noise_power
            floor = powers @ tone_powers + noise_power
            small_sinr[rows, user] = signal[rows] / (interference[rows] + floor)
            white = kept * floor**-0.5 if tones is None else _whiten(kept, tones, powers, noise_power)
            logdet[rows, user] = _logdet_rates(white, same, energies[rows, user])

    spectra = _spectra(directions, draw.small_to_macro, _OFDM)
    leaks = [
        _summed_power(_OFDM.keep(_through(spectra, draw.small_to_macro[:, user]), own))
        for user, own in enumerate(macro.allocation)
    ]
    leakage = np.einsum("gcs,scn->gcn", energies, np.concatenate(leaks, axis=-1))
    if not tdma:
        leakage = leakage.sum(axis=1, keepdims=True)
    outcomes = {}
    for load, rows in zip(loads, members, strict=True):
        for row in rows:
            alone_sinr, macro_sinr = load.signal / load.floor, load.signal / (load.floor + leakage[row])
            outcomes[group[row]] = score(group[row], alone_sinr, macro_sinr, small_sinr[row], logdet[row])
    return outcomes


def _directions(draw: Draw, setting: Setting, streams: int) -> tuple[ComplexArray, RealArray]:
    """Unit blocks [stream, cell, 160] in the strategy's order, and their modes' gains [cell, stream]."""
    to_macro, to_small = (links.clean() for links in draw.estimates(setting))
    owners = subcarrier_owners(allocate(setting.profile, setting.macro_users))
    active, receiver = active_subcarriers(setting.profile), setting.small_receiver
    directions = np.empty((streams, setting.cells, BLOCK_SAMPLES), complex)
    gains = np.zeros((setting.cells, streams))
    for cell in range(setting.cells):
        basis = null_space(to_macro.taps[cell], owners).T
        users = slice(None) if setting.strategy == "b" else [cell]
        blocks = _convolve(basis[:, None], to_small[cell, users], receiver)[:, :, 0]
        channels = receiver.keep(blocks, active).transpose(1, 2, 0)  # [user, output, column]
        if setting.strategy == "b":
            order = quietest_columns(channels[cell], np.delete(channels, cell, 0))
            directions[:, cell] = basis[order[:streams]]
        else:
            mode_gains, modes = strongest_modes(channels[0])
            directions[:, cell], gains[cell] = modes[:, :streams].T @ basis, mode_gains[:streams]
    return directions, gains


def _energies(draw: Draw, setting: Setting, gains: RealArray) -> RealArray:
    """[cell, stream], zero beyond θ."""
    energies, streams = np.zeros_like(gains), setting.streams
    if setting.strategy == "tdma":
        residual_power = setting.small_receiver.residual_power
        floors = [[residual_power(setting.noise_power, setting.alpha * level)] for level in draw.macro_levels]
        energies[:, :streams] = water_fill(gains[:, :streams] / floors, setting.block_energy)
    else:
        energies[:, :streams] = setting.block_energy / streams
    return energies


def _logdet_rates(white: ComplexArray, settings: list[Setting], energies: RealArray) -> RealArray:
    """From whitened [stream, signal, output], whose first signal is the wanted one."""
    if settings[0].strategy != "tdma":
        loads = [(setting.streams, setting.block_energy / setting.streams) for setting in settings]
        return nested_rates(white[:, 0], white[:, 1:], loads)
    loaded = (white[own > 0] * np.sqrt(own[own > 0, None, None]) for own in energies)
    return np.concatenate([nested_rates(own[:, 0], own[:, 1:], [(len(own), 1.0)]) for own in loaded])


def _whiten(
    signals: ComplexArray, tones: ComplexArray, powers: RealArray, noise_power: float
) -> ComplexArray:
    """Filter [..., output] so that the macro signal and the noise together become white, of unit power."""
    outputs = signals.shape[-1]
    macro = (tones * np.sqrt(powers)[:, None, None]).reshape(-1, outputs)
    root = np.linalg.cholesky(macro.T @ macro.conj() + noise_power * np.eye(outputs))
    columns = signals.reshape(-1, outputs).T
    white = scipy.linalg.solve_triangular(root, columns, lower=True, check_finite=False)
    return np.asarray(white.T.reshape(signals.shape))


def _summed_power(signals: ComplexArray) -> RealArray:
    """[..., signal, output] to [..., output], with no large array in between."""
    parts = signals.view(float)
    squares = np.einsum("...so,...so->...o", parts, parts)
    return np.asarray(squares[..., 0::2] + squares[..., 1::2])


def _is_clean(links: Links) -> bool:
    """Whether the prefix holds every delay, so that an FFT window hears one block only."""
    return links.delays[0] >= 0 and links.delays[-1] <= PREFIX_SAMPLES


def _convolve(sent: ComplexArray, links: Links, receiver: SmallReceiver) -> ComplexArray:
    """[stream, link, 160] to [stream, link, received block, 160], the own block first."""
    return _through(_spectra(sent, links, receiver), links)


def _spectra(sent: ComplexArray, links: Links, receiver: SmallReceiver) -> ComplexArray:
    """For a convolution that is circular over all the blocks that these links reach.

    For an OFDM receiver on a clean link one block will do, as what wraps round lands in the prefix.
    """
    reached = block_offsets(Link(np.empty(len(links.delays), complex), links.first_delay))
    count = 1 if not receiver.uses_prefix and _is_clean(links) else len({0, *reached})
    return np.asarray(scipy.fft.fft(sent, count * BLOCK_SAMPLES))


def _through(spectra: ComplexArray, links: Links) -> ComplexArray:
    size = spectra.shape[-1]
    delay = np.exp(-2j * np.pi * links.first_delay * np.fft.fftfreq(size))
    received = scipy.fft.ifft(spectra * (scipy.fft.fft(links.taps, size) * delay), overwrite_x=True)
    return np.asarray(received.reshape(*received.shape[:-1], -1, BLOCK_SAMPLES))
