"""From a small-cell receiver's name to the receiver: one of ours, or a user's own."""

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numpy as np

from phy.arrays import ComplexArray, IntArray, complex_normal
from phy.numerology import BLOCK_SAMPLES, Profile, active_subcarriers
from phy.receivers.linear import LinearReceiver
from phy.receivers.small import RECEIVERS, ReceiverChoice, ReceiverName, SmallReceiver, as_receiver
from radios.errors import BadInputError
from radios.scenario.plug_ins import PlugIn, short_name

_TOLERANCE = 1e-4  # room for single-precision arithmetic


def resolve_receiver(name: str, profile: Profile) -> SmallReceiver:
    """A built-in receiver by its name, or `package.module:function`, `file.py:function` or a given function.

    A user's function is only asked for its matrix, so it never runs on a station's samples.
    """
    return as_receiver(choose_receiver(name, profile))


def choose_receiver(name: str, profile: Profile) -> ReceiverChoice:
    """The same as a precoder is told it: a built-in one stays a name."""
    if name in RECEIVERS:
        return cast(ReceiverName, name)
    plug_in = PlugIn("receiver", name)
    return _own_receiver(plug_in, profile, plug_in.edition())


def receiver_label(name: str) -> str:
    """For tables and figures. Nothing is loaded, so a stored name will do."""
    return RECEIVERS[name].label if name in RECEIVERS else short_name(name)


@lru_cache(maxsize=32)  # a study asks in every trial
def _own_receiver(plug_in: PlugIn, profile: Profile, edition: object) -> LinearReceiver:
    observe = _checked(plug_in, profile)
    columns = [observe(impulse) for impulse in np.eye(BLOCK_SAMPLES, dtype=complex)]
    block = complex_normal(np.random.default_rng(0), BLOCK_SAMPLES).astype(complex)
    observed = observe(block.copy())
    if any(len(column) != len(observed) for column in columns) or not _is_sum(observed, columns, block):
        raise BadInputError(
            f"{plug_in} is not linear: return fixed weighted sums of the block's samples, "
            "with no abs, conjugate, offset, decision or memory"
        )
    if not np.any(columns):
        raise BadInputError(f"{plug_in} keeps nothing of a block: return at least one sum of its samples")
    return LinearReceiver(np.transpose(columns), profile, receiver_label(plug_in.name))


def _is_sum(observed: ComplexArray, columns: list[ComplexArray], weights: ComplexArray) -> bool:
    error = np.linalg.norm(observed - weights @ columns)
    return bool(error <= _TOLERANCE * np.linalg.norm(columns))


def _checked(plug_in: PlugIn, profile: Profile) -> Callable[[ComplexArray], ComplexArray]:
    loaded = plug_in.load()
    if isinstance(loaded, type) and issubclass(loaded, SmallReceiver):
        raise BadInputError(f"{plug_in} is a class: give an instance of it")
    function: Callable[..., Any] = _keep_of(loaded) if isinstance(loaded, SmallReceiver) else loaded
    more = [active_subcarriers(profile)] if _takes_subcarriers(function) else []
    wanted = "a vector with a number for each observation, as block[16:] is"

    def observe(block: ComplexArray) -> ComplexArray:
        try:
            with np.errstate(all="ignore"):
                result = function(block, *more)
                observed = np.array(result)
        except Exception as error:
            raise plug_in.failure(error, f"it gets one block, a vector of {BLOCK_SAMPLES} samples") from error
        if not np.issubdtype(observed.dtype, np.number):
            raise BadInputError(f"{plug_in} returned {type(result).__name__}: return {wanted}")
        if observed.ndim != 1:
            raise BadInputError(f"{plug_in} returned shape {observed.shape}: return {wanted}")
        if not np.isfinite(observed).all():
            raise BadInputError(f"{plug_in} returned NaN or infinity: look for a division by zero")
        return observed.astype(complex)

    return observe


def _keep_of(receiver: SmallReceiver) -> Callable[[ComplexArray, IntArray], ComplexArray]:
    """All else that the link needs follows from `keep`, so the two cannot disagree."""
    return lambda block, active: receiver.keep(block[None], active)[0]


def _takes_subcarriers(function: Any) -> bool:
    """Whether it has a second argument with no default."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # compiled, with no signature
        pass
    return False
