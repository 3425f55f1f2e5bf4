"""A text file as rows of cells: its encoding, its separator and its quotes."""

from __future__ import annotations

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rgblocks.blocks.csv_numbers import is_number
from rgblocks.blocks.headings import clean
from rgblocks.blocks.timestamps import is_timestamp
from rgblocks.errors import FileError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SHEET_ERROR = re.compile(r"#(N/A|NV|#+|[A-Z][A-Z/0]*[!?])")
_HEAD_LINES, _HEAD_CHARACTERS = 1000, 100_000
# Few enough that the cells stay in the processor's cache, and out of the collector's way.
_BATCH_CHARACTERS = 16_000


class Row(NamedTuple):
    """Cleaned cells, without the empty ones at the end. Lines count from 1."""

    line: int
    cells: list[str]


class Batch(NamedTuple):
    """Rows as they were written. `shift` is added to their times, in s."""

    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    shift: float = 0.0


class Columns(NamedTuple):
    """A batch as `cells[column][row]`."""

    lines: Sequence[int]
    cells: Sequence[Sequence[str]]
    shift: float = 0.0


class Text:
    """A file's bytes, decoded a piece at a time."""

    def __init__(self, raw: bytes, encoding: str | None) -> None:
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise FileError("it is a workbook or an archive, not text. Save it as CSV.")
        if re.match(rb"MATLAB \d\.\d MAT-file", raw):
            raise FileError("it is a MAT-file, not text. Read it with Recorded.from_mat().")
        encoding = encoding or next((name for m, name in _MARKS.items() if raw.startswith(m)), None)
        if encoding is None and 4 * raw[:200].count(0) > len(raw[:200]):
            encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
        self._raw, self._encoding, self._errors = raw, encoding or "utf-8", "strict"
        try:
            stream = self._stream()
            while stream.read(2**18):
                pass
        except (UnicodeError, LookupError, TypeError) as error:
            if encoding is not None:
                raise FileError(f"it is not {encoding} text ({error}). Give encoding=.") from None
            # Numbers read the same in every code page, and a garbled name matches no column.
            self._encoding, self._errors = "cp1252", "replace"

    def _stream(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._raw), self._encoding, self._errors, newline="")

    def lines(self, first: int = 1) -> Iterator[str]:
        return itertools.islice(self._stream(), first - 1, None)

    def head(self, first: int = 1) -> list[str]:
        """Enough lines from `first` on to hold what precedes the data, and some data."""
        found, size = list[str](), 0
        for line in itertools.islice(self.lines(first), _HEAD_LINES):
            found.append(line.replace("\ufeff", ""))
            size += len(line)
            if size > _HEAD_CHARACTERS and len(found) > 20:
                break
        return found

    def batches(self, delimiter: str, first: int, width: int) -> Iterator[Batch | Columns]:
        """Every row from line `first` on; as columns wherever they are of one length."""
        stream = self._stream()
        collections.deque(itertools.islice(stream, first - 1), maxlen=0)
        while lines := stream.readlines(max(_BATCH_CHARACTERS, 1000 * width)):
            batch: Batch | Columns
            if cells := _plain_columns(lines, delimiter):
                batch, count = Columns(range(first, first + len(lines)), cells), len(lines)
            else:
                batch, count = _parsed(lines, stream, delimiter, first)
            first += count
            yield batch


def _plain_columns(lines: list[str], delimiter: str) -> list[Sequence[str]] | None:
    """Splitting all lines at once is several times faster than parsing each."""
    text = "".join(lines)
    if '"' in text or not text.endswith("\n") or (delimiter == " " and "\t" in text):
        return None
    marked = text.replace("\r\n", "\n").replace("\n", f'{delimiter}"{delimiter}')
    cells = [*marked.split(), ""] if delimiter == " " else marked.split(delimiter)
    stride = cells.index('"') + 1
    ends = cells[stride - 1 :: stride]
    if len(cells) != stride * len(lines) + 1 or ends.count('"') != len(lines):
        return None
    return [cells[i:-1:stride] for i in range(stride - 1)]


def _parsed(
    lines: list[str], following: Iterable[str], delimiter: str, first: int
) -> tuple[Batch, int]:
    """As many rows as `lines`, and the lines that they took: a quoted cell may have several."""
    reader = csv.reader(
        itertools.chain(lines, following), delimiter=delimiter, skipinitialspace=True
    )
    rows: list[list[str]] = []
    try:
        rows.extend(itertools.islice(reader, len(lines)))
    except csv.Error as error:
        line = first + sum(map(_lines_in, rows))
        raise FileError(f"line {line} is not CSV ({error}). Check its quotes.") from None
    numbers: Sequence[int] = range(first, first + reader.line_num)
    if len(numbers) != len(rows):
        numbers = list(itertools.accumulate(map(_lines_in, rows[:-1]), initial=first))
        for line, cells in zip(numbers, rows, strict=True):
            _require_closed_quotes(line, cells, delimiter)
    return Batch(numbers, rows), reader.line_num


def _lines_in(cells: list[str]) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", ",".join(cells)))


def _require_closed_quotes(line: int, cells: list[str], delimiter: str) -> None:
    """A quote left open in a remark would swallow the rows after it."""
    for part in (part for cell in cells for part in cell.splitlines()[1:]):
        if delimiter in part and is_value(part.split(delimiter)[0]):
            raise FileError(f"line {line} opens a quote that it does not close. Remove it.")


def trimmed(cells: Iterable[str]) -> list[str]:
    found = list(map(clean, cells))
    while found and not found[-1]:
        found.pop()
    return found


def split(lines: list[str], delimiter: str, first: int = 1) -> list[Row]:
    """The rows that are not blank."""
    batch = _parsed(lines, (), delimiter, first)[0]
    return [row for row in map(Row, batch.lines, map(trimmed, batch.rows)) if row.cells]


def is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    return first.startswith("#") and not (len(cells) > 1 and _SHEET_ERROR.fullmatch(first))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)


def likeness_to_data(cells: list[str]) -> int:
    """3 for a time and a number, 2 for those after a label, 1 for any value, or else 0."""
    if is_comment(cells):
        return 0
    values = list(itertools.islice(filter(is_value, cells), 3))
    if len(values) < 2 or all(map(is_timestamp, values)):
        return min(len(values), 1)
    return 3 if is_value(next(filter(None, cells))) else 2


def _spaces_are_text(lines: list[str], sample: list[str]) -> bool:
    """As in a date of an unknown form, whose pieces must not pass for columns."""
    if not sample or not (marks := set(sample[-1]) & set(",;\t|")):
        return False
    names = [line for line in lines if line.strip() and not re.search(r"\d|^#", line)][-1:]
    return bool(re.search(r"[A-Za-z]{3}.* \d\d?:\d\d", sample[-1])) or any(
        line.count(mark) == sample[-1].count(mark) and line.count(" ") < sample[-1].count(" ")
        for line in names
        for mark in marks
    )


def find_delimiter(lines: list[str]) -> str:
    """The first that splits most rows of data. A comma may be a decimal mark, so it comes late."""
    sample = [line[:2000] for line in lines if re.search(r"\d", line) and line[0] != "#"][-100:]
    likeness: dict[str, list[int]] = {}
    for delimiter in ";\t|, ":
        if delimiter == " " and _spaces_are_text(lines, sample):
            continue
        rows = (row for line in sample if delimiter in line for row in split([line], delimiter))
        likeness[delimiter] = [likeness_to_data(cells) for _, cells in rows if len(cells) > 1]
    # A single row that looks like data may be a setting above rows with labels.
    for least, fewest in ((3, 2), (2, 1), (1, 1)):
        counts = {key: sum(found >= least for found in each) for key, each in likeness.items()}
        if (most := max(counts.values())) >= fewest:
            return next(delimiter for delimiter, count in counts.items() if 2 * count > most)
    raise FileError("it has no rows with a time and a value. Give two or more columns of numbers.")
