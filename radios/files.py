"""Writing results so that a file is whole or absent, whatever interrupts it."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from radios.errors import BadInputError, RunFailedError


def fresh_folder(label: str) -> Path:
    """A name under runs/ that is not taken."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    folder, copies = Path("runs", stem), 1
    while folder.exists():
        copies += 1
        folder = Path("runs", f"{stem}-{copies}")
    return folder


def make_folder(folder: Path) -> None:
    """Create it and prove that it takes files, so that a run doesn't find out at its end."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise BadInputError(f"cannot write to the folder {folder} ({reason}): give another --out") from None


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder, as their files would mix."""
    import fcntl  # Windows lacks it, and must get as far as `require_posix`

    is_new = not folder.exists()
    make_folder(folder)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInputError(f"another run is writing to {folder}: give another --out") from None
        except OSError:
            pass  # a network file system without locks
        yield
    finally:
        os.close(handle)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written


def write_atomically(path: Path, content: bytes) -> None:
    with whole_or_absent(path) as file:
        file.write(content)


@contextmanager
def whole_or_absent(path: Path) -> Iterator[BinaryIO]:
    """To write a long file piece by piece."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only here
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        partial.unlink(missing_ok=True)


def cannot_write(path: Path, error: OSError) -> RunFailedError:
    return RunFailedError(f"cannot write {path} ({error.strerror}): make room, or give another --out")


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, with NaN and infinity as null, and each list of numbers on one line."""
    write_atomically(path, (_layout(strict(content), "") + "\n").encode())


def strict(content: dict[str, Any]) -> dict[str, Any]:
    """A copy in plain JSON types, in which what is not a finite number is None."""
    plain: dict[str, Any] = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return plain


def _layout(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
