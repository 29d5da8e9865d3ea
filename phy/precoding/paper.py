"""The paper's precoder Z = E·Θ, and the random one that shows what it prevents."""

import numpy as np

from phy.arrays import ComplexArray, complex_normal, power
from phy.channels.link import Link
from phy.numerology import BLOCK_SAMPLES
from phy.precoding.knowledge import Knowledge
from phy.precoding.matrices import subcarrier_owners
from phy.precoding.null_space import null_space
from phy.precoding.strategies import quietest_columns, steady_phases, strongest_modes
from phy.precoding.water_filling import water_fill
from phy.receivers.small import as_receiver


def cia(knowledge: Knowledge) -> ComplexArray:
    """Cognitive interference alignment: the paper's equations (9) and (19), x = Z·u with Z = E·Θ·√P.

    E, [160, 32], spans the macro users' null space. Θ, [32, θ], picks directions in it by the strategy, and
    the diagonal P holds the streams' energies: equal for `a` and `b`, and water-filled for `tdma`, which
    drops the streams that get none. It knows delays 0 to 32 of each link, and nulls all 128 subcarriers in
    either profile.

    Parameters:
        knowledge: The cell's CSI and limits.

    Returns:
        Z, [160, stream], strongest stream first.

    Examples:
        >>> from phy.channels import draw_link
        >>> from phy.precoding import subcarrier_matrix
        >>> rng, own = np.random.default_rng(0), np.arange(-64, 64)
        >>> cross, direct = draw_link("rayleigh", rng), draw_link("rayleigh", rng)
        >>> precoder = cia(Knowledge("full", [own], [cross], direct, [], 0.01, 1.0, 160.0, 4, rng))
        >>> precoder.shape, bool(np.allclose(subcarrier_matrix(cross, own) @ precoder, 0))
        ((160, 4), True)
    """
    receiver = as_receiver(knowledge.receiver)
    taps = np.array([link.clean_taps() for link in knowledge.to_macro_users])
    basis = null_space(taps, subcarrier_owners(knowledge.allocation))

    def through(link: Link) -> ComplexArray:
        return receiver.matrix(Link(link.clean_taps()), knowledge.profile) @ basis

    own = through(knowledge.to_own_user)
    streams = knowledge.streams
    energies = np.full(streams, knowledge.block_energy / streams)
    if knowledge.strategy == "b":
        others = np.array([through(link) for link in knowledge.to_other_users]).reshape(-1, *own.shape)
        chosen = quietest_columns(own, others)[:streams]
        columns = basis[:, chosen[np.argsort(-power(own[:, chosen]).sum(axis=0), kind="stable")]]
    else:
        gains, directions = strongest_modes(own)
        columns = basis @ directions[:, :streams]
        if knowledge.strategy == "tdma":
            floor = receiver.residual_power(knowledge.noise_power, knowledge.macro_power)
            energies = water_fill(gains[:streams] / floor, knowledge.block_energy)
    return np.asarray((steady_phases(columns) * np.sqrt(energies))[:, energies > 0])


def random_precoder(knowledge: Knowledge) -> ComplexArray:
    """The control, which protects nobody: θ random orthogonal columns of equal energy.

    Parameters:
        knowledge: Only its `rng`, `streams` and `block_energy` are used.

    Returns:
        Z, [160, stream].

    Examples:
        >>> link, own, rng = Link(np.ones(1)), np.arange(-64, 64), np.random.default_rng(0)
        >>> precoder = random_precoder(Knowledge("full", [own], [link], link, [], 0.01, 1.0, 160.0, 4, rng))
        >>> power(precoder).sum(axis=0)
        array([40., 40., 40., 40.])
    """
    columns, _ = np.linalg.qr(complex_normal(knowledge.rng, (BLOCK_SAMPLES, knowledge.streams)))
    return np.asarray(columns * np.sqrt(knowledge.block_energy / knowledge.streams))
