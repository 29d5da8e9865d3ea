"""The two ways in which a command fails. Each message is one line that names the cause and the fix."""


class BadInputError(ValueError):
    """The user's scenario, flag or file cannot be used. Commands exit with status 2.

    Examples:
        >>> from radios.scenario import load_scenario
        >>> load_scenario("bench", ["small.cell=2"])
        Traceback (most recent call last):
        radios.errors.BadInputError: --set: unknown key small.cell = 2: did you mean small.cells?
    """


class RunFailedError(RuntimeError):
    """The run could not finish: no cell, a lost peer, a missing device. Commands exit with status 1.

    Examples:
        >>> from pathlib import Path
        >>> from radios.files import write_json
        >>> write_json(Path("absent/mue0.json"), {})  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        radios.errors.RunFailedError: cannot write absent/mue0.json (No such file or directory): ...
    """
