"""The two ways in which a command fails. Each message is one line that names the cause and the fix."""


class BadInputError(ValueError):
    """The user's scenario, flag or file cannot be used. Commands exit with status 2."""


class RunFailedError(RuntimeError):
    """The run could not finish: no cell, a lost peer, a missing device. Commands exit with status 1."""
