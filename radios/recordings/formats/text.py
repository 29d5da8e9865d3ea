"""CSV and other text, with a sample or a vector to a line. numpy.loadtxt parses it a block at a time."""

import codecs
import io
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from radios.recordings.dataset import Dataset, Fact, FormatError, ReadOptions, Trust
from radios.recordings.formats import columns, labels
from radios.recordings.formats.arrays import ArrayBlocks, StoredArray, flat_column, read_arrays
from radios.recordings.inputs import InputFile

_BLOCK_CHARACTERS = 2**18  # the header must end within the first block
_MAX_COLUMNS = 64  # a line with more is a vector
_MAX_VECTOR_BYTES = 64 * 2**20
_SUFFIXES = (".csv", ".tsv", ".txt")
_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x19\x1b-\x1f\x7f]")
_COMMENT = re.compile(r"(?m)^[ \t]*(?:[#%!]|//).*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])[ *]?[iIjJ](?![a-zA-Z])|(?<=nan)i|(?<=NaN)i")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=-?[\d.])")
_QUOTED_DECIMAL = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')
_WRAPPING = str.maketrans({"−": "-", "\x1a": None} | dict.fromkeys("\"'()[]"))
_SETTING = re.compile(
    r"([A-Za-z][\w ()\[\]/]{0,40}?)[\s\"]*[=:,;\s][\s\"]*(\d[\d.,]*(?:[eE][-+]?\d+)?) ?(\w*/?\w*)"
)
_FORM = Fact("text", Trust.STATED, is_noted=True)

_log = logging.getLogger(__name__)


def claims(source: InputFile, head: bytes) -> bool:
    """Samples of any format soon hold a control character, or else have no digits and no lines."""
    text = head.decode(_codec(head), "replace")
    if source.suffix in _SUFFIXES:
        return not _CONTROL.search(text.rstrip("\0") or "\0")  # a killed writer may leave zeros
    if _CONTROL.search(text) or len(text.encode("ascii", "ignore")) < 0.9 * len(text):
        return False
    return bool(re.search(r"\d", text) and re.search(r"[\r\n]|\d[ij]?\)?[,; \t]+\(?-?\d", text))


def read(source: InputFile, options: ReadOptions) -> Dataset:
    with _open(source) as file:
        start = file.read(_BLOCK_CHARACTERS)
    lines = start.split("\n")
    is_cut = len(start) == _BLOCK_CHARACTERS
    if is_cut and len(lines[-1]) < _BLOCK_CHARACTERS // 4:
        lines.pop()
    spelling, model = _Spelling.of(lines)
    places = [place for place, cell in enumerate(model) if _is_number(cell)]
    is_vector = len(model) > _MAX_COLUMNS
    if is_cut and len(lines) == 1 and not is_vector:
        raise FormatError("has no end to line 1: give a line for each sample")
    header = lines[: _header_length(lines, spelling, len(model), places[:2] if is_vector else places)]
    if is_vector:
        dataset = _read_vectors(source, options, spelling, len(header))
    else:
        names = _column_names(header, spelling, len(model))
        table = _TextTable(source, spelling, len(header), places)
        dataset = table.dataset([names[place] for place in places], lines[len(header) :], model, options)
    settings = (match.groups() for line in header[:1000] for match in _SETTING.finditer(line[:1000]))
    return replace(dataset, form=_FORM, rate_hz=_stated_rate(settings) or dataset.rate_hz)


@dataclass(frozen=True)
class _Spelling:
    delimiter: str | None  # None is any white space
    is_complex: bool

    @classmethod
    def of(cls, lines: Sequence[str]) -> tuple["_Spelling", list[str]]:
        """Judged by the last rows, which are clear of the header. Also gives the cells of a typical row."""
        filled = [line for line in lines if line.strip(" \t,;\0\x1a") and not _COMMENT.match(line)]
        rows = [line[:4096] for line in filled[-max(min(len(filled) // 2, 40), 1) :]]
        sample = "\n".join(rows)
        spelling = cls(_delimiter(sample), bool(_IMAGINARY_UNIT.search(sample)))
        model = max(map(spelling.cells, rows), key=lambda cells: sum(map(_is_number, cells)), default=[])
        if not any(map(_is_number, model)):
            raise FormatError("is text, but no table of numbers: give a line of I and Q for each sample")
        return spelling, model

    @property
    def dtype(self) -> type:
        return complex if self.is_complex else float

    def plain(self, text: str) -> str:
        """The same lines as numpy.loadtxt takes them."""
        if any(mark in text for mark in "#%!/"):
            text = _COMMENT.sub("", text)
        if self.delimiter != ";":
            text = text.replace(";", " ")
        if self.delimiter != ",":
            text = text.replace(",", ".")
        elif '"' in text:
            text = _QUOTED_DECIMAL.sub(r"\1.\2", text)
        text = text.translate(_WRAPPING)
        if self.is_complex:
            text = _IMAGINARY_UNIT.sub("j", _SPACED_SIGN.sub(r"\1", text) if " " in text else text)
            text = text.replace("+-", "-")
        return text

    def cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in self.plain(line).rstrip(" \t,;").split(self.delimiter)]


@dataclass(frozen=True)
class _TextTable:
    source: InputFile
    spelling: _Spelling
    header_lines: int
    places: list[int]  # of the columns that hold numbers

    def dataset(
        self, names: list[str], first_lines: list[str], model: list[str], options: ReadOptions
    ) -> Dataset:
        rows = self._parse("\n".join(first_lines), self.header_lines, may_be_cut=True, warns=False)
        are_complex = [
            "j" in model[place] or bool(rows[:, at].imag.any()) for at, place in enumerate(self.places)
        ]

        def column(block: NDArray[Any], at: int) -> NDArray[Any]:
            return block[:, at] if are_complex[at] else block[:, at].real

        plan = columns.plan_columns(names, [column(rows, at) for at in range(len(names))], options.array)
        channel = plan.channels[options.channel_of(len(plan.channels))]
        if len(channel) == 1 and not are_complex[channel[0]]:
            columns.require_pairs("one column", options)
        is_a_choice = len(names) > len(channel) or options.array is not None
        return Dataset(
            lambda: columns.in_turn([column(block, at) for at in channel] for block in self._blocks()),
            None,
            _FORM,
            plan.rate_hz,
            len(plan.channels),
            ",".join(names[at] for at in channel) if is_a_choice else None,
        )

    def _blocks(self) -> ArrayBlocks:
        lines_before = self.header_lines
        with _open(self.source, lines_before) as file:
            while text := file.read(_BLOCK_CHARACTERS):
                rest = file.readline(_BLOCK_CHARACTERS)
                if len(rest) == _BLOCK_CHARACTERS:
                    line_number = lines_before + text.count("\n") + 1
                    raise FormatError(f"has no end to line {line_number}: give a line for each sample")
                text += rest
                yield self._parse(text, lines_before, may_be_cut=not text.endswith("\n"))
                lines_before += text.count("\n")

    def _parse(self, text: str, lines_before: int, may_be_cut: bool, warns: bool = True) -> NDArray[Any]:
        lines = [] if text.isspace() else self.spelling.plain(text).split("\n")
        if any(map(str.strip, lines)):
            try:
                return np.loadtxt(
                    lines, self.spelling.dtype, None, self.spelling.delimiter, usecols=self.places, ndmin=2
                )
            except ValueError:
                pass  # line by line is slower, but can mend some faults and name the others
        rows = []
        for index, line in enumerate(lines):
            if not line.strip(" \t\0"):
                continue
            cells = line.split(self.spelling.delimiter)
            try:
                rows.append([self.spelling.dtype(cells[place].strip() or "nan") for place in self.places])
            except (ValueError, IndexError):
                if not may_be_cut or index < len(lines) - 1:
                    raise FormatError(
                        f"has {line[:40]!r} in line {lines_before + index + 1}, which is not a row of "
                        f"{len(self.places)} numbers: mend or remove it"
                    ) from None
                if warns:
                    _log.warning("%s: the last line is cut off, so it is dropped", self.source.label)
        return np.array(rows, self.spelling.dtype).reshape(-1, len(self.places))


def _read_vectors(source: InputFile, options: ReadOptions, spelling: _Spelling, header_lines: int) -> Dataset:
    """Q's line comes after all of I's, so the numbers go to a temporary file."""
    spool = source.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    dtype = np.dtype(spelling.dtype)
    lengths = [0]
    with _open(source, header_lines) as file:
        for cells, ends_line in _pieces(file, spelling, source.size_bytes or 0):
            try:
                spool.write(np.array(cells, dtype).tobytes())
            except ValueError:
                raise FormatError(f"has more than numbers in row {len(lengths)}: mend it") from None
            lengths[-1] += len(cells)
            if ends_line and lengths[-1]:
                lengths.append(0)
    lengths = list(filter(None, lengths))
    if len(set(lengths)) != 1 or len(lengths) > _MAX_COLUMNS:
        raise FormatError(
            f"has {len(lengths)} long rows that are no set of channels: give a line for each sample"
        )
    shape = len(lengths), lengths[0]
    numbers = replace(source, file=spool, size_bytes=spool.tell())
    array = StoredArray("", shape, dtype, lambda index: flat_column(numbers.cursor(), shape, dtype, index))
    return read_arrays([array], options)


def _pieces(file: IO[str], spelling: _Spelling, size_bytes: int) -> Iterator[tuple[list[str], bool]]:
    """The cells of long lines, some thousands at a time, and whether each piece ends its line."""
    held, total = "", 0
    while (piece := file.readline(_BLOCK_CHARACTERS)) or held:
        total += len(piece)
        if max(total, size_bytes) > _MAX_VECTOR_BYTES or len(held) > _BLOCK_CHARACTERS:
            raise FormatError(
                f"has over {_MAX_VECTOR_BYTES >> 20} MiB of text in a few lines: give a line for each sample"
            )
        text, held = held + piece, ""
        ends_line = not piece or piece.endswith("\n")
        if not ends_line:
            # White space may also lie within "1 + 2i", so cut after the unit.
            marks = spelling.delimiter or ("ijIJ" if spelling.is_complex else " \t")
            cut = max(map(text.rfind, marks)) + 1
            text, held = text[:cut], text[cut:]
        yield spelling.plain(text).replace(spelling.delimiter or " ", " ").split(), ends_line


def _delimiter(rows: str) -> str | None:
    """A comma is a decimal one where semicolons or white space already part the numbers."""
    rows = _QUOTED_DECIMAL.sub("0", rows)
    if re.search(r";[^\n]*[\dn]", rows):  # and not only at the end of a line
        return ";"
    is_spaced = re.search(r"[^,\s][ \t]+[-+]?\d", rows)
    rules_out_decimal_commas = re.search(r"(?m),[^\d]|,$|\.|\d:\d|\(", rows)
    if "," in rows and (rules_out_decimal_commas or not is_spaced):
        return ","
    return "\t" if re.search(r"\d:\d.*\t", rows) else None  # a date and a time are one cell


def _header_length(lines: Sequence[str], spelling: _Spelling, width: int, places: Sequence[int]) -> int:
    for index, line in enumerate(lines):
        cells = spelling.cells(line[:4096])
        has_the_width = len(cells) == width or min(len(cells), width) > _MAX_COLUMNS
        if has_the_width and all(_is_number(cells[place]) for place in places):
            return index
    return 0


def _column_names(header: Sequence[str], spelling: _Spelling, width: int) -> list[str]:
    """From the last lines of the header, of which one may give the units. Otherwise numbers from 1."""
    for line in [line for line in header if line.strip()][-2:]:
        bare = line.lstrip("#%!/ ").rstrip(" \t,;")
        for delimiter in (spelling.delimiter, "\t", ","):
            names = [name.strip(" \t\"'") for name in bare.split(delimiter)]
            if len(names) == width and not any(_is_number(name) and name != "j" for name in names):
                return [name or "index" for name in names]
    return [str(place + 1) for place in range(width)]


def _stated_rate(settings: Iterator[Sequence[str]]) -> Fact[float] | None:
    """From lines such as "XDelta 5.2e-7" or "# recorded at sample rate: 2.4 MHz"."""
    values = []
    for key, number, unit in settings:
        words, digits = key.split(), number.rstrip(",.")
        digits = digits.replace(",", "") if digits.count(",") > 1 else digits.replace(",", ".")
        endings = (" ".join(words[start:]) for start in range(len(words)))
        if (name := next(filter(labels.may_name_a_rate, endings), None)) and _is_number(digits):
            has_unit = re.fullmatch(r"(?i)[kmg](hz|sps|s/s|sa/s)?", unit)
            values.append((f"{name} ({unit})" if has_unit else name, float(digits)))
    return labels.rate_among(values, "header line")


def _is_number(cell: str) -> bool:
    try:
        complex(cell)
    except ValueError:
        return False
    return True


def _codec(head: bytes) -> str:
    return "utf-16" if head.startswith(_UTF_16_MARKS) else "utf-8-sig"


def _open(source: InputFile, skipped_lines: int = 0) -> IO[str]:
    file = io.TextIOWrapper(source.cursor(), _codec(source.read_at(0, 2)), "replace")
    for _ in range(skipped_lines):
        file.readline()
    return file
