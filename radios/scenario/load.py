"""Finds a scenario, reads it however it was saved, and applies overrides."""

import codecs
import difflib
import json
import logging
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from radios.errors import BadInputError
from radios.scenario.channel import Channel, names_a_file
from radios.scenario.explain import explain, failed_key, quote
from radios.scenario.model import Scenario, Small
from radios.scenario.overrides import Overrides as Overrides
from radios.scenario.overrides import parse_override as parse_override
from radios.scenario.overrides import read_overrides
from radios.scenario.table import Table, Tables, fold_key

_PACKAGE = Path(__file__).resolve().parent.parent
CONFIG_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
MAX_SCENARIO_BYTES = 64 * 1024
MAX_REPORT_BYTES = 4 * 1024 * 1024

_Checked = TypeVar("_Checked", bound=Table)
_log = logging.getLogger(__name__)


def load_scenario(name_or_path: str | Path | Scenario = "paper", overrides: Overrides = ()) -> Scenario:
    """Read and check a scenario. Raises BadInputError.

    Parameters:
        name_or_path: A shipped scenario's name, a TOML file, a run's report.json, or a scenario to change.
        overrides: A dict with dotted keys or nested tables, or texts such as "table.key=value".

    Returns:
        The scenario. Missing keys take `paper`'s values.

    Examples:
        >>> load_scenario("bench", ["air.carrier_hz=2.4 GHz"]).air.carrier_hz
        2400000000.0
        >>> load_scenario("bench", {"small.power_db": -10, "macro": {"users": 1}}).small.power_db
        -10.0
    """
    if isinstance(name_or_path, Scenario):
        return check_scenario(name_or_path.model_dump(), overrides)
    if isinstance(name_or_path, Mapping):
        raise BadInputError(
            'a dict is not a scenario: give "paper" or another first, and the dict as overrides'
        )
    path = find_scenario(name_or_path)
    settings = _fold_keys(_read_json(path) if path.suffix.lower() == ".json" else _read_toml(path), path)
    if not settings:
        _log.warning(f"{path} sets no key, so it is the scenario `paper`")
    _anchor_paths(settings, path.parent)
    return check_scenario(settings, overrides, source=str(name_or_path))


def check_scenario(settings: Tables, overrides: Overrides = (), source: str = "") -> Scenario:
    """A scenario from plain tables, as stored in a report or a recording. `source` names them in messages."""
    changes = read_overrides(overrides)
    for change in changes:
        settings = change.applied_to(settings)
    _anchor_paths(settings, Path())
    try:
        return Scenario.model_validate(settings)
    except ValidationError as error:
        key = failed_key(error)
        for change in changes:
            if key.startswith(changed := ".".join(change.path)) or changed.startswith(key):
                source = change.source if key else ""
        raise BadInputError((f"{source}: " if source else "") + explain(error, settings)) from None


def check_channel(table: Tables) -> Channel:
    """A [channel] table by itself, for a network that no scenario need allow."""
    return _check_table(Channel, "channel", table)


def check_small(table: Tables) -> Small:
    """The same for a [small] table."""
    _anchor_paths({"small": table}, Path())
    return _check_table(Small, "small", table)


def _check_table(model: type[_Checked], name: str, table: Tables) -> _Checked:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise BadInputError(explain(error, {name: table}, within=name)) from None


def find_scenario(name_or_path: str | Path) -> Path:
    """A file of that name comes before a shipped scenario; a folder of that name does not."""
    path = Path(name_or_path).expanduser()
    shipped = {file.stem: file for file in sorted(CONFIG_FOLDER.glob("*.toml"))}
    if path.exists() and not path.is_dir():
        return path
    name = str(name_or_path).lower().removesuffix(".toml")
    if name in shipped:
        return shipped[name]
    if Path(f"{path}.toml").is_file():
        return Path(f"{path}.toml")
    close = difflib.get_close_matches(path.stem.lower(), shipped, 1)
    problem = f"{path} is a folder" if path.is_dir() else f"there is no scenario {str(name_or_path)!r}"
    raise BadInputError(
        f"{problem}: give a TOML file or one of {', '.join(shipped)}"
        + (f". Did you mean {close[0]}?" if close else "")
    )


def read_text(path: Path, max_bytes: int) -> str:
    """In whatever encoding and with whatever line ends it was saved."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise BadInputError(f"cannot read the scenario {path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise BadInputError(f"{path} is over {max_bytes // 1024} KiB, the limit for a scenario: is it one?")
    text = decode_text(raw)
    if "\0" in text:
        raise BadInputError(f"{path} is not a text file: give a scenario in TOML")
    return text


def decode_text(raw: bytes) -> str:
    # A code page can't be known, but it needn't be: keys and values are ASCII, and comments are dropped.
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in raw[:2]:  # UTF-16 without its mark: the first character is ASCII
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8"


def _read_toml(path: Path) -> Tables:
    text = read_text(path, MAX_SCENARIO_BYTES).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise BadInputError(f"{path} is nested too deeply to be a scenario") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        reason = str(error).partition(" (at ")[0]
        advice = 'write key = value, with words and units in straight quotes ("epa", "915 MHz") '
        advice += "and numbers with a decimal point"
        if reason.startswith("Cannot"):
            advice = "give each key and each table once"
        line = quote(lines[number - 1].strip()).replace('\\"', '"')[1:].removesuffix('"')
        raise BadInputError(
            f"{path}, line {number}: `{line}` is not valid TOML ({reason}): {advice}"
        ) from None


def _read_json(path: Path) -> Tables:
    try:
        stored = json.loads(read_text(path, MAX_REPORT_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadInputError(
            f"{path} is not valid JSON ({error}): give a report.json or a TOML file"
        ) from None
    settings = stored.get("scenario", stored) if isinstance(stored, dict) else None
    if not isinstance(settings, dict):
        raise BadInputError(f"{path} holds no scenario: give a report.json or a TOML file")
    return settings


def _fold_keys(settings: Tables, path: Path, depth: int = 2) -> Tables:
    """Names of tables and keys in lower case, with _ for -. Names of links, one level down, keep their -."""
    folded: Tables = {}
    for key, value in settings.items():
        if fold_key(key) in folded:
            raise BadInputError(f"{path} gives {fold_key(key)} twice, once as {key}: keep one")
        nested = depth > 1 and isinstance(value, dict)
        folded[fold_key(key)] = _fold_keys(value, path, depth - 1) if nested else value
    return folded


def _anchor_paths(settings: Tables, folder: Path) -> None:
    """Make the paths of files that exist absolute, so that the scenario means the same from any folder."""

    def anchored(name: Any) -> Any:
        with suppress(OSError, RuntimeError):  # a name that is too long, or in nobody's home
            if isinstance(name, str) and (file := folder / Path(name.strip()).expanduser()).is_file():
                return str(file.resolve())
        return name

    def anchored_model(name: Any) -> Any:
        return anchored(name) if isinstance(name, str) and names_a_file(name.strip()) else name

    def anchored_plug_in(name: Any) -> Any:
        module, _, function = name.strip().rpartition(":") if isinstance(name, str) else ("", "", "")
        return f"{anchored(module)}:{function}" if module.endswith(".py") else name

    macro, small, channel = settings.get("macro"), settings.get("small"), settings.get("channel")
    if isinstance(macro, dict) and "play" in macro:
        macro["play"] = anchored(macro["play"])
    if isinstance(small, dict):
        if "theta_table" in small:
            small["theta_table"] = anchored(small["theta_table"])
        small |= {key: anchored_plug_in(small[key]) for key in ("precoder", "receiver") if key in small}
    if isinstance(channel, dict):
        if "model" in channel:
            channel["model"] = anchored_model(channel["model"])
        if isinstance(models := channel.get("link_models"), dict):
            channel["link_models"] = {link: anchored_model(model) for link, model in models.items()}
