"""What every command shares: its common options, and how it ends."""

import atexit
import gc
import importlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from radios.errors import BadInputError, RunFailedError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130  # what shells report for Ctrl-C
MAX_SEED = 2**32 - 1


def option(metavar: str, help: str, *names: str, **limits: Any) -> Any:
    """An option that takes a value, for `Annotated`."""
    return typer.Option(*names, metavar=metavar, help=help, **limits)


# Give these their defaults in the signature: scenario = "paper", overrides = None, seed = 0, out = None.
_SCENARIO_HELP = "A TOML file, a run's report.json, or a name such as paper, bench, standard or pluto."
_SET_HELP = "Change one key, as in channel.snr_db=20. Repeatable."
ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
SetOption = Annotated[list[str] | None, option("KEY=VALUE", _SET_HELP, "--set")]
SeedOption = Annotated[int, option("S", "Fixes the channels and the noise.", "--seed", min=0, max=MAX_SEED)]
OutOption = Annotated[Path | None, option("DIR", "The folder for the results.", "--out")]
CurveKeyOption = Annotated[Path | None, option("FILE", "The key file of an emulator that has one.")]


def run_command(command: typer.Typer | Callable[..., object], args: Sequence[str] | None = None) -> NoReturn:
    """Run a typer application, or one function as a command, and exit with its status.

    A failure is one line on standard error. SIGTERM acts as Ctrl-C does, so `finally` blocks run for both.
    """
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it would warn of an unwritable home too
    atexit.register(gc.freeze)  # or Python spends half a second searching its modules for garbage
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = _invoke(command, args)
    finally:
        signal.signal(signal.SIGTERM, previous)
    if getattr(sys.modules.get("phy.kernels"), "uncached", None):  # here, so that only one process says it
        print("warning: every run compiles anew: set NUMBA_CACHE_DIR to a writable folder", file=sys.stderr)
    sys.exit(status)


@contextmanager
def importing() -> Iterator[None]:
    """Around a command's slow imports, so that Ctrl-C gives no traceback before `run_command` is reached."""
    try:
        yield
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(EXIT_INTERRUPTED)


def require_posix() -> None:
    """Stations need POSIX pipes and signals, and the launcher forks and locks files."""
    with suppress(ImportError):
        if sys.platform != "win32" and importlib.import_module("fcntl"):
            return
    raise RunFailedError("cia-link needs Linux: on Windows, run it inside WSL (`wsl --install`)")


def describe(error: BaseException) -> str:
    """An expected failure as one line."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(str(error).splitlines()) or type(error).__name__


def _invoke(command: typer.Typer | Callable[..., object], args: Sequence[str] | None) -> int:
    if isinstance(command, typer.Typer):
        app = command
    else:
        app = typer.Typer(add_completion=False, rich_markup_mode=None)
        app.command()(command)
    try:
        require_posix()
        outcome = typer.main.get_command(app).main(
            args, standalone_mode=False, help_option_names=["--help", "-h"]
        )
    except BadInputError as error:
        return _fail(describe(error), EXIT_BAD_INPUT)
    except (RunFailedError, OSError) as error:
        return _fail(describe(error), EXIT_FAILED)
    except (KeyboardInterrupt, typer.Abort):
        outcome = EXIT_INTERRUPTED
    except Exception as error:
        # A usage error's class depends on typer's version and is not exported, so go by its method.
        if not hasattr(error, "format_message"):
            raise
        message = " ".join(error.format_message().split()) or "Missing command."
        return _fail(f"{message} (--help lists the options)", EXIT_BAD_INPUT)
    if outcome == EXIT_INTERRUPTED:
        print("interrupted", file=sys.stderr)
    return outcome if isinstance(outcome, int) else 0


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
