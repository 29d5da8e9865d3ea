"""The two ways in which a command fails. Each message is one line that names the cause and the fix."""

import traceback


class _OneLineError(Exception):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of our own traceback. That of a cause, as in a plug-in, stays."""
        lines = traceback.format_exception(self.__cause__) if self.__cause__ else []
        return [*map(str.rstrip, lines), f"{type(self).__name__}: {self}"]


class BadInputError(_OneLineError, ValueError):
    """The user's scenario, flag or file cannot be used. Commands exit with status 2.

    Examples:
        >>> from radios.scenario import load_scenario
        >>> load_scenario("bench", ["small.cell=2"])
        Traceback (most recent call last):
        radios.errors.BadInputError: --set: unknown key small.cell = 2: did you mean small.cells?
    """


class RunFailedError(_OneLineError, RuntimeError):
    """The run could not finish: no cell, a lost peer, a missing device. Commands exit with status 1.

    Examples:
        >>> from pathlib import Path
        >>> from radios.files import write_json
        >>> write_json(Path("absent/mue0.json"), {})  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        radios.errors.RunFailedError: cannot write absent/mue0.json (No such file or directory): ...
    """
