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
from phy.receivers.small import RECEIVERS


def cia(knowledge: Knowledge) -> ComplexArray:
    """Cognitive interference alignment: [160, stream], strongest stream first, power included.

    It knows delays 0 to 32 of each link, and nulls all 128 subcarriers in either profile. Strategies `a` and
    `b` split the energy equally over θ streams. `tdma` water-fills at most θ, and drops the dry ones.
    """
    receiver = RECEIVERS[knowledge.receiver]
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
    """The control: θ orthogonal columns of equal energy from `knowledge.rng`, blind to every channel."""
    columns, _ = np.linalg.qr(complex_normal(knowledge.rng, (BLOCK_SAMPLES, knowledge.streams)))
    return np.asarray(columns * np.sqrt(knowledge.block_energy / knowledge.streams))
