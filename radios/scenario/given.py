"""A function that a program gives in place of a name. It becomes a name that carries the function along."""

import functools
import io
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from numbers import Number
from types import FunctionType, ModuleType
from typing import Any, Self

import cloudpickle

from phy.precoding import Redesign, Scheme
from phy.receivers.small import SmallReceiver
from radios.errors import BadInputError
from radios.scenario.digest import digest, is_users_own

GIVEN_NAME = re.compile(r"[^:()]+\([^:]*\)")  # soft_null(), or soft_null(slack=10)
_LONGEST_ARGUMENTS = 40
_CACHED_FUNCTION = type(functools.cache(len))


class GivenFunction(str):
    """Its text is all that a stored file keeps. It equals only a function of the same name and behaviour.

    The function is copied when it is given, with the values that it uses. So it does the same in every
    process, whatever becomes of the original.
    """

    _digest: str
    _pickled: bytes

    def __new__(cls, name: str, digest: str, pickled: bytes) -> Self:
        given = super().__new__(cls, name)
        given._digest, given._pickled = digest, pickled
        return given

    def copy_of_function(self) -> Any:
        return pickle.loads(self._pickled)

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenFunction, (str(self), self._digest, self._pickled)

    def __repr__(self) -> str:
        """Checkpoints are named by this."""
        return f"<{self} {self._digest[:20]}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenFunction) and repr(self) == repr(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._digest)


def as_name(kind: str, value: Any) -> Any:
    """A function, a `Scheme` or a `SmallReceiver` as a `GivenFunction`. Any other value stays as it is."""
    if not (callable(value) or isinstance(value, SmallReceiver)):
        return value
    name = _name(value)
    try:
        pickled = _pickled(value)
        return GivenFunction(name, digest(value), pickled)
    except Exception as error:
        cause = " ".join(str(error).split())
        raise BadInputError(
            f"{kind} {name!r} cannot be sent to another process ({cause}): "
            "make that object inside the function, or give file.py:function"
        ) from error


def _name(function: Any) -> str:
    """With the plain values that tell it from its siblings: a partial's, a closure's and a lambda's."""
    arguments: list[str] = []
    while isinstance(function, Scheme | functools.partial):
        if isinstance(function, Scheme):
            arguments += [f"upkeep={function.upkeep.__name__}"] * (function.upkeep is not Redesign)
            function = function.design
        else:
            arguments += [*map(_shown, function.args), *_assignments(function.keywords)]
            function = function.func
    if isinstance(function, FunctionType):
        arguments += _assignments(_bound_values(function))
    name = getattr(function, "label", None) or getattr(function, "__name__", type(function).__name__)
    listed = ", ".join(arguments)
    listed = listed if len(listed) <= _LONGEST_ARGUMENTS else listed[:_LONGEST_ARGUMENTS] + "..."
    return " ".join(f"{re.sub('[<>()]', '', str(name)) or 'function'}({listed})".replace(":", " ").split())


def _bound_values(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    values: dict[str, Any] = {}
    if function.__name__ == "<lambda>":
        values |= zip(
            code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False
        )
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return {name: value for name, value in values.items() if isinstance(value, Number | str)}


def _assignments(values: dict[str, Any]) -> list[str]:
    return [f"{name}={_shown(value)}" for name, value in values.items()]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return str(value) if isinstance(value, Number | str | None) else getattr(value, "__name__", "...")


def _pickled(function: Any) -> bytes:
    """With the user's own modules in it if they will go, as a worker may lack them or hold an older one."""
    try:
        return _Copier.dumps(function, copies_modules=True)
    except Exception:
        return _Copier.dumps(function, copies_modules=False)


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, undo: ExitStack | None) -> None:
        super().__init__(file)
        self._undo = undo

    @classmethod
    def dumps(cls, function: Any, copies_modules: bool) -> bytes:
        with io.BytesIO() as file, ExitStack() as undo:
            cls(file, undo if copies_modules else None).dump(function)
            return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type | ModuleType):
            self._copy_module(value.__name__ if isinstance(value, ModuleType) else value.__module__ or "")
        if isinstance(value, _CACHED_FUNCTION) and is_users_own(value.__module__):  # else it goes by name
            return _cached, (value.__wrapped__, value.cache_parameters())
        recipe = super().reducer_override(value)
        if isinstance(value, type) and recipe is not NotImplemented and len(recipe) > 2:
            # Without its tracking number a class loads as a new one. With it, it overwrites the original.
            make, (*arguments, _, extra), *rest = recipe
            return make, (*arguments, None, extra), *rest
        return recipe

    def _copy_module(self, name: str) -> None:
        module = sys.modules.get(name)
        is_new = name not in cloudpickle.list_registry_pickle_by_value()
        if self._undo and module and module.__name__ == name and is_new and is_users_own(name):
            cloudpickle.register_pickle_by_value(module)
            self._undo.callback(cloudpickle.unregister_pickle_by_value, module)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
