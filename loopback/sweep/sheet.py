"""CSV files that keep every number whole, and in which no text can become a spreadsheet's formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from radios.errors import BadInputError
from radios.files import whole_or_absent

Scalar = bool | int | float | str | None

# A spreadsheet may also start a cell after a semicolon or a tab, depending on its language.
_RISKY = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"']*[-+=@－＋＝＠]|['\t\r])""")
_GUARD = re.compile(r"(?:^|(?<=[;\t\r\n]))'")
_WORDS: dict[str, Scalar] = {"": None, "true": True, "false": False}
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,30})")
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+(e[-+][0-9]+)?|e[-+][0-9]+)")


def write_sheet(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Scalar]]) -> None:
    with whole_or_absent(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="", write_through=True)
        writer = csv.writer(text)
        writer.writerow(map(to_text, columns))
        writer.writerows([to_text(row.get(column)) for column in columns] for row in rows)
        text.detach()


def read_sheet(path: Path) -> Iterator[dict[str, Scalar]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = csv.reader(file)
            columns = [_GUARD.sub("", name) for name in next(lines, [])]
            for line in filter(None, lines):
                yield dict(zip(columns, map(from_text, line), strict=True))
    except OSError as error:
        raise BadInputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, csv.Error):
        raise BadInputError(f"{path} is not as a sweep wrote it: run the sweep again to restore it") from None


def to_text(value: Scalar) -> str:
    """An apostrophe in front is how spreadsheets mark a text."""
    if isinstance(value, str):
        return _RISKY.sub("'", value)
    return "" if value is None else repr(value).lower()


def from_text(text: str) -> Scalar:
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _GUARD.sub("", text)
