"""A hash of what a Python object does: a function's code, and every value and function that it reaches.

It is the same in any process, wherever the code stands in its file. A pickle's bytes are not: they hold line
numbers, a notebook cell's file name, and sets in the order of that process's hashes.
"""

import dis
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_LIBRARIES = sys.stdlib_module_names | {"phy", "radios", "loopback"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str)
_BOOKKEEPING = {"__dict__", "__doc__", "__firstlineno__", "__slotnames__", "__weakref__", "_abc_impl"}


def digest(value: object) -> str:
    return _Hasher().hash(value).hex()


def is_users_own(module_name: str) -> bool:
    """Whether a module is a script, a notebook or a file beside them, and so may change between two runs."""
    package = module_name.partition(".")[0]
    if package == "__main__":
        return True
    return package not in _LIBRARIES and _is_loose(getattr(sys.modules.get(package), "__file__", None))


def file_content(path: str | Path) -> bytes | None:
    try:
        return Path(path).expanduser().read_bytes()
    except (OSError, RuntimeError):
        return None


def _is_loose(file: str | None) -> bool:
    return not file or (file.endswith(".py") and not {"site-packages", "dist-packages"} & {*Path(file).parts})


class _Hasher:
    def __init__(self) -> None:
        self._met: dict[int, tuple[object, bytes]] = {}  # holding an object keeps its id from being reused

    def hash(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(b"bytes " + value).digest()
        if id(value) not in self._met:
            self._met[id(value)] = (
                value,
                self.hash(getattr(type(value), "__name__", "")),
            )  # if it meets itself
            parts = b"".join(map(self.hash, [type(value).__name__, *self._parts(value)]))
            self._met[id(value)] = value, hashlib.sha256(parts).digest()
        return self._met[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.hash, value))
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
        if isinstance(value, FunctionType):
            return _function_parts(value)
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
            is_importable = getattr(sys.modules.get(value.__module__), value.__name__, None) is value
            is_named_enough = is_importable and not is_users_own(value.__module__)
            return [
                value.__module__,
                value.__qualname__,
                None if is_named_enough else (value.__bases__, members),
            ]
        if isinstance(value, ModuleType):
            members = {name: member for name, member in vars(value).items() if not name.startswith("__")}
            return [value.__name__, members if is_users_own(value.__name__) else None]
        return _state(value)


def _function_parts(function: FunctionType) -> list[Any]:
    code, home = function.__code__, function.__globals__
    parts = [code.co_qualname, code, function.__defaults__, function.__kwdefaults__, function.__closure__]
    if not is_users_own(home.get("__name__") or "__main__"):
        return [*parts, home["__name__"]]
    used = {name: home[name] for name in _operands(code, "LOAD_GLOBAL", "LOAD_NAME") if name in home}
    return [*parts, vars(function), used, *map(_loose_source, _operands(code, "IMPORT_NAME"))]


def _operands(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in operations)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _operands(inner, *operations)


def _loose_source(module_name: str) -> bytes | None:
    """Of a module that a function imports only when it runs."""
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(module_name)
        if (
            spec
            and spec.origin
            and module_name.partition(".")[0] not in _LIBRARIES
            and _is_loose(spec.origin)
        ):
            return file_content(spec.origin)
    return None


def _state(value: Any) -> list[Any]:
    """What pickle would rebuild it from."""
    if isinstance(compiled := getattr(value, "py_func", None), FunctionType):  # numba's holds a random number
        return [compiled]
    reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
    try:
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # a lock or an open file: only its kind can count
        return []
    if isinstance(recipe, str):  # a name, as of a built-in or a cached function
        return [getattr(value, "__module__", None), recipe, getattr(value, "__wrapped__", None)]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
