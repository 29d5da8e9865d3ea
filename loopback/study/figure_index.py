"""figures.json, which says under what conditions each figure in a folder was made."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from loopback.study.figures import FIGURES
from radios.files import write_json

_log = logging.getLogger(__name__)


class _FigureSet(BaseModel):
    """Figures that were made under the same conditions, which are its extra fields."""

    model_config = ConfigDict(extra="allow")

    theta: dict[str, dict[int, dict[str, int]]]  # [strategy][cells][rate]
    figures: list[str]


class _StoredIndex(_FigureSet):
    format: Literal[1]
    earlier: list[_FigureSet] = []


class FigureIndex:
    """Its top level is of the latest command. Figures that remain from other conditions are in `earlier`."""

    def __init__(self, path: Path, conditions: Mapping[str, Any]) -> None:
        self._path, self._sets = path, _read(path)
        as_stored = json.loads(json.dumps(conditions))
        same = [each for each in self._sets if each.model_extra == as_stored]
        self._own = same[0] if same else _FigureSet(theta={}, figures=[], **as_stored)

    def add(self, name: str, theta: Mapping[Any, Mapping[int, Any]]) -> None:
        """Note that this figure's files have just been replaced."""
        own, others = self._own, [each for each in self._sets if each is not self._own]
        own.figures = [each for each in FIGURES if each == name or each in own.figures]
        for strategy, by_cells in theta.items():
            own.theta[strategy] = dict(sorted({**own.theta.get(strategy, {}), **by_cells}.items()))
        for other in others:
            other.figures = [each for each in other.figures if each != name]
        earlier = [_as_json(other) for other in others if other.figures]
        write_json(self._path, {"format": 1} | _as_json(own) | ({"earlier": earlier} if earlier else {}))


def _as_json(figures: _FigureSet) -> dict[str, Any]:
    return {**(figures.model_extra or {}), "theta": figures.theta, "figures": figures.figures}


def _read(path: Path) -> list[_FigureSet]:
    try:
        stored = _StoredIndex.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return []
    except ValidationError:
        _log.warning(f"{path} is not a list of figures in format 1, and is written anew")
        return []
    return [stored, *stored.earlier]
