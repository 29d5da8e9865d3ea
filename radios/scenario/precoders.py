"""From a precoder's name to its `Scheme`: one of ours, or a user's own."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from phy.arrays import ComplexArray, energy
from phy.numerology import BLOCK_SAMPLES
from phy.precoding import SCHEMES, Knowledge, Scheme
from phy.precoding.knowledge import Steps
from radios.errors import BadInputError

_ENERGY_TOLERANCE = 1e-4  # room for single-precision arithmetic


def resolve_precoder(name: str) -> Scheme:
    """A built-in precoder by its name, or `package.module:function`, or `file.py:function`.

    A user's function or `Scheme` is wrapped, so that an exception or an unusable result is a `BadInputError`.
    """
    if name in SCHEMES:
        return SCHEMES[name]
    source, _, function_name = name.rpartition(":")
    if not source or not function_name.isidentifier():
        raise BadInputError(
            f"unknown precoder {name!r}: use {', '.join(SCHEMES)}, module:function or file.py:function"
        )
    function = getattr(_load(name, source), function_name, None)
    if not callable(function):
        raise BadInputError(
            f"precoder {name!r}: {source} has no function {function_name}; "
            f"define {function_name}(knowledge) there, or correct the name"
        )
    scheme = function if isinstance(function, Scheme) else Scheme(function)

    def plug_in(knowledge: Knowledge) -> Steps[ComplexArray]:
        try:
            result = yield from scheme.in_steps(knowledge)
        except Exception as error:
            cause = _describe(error, getattr(scheme.design, "__module__", ""))
            raise BadInputError(f"precoder {name!r} failed: {cause}") from error
        return _checked(name, result, knowledge)

    return replace(scheme, design=plug_in, is_fixed=False)


def _load(name: str, source: str) -> ModuleType:
    path = Path(source).expanduser().resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        raise BadInputError(f"precoder {name!r}: there is no file {path}; correct the path")
    module_name = f"_precoder_{zlib.crc32(bytes(path)):08x}" if path else source
    try:
        return _run_file(module_name, path) if path else importlib.import_module(source)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise BadInputError(
                f"precoder {name!r}: there is no module {source}; install it, or give file.py:function"
            ) from error
        raise BadInputError(f"precoder {name!r} does not load: {_describe(error, module_name)}") from error


def _run_file(module_name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(module_name, path)
    assert spec and spec.loader  # noqa: PT018  (true of any .py file)
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)  # dataclasses look it up there
    spec.loader.exec_module(module)
    return module


def _describe(error: Exception, module_name: str) -> str:
    """The exception on one line, with the last line of the user's module that it passed through."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__") == module_name:
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text


def _checked(name: str, result: object, knowledge: Knowledge) -> ComplexArray:
    wanted = f"an array of shape ({BLOCK_SAMPLES}, streams), with 1 to {knowledge.streams} streams"
    if not isinstance(result, np.ndarray) or not np.issubdtype(result.dtype, np.number):
        raise BadInputError(f"precoder {name!r} returned {type(result).__name__}: return numbers in {wanted}")
    if result.ndim != 2 or len(result) != BLOCK_SAMPLES or not 1 <= result.shape[1] <= knowledge.streams:
        raise BadInputError(f"precoder {name!r} returned shape {result.shape}: return {wanted}")
    precoder = np.asarray(result, complex)
    if not np.isfinite(precoder).all():
        raise BadInputError(f"precoder {name!r} returned NaN or infinity: look for a division by zero")
    if (sent := energy(precoder)) > knowledge.block_energy * (1 + _ENERGY_TOLERANCE):
        raise BadInputError(
            f"precoder {name!r} returned an energy of {sent:.5g}: scale it so that Σ|Z|² is at most "
            f"knowledge.block_energy, here {knowledge.block_energy:.5g}"
        )
    return precoder
