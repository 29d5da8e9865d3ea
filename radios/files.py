"""Writing results so that a file is whole or absent, whatever interrupts it."""

import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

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


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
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
