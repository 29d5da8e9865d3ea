"""Loads pyadi-iio, and says what to install when the C library under it is missing or wrong."""

import ctypes
import ctypes.util
import functools
import importlib
import os
import sys
from importlib import metadata
from types import ModuleType

from radios.errors import RunFailedError

BINDINGS_VERSION = "0.25"
_INSTALL = "on Debian or Ubuntu run `sudo apt install libiio0`; elsewhere install libiio 0.24 to 0.26"


def load_adi() -> ModuleType:
    """The `adi` package. It is slow to import, and only a Pluto needs it."""
    if ctypes.util.find_library("libiio.dll" if sys.platform == "win32" else "iio") is None:
        raise RunFailedError(f"a Pluto needs the C library libiio, which is not installed: {_INSTALL}")
    try:
        bindings = metadata.version("pylibiio")
        if bindings != BINDINGS_VERSION:
            raise RunFailedError(
                f"pylibiio {bindings} is installed, but pyadi-iio needs {BINDINGS_VERSION} here: "
                f"run `pip install pylibiio=={BINDINGS_VERSION}`"
            )
        return importlib.import_module("adi")
    except ImportError as error:
        raise RunFailedError(
            f"pyadi-iio is not installed ({error}): run `pip install pyadi-iio pylibiio=={BINDINGS_VERSION}`"
        ) from error
    except (AttributeError, OSError) as error:  # libiio 1.x lacks the functions that the bindings look up
        raise RunFailedError(f"the installed libiio is the wrong one ({error}): {_INSTALL}") from error


def library_versions() -> str:
    """Of the three layers, for a person to read."""
    load_adi()
    major, minor, _ = importlib.import_module("iio").version
    return f"libiio {major}.{minor}, pylibiio {BINDINGS_VERSION}, pyadi-iio {metadata.version('pyadi-iio')}"


@functools.cache
def silence_libiio() -> None:
    """Drop lines such as "ERROR: READ LINE: -32", which would bury the one that says what happened.

    libiio has no log level to set. It writes to the C library's `stderr`, which Python does not use.
    """
    if sys.platform != "linux" or os.environ.get("CIA_LINK_LIBIIO_LOG"):
        return
    libc = ctypes.CDLL(None)
    libc.fopen.restype = ctypes.c_void_p
    if hasattr(libc, "gnu_get_libc_version") and (nowhere := libc.fopen(os.devnull.encode(), b"w")):
        ctypes.c_void_p.in_dll(libc, "stderr").value = nowhere
