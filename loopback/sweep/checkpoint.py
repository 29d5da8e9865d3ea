"""Finished runs, a file each, named by all that went into them, so that none resumes when it is stale."""

import hashlib
import json
from functools import cache
from importlib import metadata
from pathlib import Path

import loopback
import phy
import radios
from radios.files import make_folder, write_atomically
from radios.report.rows import Row
from radios.scenario import CONFIG_FOLDER

FORMAT = 1


class FinishedRuns:
    def __init__(self, folder: Path, compare: bool) -> None:
        self._folder, self._compare = folder, compare
        make_folder(folder)

    def save(self, identity: str, seed: int, rows: list[Row]) -> None:
        content = {"format": FORMAT, "rows": rows}
        write_atomically(self._path(identity, seed), json.dumps(content).encode())

    def has(self, identity: str, seed: int) -> bool:
        """A run that failed is tried again, as its cause may have passed."""
        try:
            return self.rows(identity, seed)[0]["failure"] is None
        except (OSError, ValueError, LookupError, TypeError):  # absent or damaged
            return False

    def rows(self, identity: str, seed: int) -> list[Row]:
        return list(json.loads(self._path(identity, seed).read_bytes())["rows"])

    def _path(self, identity: str, seed: int) -> Path:
        name = hashlib.sha256(f"{_code_digest()} {identity} {self._compare}".encode()).hexdigest()[:20]
        return self._folder / f"v{FORMAT}-{name}-{seed}.json"


@cache
def _code_digest() -> str:
    """The version number won't do: people edit their checkouts."""
    digest = hashlib.sha256(metadata.version("numpy").encode() + (CONFIG_FOLDER / "theta.json").read_bytes())
    for package in (phy, radios, loopback):
        for file in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
