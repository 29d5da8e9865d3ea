"""From a precoder's name to its `Scheme`: one of ours, or a user's own."""

from dataclasses import replace

import numpy as np

from phy.arrays import ComplexArray, energy
from phy.numerology import BLOCK_SAMPLES
from phy.precoding import SCHEMES, Knowledge, Scheme
from phy.precoding.knowledge import Steps
from radios.errors import BadInputError
from radios.scenario.plug_ins import PlugIn, names_a_plug_in

_ENERGY_TOLERANCE = 1e-4  # room for single-precision arithmetic


def resolve_precoder(name: str) -> Scheme:
    """A built-in precoder by its name, or `package.module:function`, `file.py:function` or a given function.

    A user's function or `Scheme` is wrapped, so that an exception or an unusable result is a `BadInputError`.
    """
    if name in SCHEMES:
        return SCHEMES[name]
    if not names_a_plug_in(name):
        raise BadInputError(
            f"unknown precoder {name!r}: use {', '.join(SCHEMES)}, module:function or file.py:function"
        )
    plug_in = PlugIn("precoder", name)
    function = plug_in.load()
    if not callable(function):
        raise BadInputError(f"{plug_in} is a receiver: give it as small.receiver")
    scheme = function if isinstance(function, Scheme) else Scheme(function)

    def design(knowledge: Knowledge) -> Steps[ComplexArray]:
        try:
            result = yield from scheme.in_steps(knowledge)
        except Exception as error:
            raise plug_in.failure(error) from error
        return _checked(plug_in, result, knowledge)

    return replace(scheme, design=design, is_fixed=False)


def _checked(plug_in: PlugIn, result: object, knowledge: Knowledge) -> ComplexArray:
    wanted = f"an array of shape ({BLOCK_SAMPLES}, streams), with 1 to {knowledge.streams} streams"
    if not isinstance(result, np.ndarray) or not np.issubdtype(result.dtype, np.number):
        raise BadInputError(f"{plug_in} returned {type(result).__name__}: return numbers in {wanted}")
    if result.ndim != 2 or len(result) != BLOCK_SAMPLES or not 1 <= result.shape[1] <= knowledge.streams:
        raise BadInputError(f"{plug_in} returned shape {result.shape}: return {wanted}")
    precoder = np.asarray(result, complex)
    if not np.isfinite(precoder).all():
        raise BadInputError(f"{plug_in} returned NaN or infinity: look for a division by zero")
    if (sent := energy(precoder)) > knowledge.block_energy * (1 + _ENERGY_TOLERANCE):
        raise BadInputError(
            f"{plug_in} returned an energy of {sent:.5g}: scale it so that Σ|Z|² is at most "
            f"knowledge.block_energy, here {knowledge.block_energy:.5g}"
        )
    return precoder
