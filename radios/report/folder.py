"""The output folder: reading and writing the files in it."""

import csv
import io
import json
import logging
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from phy.numerology import LATEST_WINDOW
from radios.errors import BadInputError
from radios.files import write_atomically, write_json
from radios.report.build import FORMAT, Report, Result, build_report, report_entry
from radios.report.display import FIGURE_NAMES, RunReport
from radios.report.traces import StoredBandPower, StoredBlockPower, StoredConstellation, StoredTimeline
from radios.scenario.load import MAX_REPORT_BYTES, check_scenario, read_text
from radios.scenario.names import STATION_NAME, is_user, kind_and_id

REPORT_FILES = ("report.json", "sinr.csv", *(f"{name}.png" for name in FIGURE_NAMES))
CONTROL_FOLDER = "random"  # of a run's own, for the same run with that precoder
_MAX_STATION_BYTES = 16 * MAX_REPORT_BYTES
_CURVES = ("sinr_db", "predicted_sinr_db", "quiet_sinr_db", "predicted_quiet_sinr_db")
_log = logging.getLogger(__name__)

_Series = list[float | None] | None
_LateSeries = Annotated[_Series, Field(min_length=-LATEST_WINDOW, max_length=-LATEST_WINDOW)]


class _Entry(BaseModel):
    """The fields that the table and the figures compute with. Files may have been edited."""

    model_config = ConfigDict(strict=True)

    id: int = 0
    frames: int | None = None
    subcarriers: list[int] | None = None
    sinr_db: _Series = None
    quiet_sinr_db: _Series = None
    predicted_sinr_db: _Series = None
    predicted_quiet_sinr_db: _Series = None
    stream_sinr_db: _Series = None
    loss_db: float | None = None
    loss_error_db: float | None = None
    loss_by_window_db: _Series = None
    loss_by_late_window_db: _LateSeries = None
    protected_windows: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    worst_window: int | None = None
    worst_window_loss_db: float | None = None
    worst_window_loss_error_db: float | None = None
    predicted_loss_by_late_window_db: _LateSeries = None
    predicted_worst_window_loss_db: float | None = None
    predicted_loss_db: float | None = None
    predicted_loss_by_window_db: _Series = None
    loss_half_frames: int | None = None
    loss_note: str | None = None
    prediction_note: str | None = None
    if_all_sent: dict[str, Any] | None = None
    missed_half_frames: int | None = None
    sent_power_db: float | None = None
    interference_over_noise: float | None = None
    interference_over_noise_error: float | None = None
    rate_logdet: float | None = None
    rate_per_subcarrier: float | None = None
    goodput_bps: float | None = None
    quiet_goodput_bps: float | None = None
    normal_goodput_bps: float | None = None
    block_error_rate: float | None = None
    quiet_block_error_rate: float | None = None
    normal_block_error_rate: float | None = None
    rntis: list[int] | None = None
    scenario: dict[str, Any] | None = None
    silent_half_frames: int | None = None
    sending_half_frames: int | None = None
    counters: dict[str, int] | None = None
    shared_radio: list[str] | None = None
    transfer: dict[str, Any] | None = None
    timeline: StoredTimeline | None = None
    block_power: StoredBlockPower | None = None
    band_power: StoredBandPower | None = None
    constellation: StoredConstellation | None = None


class RunSettings(BaseModel):
    """What it takes to repeat a run, besides its scenario."""

    seed: int | None = None
    frames: int | None = None
    front_end: Literal["zmq", "pluto"] | None = None
    plutos: int | None = None


def write_report(report: Report, folder: Path) -> None:
    """Write report.json, sinr.csv, sinr.png, idea.png and timeline.png, each whole or not at all.

    Parameters:
        report: From `loopback.run`, `load_report` or `merge_folder`.
        folder: One that exists.

    Examples:
        >>> write_report(build_report({"mue0": {"frames": 0}}), Path())
        >>> [name for name in REPORT_FILES if Path(name).exists()]
        ['report.json', 'sinr.csv', 'sinr.png', 'idea.png', 'timeline.png']
    """
    write_json(folder / "report.json", report)
    write_atomically(folder / "sinr.csv", sinr_csv(report).encode())
    for name in FIGURE_NAMES:
        write_atomically(folder / f"{name}.png", RunReport(report).figure(name).png)


def wrote_line(folder: Path) -> str:
    """What a command says after `write_report`."""
    first, *others, last = REPORT_FILES
    return f"Wrote {folder / first}, {', '.join(others)} and {last}"


def load_report(path: str | Path) -> RunReport:
    """Read a report. Raises BadInputError for any other file, or a later format.

    Parameters:
        path: A report.json, or its folder.

    Returns:
        The report: a dict of plain JSON types, which a notebook displays as its table and figure.

    Examples:
        >>> write_json(Path("report.json"), build_report({"mue0": {"loss_db": 0.1}}))
        >>> load_report(".")["mue"]
        [{'id': 0, 'loss_db': 0.1}]
    """
    file = Path(path) / "report.json" if Path(path).is_dir() else Path(path)
    report = _read_json(file)
    if not all(isinstance(report.get(kind), list) for kind in ("mue", "sue")):
        raise BadInputError(f"{file} is not a report: it has no lists mue and sue")
    if not isinstance(cells := report.get("sbs", []), list):
        raise BadInputError(f"{file} is not a report: its sbs is no list")
    for entry in [*report["mue"], *report["sue"], *cells, report.get("mbs") or {}]:
        _check_entry(entry, file)
    return RunReport(report)


def run_settings(scenario_file: Path) -> RunSettings:
    """Those of the run, if the file is its report. A TOML file has none."""
    if scenario_file.suffix.lower() != ".json":
        return RunSettings()
    stored = json.loads(read_text(scenario_file, MAX_REPORT_BYTES))
    try:
        return RunSettings.model_validate(stored)
    except ValidationError as error:
        raise _invalid(scenario_file, error) from None


def station_files(folder: Path) -> dict[str, Path]:
    files = {file.stem: file for file in folder.glob("*.json") if STATION_NAME.fullmatch(file.stem)}
    return {name: files[name] for name in sorted(files, key=kind_and_id)}


def load_results(folder: Path) -> dict[str, Result]:
    """The stations' own files, by station name."""
    results = {}
    for name, file in station_files(folder).items():
        results[name] = result = _read_json(file)
        _check_entry(result, file)
        if result.get("station", name) != name:
            station = result["station"]
            raise BadInputError(f"{file} was written by {station}: name it {station}.json")
    return results


def merge_folder(folder: str | Path) -> RunReport:
    """Merge the stations' own files into a report. Nothing is written.

    Parameters:
        folder: Holds mue0.json, sue0.json, ...

    Returns:
        The report. One that is already there and was made from the same files is kept, as it may know more
        than they do: the seed, the predictions, a control run.

    Examples:
        >>> Path("by-hand").mkdir()
        >>> write_json(Path("by-hand/mue0.json"), {"format": 1, "frames": 100, "loss_db": 0.1})
        >>> merge_folder("by-hand")["frames"]
        100
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise BadInputError(f"{folder} is not a folder: give the one that holds mue0.json, sue0.json, ...")
    results = load_results(folder)
    users = [result for name, result in results.items() if is_user(name)]
    frames = min((user.get("frames") or 0 for user in users), default=None)
    problems = [f"{name}: {result['failure']}" for name, result in results.items() if result.get("failure")]
    merged = build_report(results, scenario=_common_scenario(results), frames=frames, problems=problems)
    if (folder / "report.json").exists():
        earlier = load_report(folder)
        if not results or _holds(earlier, results):
            return earlier
    if not users:
        raise BadInputError(f"{folder} holds no mue0.json, sue0.json, ...: run the users with --out {folder}")
    return RunReport(merged)


def sinr_csv(report: Report) -> str:
    """A row for each user and subcarrier. What was not measured is empty."""
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["station", "subcarrier", *_CURVES, "random_sinr_db", "predicted_random_sinr_db"])
    for kind in ("mue", "sue"):
        controls = {user["id"]: user for user in (report.get("control") or {}).get(kind, [])}
        for user in report[kind]:
            curves = [_by_subcarrier(user, field) for field in _CURVES]
            curves += [_by_subcarrier(controls.get(user["id"], {}), field) for field in _CURVES[:2]]
            for subcarrier in user.get("subcarriers") or ():
                values = [curve.get(subcarrier) for curve in curves]
                cells = ["" if value is None else f"{value:.3f}" for value in values]
                rows.writerow([f"{kind}{user['id']}", subcarrier, *cells])
    return text.getvalue()


def _by_subcarrier(user: Result, field: str) -> dict[int, float | None]:
    return dict(zip(user.get("subcarriers") or (), user.get(field) or (), strict=False))


def _read_json(file: Path) -> dict[str, Any]:
    try:
        if file.stat().st_size > _MAX_STATION_BYTES:
            raise BadInputError(f"{file} is over {_MAX_STATION_BYTES >> 20} MiB, so no station wrote it")
        content = json.loads(file.read_bytes(), parse_constant=lambda _: None)
    except OSError as error:
        raise BadInputError(f"cannot read {file}: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise BadInputError(f"{file} is not valid JSON ({error}): copy it again, or remove it") from None
    found = content.get("format") if isinstance(content, dict) else None
    if found != FORMAT:
        stated = "no format" if found is None else f"format {found}"
        raise BadInputError(f"{file} has {stated}, and this version of cia-link reads format {FORMAT}")
    return dict(content)


def _check_entry(entry: Result, file: Path) -> None:
    try:
        _Entry.model_validate(entry)
    except ValidationError as error:
        raise _invalid(file, error) from None
    for field in _CURVES:
        if entry.get(field) and len(entry[field]) != len(entry.get("subcarriers") or ()):
            raise BadInputError(f"{file}: {field} and subcarriers differ in length")


def _invalid(file: Path, error: ValidationError) -> BadInputError:
    first = error.errors()[0]
    return BadInputError(f"{file}: {'.'.join(map(str, first['loc']))}: {first['msg']}")


def _common_scenario(results: dict[str, Result]) -> dict[str, Any] | None:
    """A small base station's if there is one, since only its precoder was on the air."""
    names = [name for name in results if results[name].get("scenario")]
    names.sort(key=lambda name: not name.startswith("sbs"))
    scenarios = {name: check_scenario(results[name]["scenario"], source=f"{name}.json") for name in names}
    if not scenarios:
        return None
    (first_name, first), *others = ((name, each.model_dump(mode="json")) for name, each in scenarios.items())
    for name, other in others:
        keys = [(table, key) for table in ("air", "macro", "small") for key in first[table]]
        if differing := [f"{table}.{key}" for table, key in keys if first[table][key] != other[table][key]]:
            _log.warning(f"{name} and {first_name} differ in {', '.join(differing)}: are they of one run?")
    return first


def _holds(earlier: Report, results: dict[str, Result]) -> bool:
    """Whether each user's own figures stand unchanged in the earlier report."""
    entries = {f"{kind}{entry.get('id')}": entry for kind in ("mue", "sue") for entry in earlier[kind]}

    def stands(name: str) -> bool:
        result, entry = results[name], entries[name]
        revised = result.get("if_all_sent") or {}  # the launcher may have revised these fields
        own = {key: value for key, value in report_entry(result).items() if key not in revised}
        baselines = result.get("quiet_sinr_db"), revised.get("quiet_sinr_db")
        return bool(own.items() <= entry.items() and entry.get("quiet_sinr_db") in baselines)

    return entries.keys() == set(filter(is_user, results)) and all(map(stands, entries))
