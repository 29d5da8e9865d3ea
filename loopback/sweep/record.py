"""sweep.json: what was swept and how, so that the table and the figure can be made again from sweep.csv."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from radios.errors import BadInputError
from radios.report.captions import counted

FORMAT = 1


class SweepRecord(BaseModel):
    format: int = FORMAT
    version: str
    name: str | None  # of the scenario, unless that was swept
    over: list[str]
    overrides: dict[str, str]
    seed: int
    seeds: int
    frames: int | None  # unless they differ between points
    front_ends: list[str]
    compare: bool
    show: list[str]
    scenario: dict[str, Any]  # the first point's, in full

    def conditions(self) -> str:
        last = self.seed + self.seeds - 1
        facts = [self.name, *(f"{key} = {value}" for key, value in self.overrides.items())]
        facts.append(f"seeds {self.seed} to {last}" if self.seeds > 1 else f"seed {last}")
        facts.append(counted(self.frames, "frame") if self.frames else None)
        where = {"zmq": "through the emulator", "pluto": "on virtual Plutos"}
        places = " or ".join(where.get(each, each) for each in self.front_ends)
        return f"Measured by the stations {places}: {', '.join(filter(None, facts))}"


def read_record(path: Path) -> SweepRecord:
    try:
        stored = json.loads(path.read_bytes())
        if isinstance(stored, dict) and (found := stored.get("format")) != FORMAT:
            raise BadInputError(f"{path} has format {found}, and this version of cia-link reads {FORMAT}")
        return SweepRecord.model_validate(stored)
    except OSError as error:
        raise BadInputError(
            f"cannot read {path} ({error.strerror}): give a finished sweep's folder"
        ) from None
    except (json.JSONDecodeError, UnicodeError, RecursionError, ValidationError):
        raise BadInputError(f"{path} is not as a sweep wrote it: run the sweep again to restore it") from None
