"""Loads a user's own precoder or receiver: from a file, from a module, or as a program gave it."""

import importlib
import re
import sys
import traceback
import zlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from phy.receivers.small import SmallReceiver
from radios.errors import BadInputError
from radios.scenario.digest import digest, file_content, is_users_own
from radios.scenario.given import GIVEN_NAME, GivenFunction

_ARGUMENTS = {"precoder": "knowledge", "receiver": "block"}


@dataclass(frozen=True)
class PlugIn:
    """`name` is `file.py:function`, `package.module:function`, a `GivenFunction`, or its stored text."""

    kind: Literal["precoder", "receiver"]
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {str(self.name)!r}"

    def load(self) -> Any:
        """A file and a given function start afresh each time, so two cells share no state."""
        if isinstance(self.name, GivenFunction):
            try:
                return self.name.copy_of_function()
            except Exception as error:
                raise BadInputError(
                    f"{self} does not load in this process ({self._describe(error)}): "
                    "install what it uses there, or give file.py:function"
                ) from error
        if GIVEN_NAME.fullmatch(self.name):
            raise BadInputError(
                f"{self} is only the name of a Python function: pass the function again, as "
                f'{{"small.{self.kind}": function}}, or give --set small.{self.kind}=file.py:function'
            )
        source, _, function_name = self.name.rpartition(":")
        function = getattr(self._module(), function_name, None)
        if not (callable(function) or isinstance(function, SmallReceiver)):
            raise BadInputError(
                f"{self}: {source} has no function {function_name}; "
                f"define {function_name}({_ARGUMENTS[self.kind]}) there, or correct the name"
            )
        return function

    def edition(self) -> object:
        """Quick to get, and different once the function has been edited."""
        if self._path:
            return file_content(self._path)
        return digest(self.load()) if self._source else None

    def failure(self, error: Exception, advice: str = "") -> BadInputError:
        return BadInputError(f"{self} failed: {self._describe(error)}" + f"; {advice}" * bool(advice))

    @property
    def _source(self) -> str:
        return self.name.rpartition(":")[0]

    @property
    def _path(self) -> Path | None:
        return Path(self._source).expanduser() if self._source.endswith(".py") else None

    @property
    def _module_name(self) -> str:
        return f"_plug_in_{zlib.crc32(bytes(self._path.resolve())):08x}" if self._path else self._source

    def _module(self) -> ModuleType:
        path, source = self._path and self._path.resolve(), self._source
        if path and not path.is_file():
            raise BadInputError(f"{self}: there is no file {path}; correct the path")
        try:
            return _run_file(self._module_name, path) if path else importlib.import_module(source)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
                raise BadInputError(
                    f"{self}: there is no module {source}; install it, or give file.py:function"
                ) from error
            raise BadInputError(f"{self} does not load: {self._describe(error)}") from error

    def _describe(self, error: Exception) -> str:
        """The exception on one line, with the last line of the user's code that it passed through."""
        text = " ".join(f"{type(error).__name__}: {error}".split())
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            module_name = frame.f_globals.get("__name__") or "__main__"
            if module_name == self._module_name or is_users_own(module_name):
                code = frame.f_code  # a copied function has lost its file
                place = Path(code.co_filename).name if self._source else f"in {code.co_name}"
                return f"{text} ({place}, line {line})"
        return text


def names_a_plug_in(name: str) -> bool:
    return bool(re.fullmatch(r".+:[^\W\d]\w*", name) or GIVEN_NAME.fullmatch(name))


def short_name(name: str) -> str:
    """For a label: `soft_null` of soft.py:soft_null and of soft_null()."""
    return name.rpartition(":")[2].removesuffix("()")


def _run_file(module_name: str, path: Path) -> ModuleType:
    """From its text. Python's cache of byte code misses an edit that is made within a second of the last."""
    module = sys.modules[module_name] = ModuleType(module_name)  # dataclasses look it up there
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
