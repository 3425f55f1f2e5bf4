"""Reading a time series from a CSV file as people and spreadsheets save it.

Whatever could be read in two ways is an error that names the line.
"""

from __future__ import annotations

import codecs
import csv
import io
import math
import numbers
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from rgblocks.blocks.csv_headings import (
    Heading,
    find_column,
    is_row_of_units,
    seconds_per_unit,
    time_column,
)
from rgblocks.errors import FileError, InputError, require_choice

MAX_BYTES = 200_000_000

Row = tuple[int, list[str]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SHEET_ERROR = re.compile(r"#(N/A|NV|#+|[A-Z][A-Z/0]*[!?])")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*|-*", re.IGNORECASE)
_AS_ASCII = {0x2212: "-", **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}}


def read_series(
    path: str | os.PathLike[str],
    time: str | int | None,
    columns: Sequence[str | int] | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[list[float], list[list[float]]]:
    """The times, and a row of values for each."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"from_csv: path is {path!r}. Give the name of a file.")
    if decimal is not None:
        require_choice("decimal", decimal, ".,")
    try:
        return _Table(_decoded(Path(path), encoding)).series(time, columns, decimal)
    except FileError as error:
        raise FileError(f"{os.fspath(path)}: {error}") from None


def _decoded(path: Path, encoding: str | None) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise FileError(f"it is over the limit of {MAX_BYTES // 10**6} MB. Thin the data.")
        raw = path.read_bytes()
    except OSError as error:
        raise FileError(f"it cannot be read ({error.strerror}). Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise FileError("it is a workbook or an archive, not text. Save it as CSV.")
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and 4 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8").replace("\ufeff", "")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is None:
            # Numbers read the same in every code page, and a garbled name matches no column.
            return raw.decode("cp1252", errors="replace")
        raise FileError(f"it is not {encoding} text ({error}). Give encoding=.") from None


def _clean(cell: str) -> str:
    # NFC, not NFKC: the latter would read a superscript as a digit.
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", cell).translate(_AS_ASCII)).strip()


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            cells = [_clean(cell) for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise FileError(f"line {reader.line_num} is not CSV ({error}). Check its quotes.") from None
    return rows


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (len(cells) > 1 and _SHEET_ERROR.fullmatch(cells[0]))


def _require_closed_quotes(text: str, delimiter: str) -> None:
    """A quote left open in a remark would swallow the rows after it."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for record in reader:
        if reader.line_num > line:
            inside = (part for cell in record for part in cell.splitlines()[1:])
            if any(delimiter in part and _is_number(part.split(delimiter)[0]) for part in inside):
                raise FileError(f"line {line} opens a quote that it does not close. Remove it.")
        line = reader.line_num + 1


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def _delimiter(text: str) -> str:
    """The first that splits most lines. A comma may be a decimal mark, so it comes late."""
    sample = "\n".join(text[:100_000].splitlines()[:200])
    for delimiter in ";\t|, ":
        rows = [row for row in _split(sample, delimiter) if not _is_comment(row[1])]
        numeric = [cells for _, cells in rows if any(map(_is_number, cells))]
        if numeric and 2 * sum(len(cells) > 1 for cells in numeric) > len(numeric):
            return delimiter
    raise FileError("it has no rows with a time and a value. Give two or more columns of numbers.")


def _uncommented(cells: list[str], width: int) -> list[str]:
    names = [cells[0].lstrip("# "), *cells[1:]]
    return names[1:] if not names[0] and len(names) > width else names


class _Table:
    def __init__(self, text: str) -> None:
        text = text.rstrip("\x1a")
        self.delimiter = _delimiter(text)
        lines = _split(text, self.delimiter)
        _require_closed_quotes(text, self.delimiter)
        rows = [row for row in lines if not _is_comment(row[1])]
        numeric = [cells for _, cells in rows if any(map(_is_number, cells))]
        self.width = Counter(map(len, numeric)).most_common(1)[0][0]
        first = next(i for i, (_, cells) in enumerate(rows) if self._is_data(cells))
        above = lines[: lines.index(rows[first])]
        headers = self._headers(above)
        later = [i for i in range(first, len(rows)) if not any(map(_is_number, rows[i][1]))]
        self.rows = rows[first:]
        for line, cells in rows[:first] if not headers else ():
            if any(map(_is_number, cells)):
                raise FileError(
                    f"line {line} is neither a title nor a full row. Mend or remove it."
                )
        if later and later[0] - first < 5 and len(rows[later[0]][1]) >= self.width:
            raise FileError(
                f"line {rows[later[0]][0]} looks like the names, but line {rows[first][0]} above it"
                " holds numbers. Remove the lines above the names."
            )
        self.width = max([self.width, *map(len, headers.values())])
        self.headings = self._headings(list(headers.values()))
        self.remarks = [" ".join(cells) for line, cells in above if line not in headers]

    def _headers(self, above: list[Row]) -> dict[int, list[str]]:
        """The rows of names and units, by line. A title as wide as the table is among them."""
        words: list[Row] = []
        for line, cells in above:
            if not any(map(_is_number, cells)):
                words.append((line, cells))
            elif not _is_comment(cells):
                words.clear()
        headers = self._wide_rows(words) or self._commented_names(words)
        if not headers:
            self._refuse_too_few_names(above)
            return {}
        for line, cells in [row for row in words if row[0] > min(headers)]:
            plain = _uncommented(cells, self.width) if _is_comment(cells) else cells
            # With spaces between fields, a short row does not show which cells it leaves empty.
            aligned = len(plain) == self.width or (
                len(plain) < self.width and self.delimiter != " "
            )
            names = headers[max(n for n in headers if n < line)]
            beneath = line > max(headers) and not _is_comment(cells)
            if aligned and (beneath or is_row_of_units(plain, names)):
                headers[line] = plain
        return dict(sorted(headers.items()))

    def _wide_rows(self, words: list[Row]) -> dict[int, list[str]]:
        """The last rows that have a cell for each column, back to a title of one cell."""
        wide: dict[int, list[str]] = {}
        for line, cells in reversed([row for row in words if not _is_comment(row[1])]):
            if len(cells) >= self.width:
                wide = {line: cells, **wide}
            elif wide and len(cells) == 1:
                break
        return wide

    def _commented_names(self, words: list[Row]) -> dict[int, list[str]]:
        """Names in the last comment above the data, or in the one above a comment of units."""
        last = [
            (n, _uncommented(cells, self.width)) for n, cells in words[-2:] if _is_comment(cells)
        ]
        if not last or last[-1][0] != words[-1][0]:
            return {}
        if (
            len(last) == 2
            and len(last[0][1]) == self.width
            and is_row_of_units(last[1][1], last[0][1])
        ):
            last.pop()
        line, names = last[-1]
        return {line: names} if len(names) == self.width else {}

    def _refuse_too_few_names(self, above: list[Row]) -> None:
        for line, cells in above[-1:] if self.delimiter != " " else ():
            if len(cells) > 1 and not _is_comment(cells) and not any(map(_is_number, cells)):
                raise FileError(
                    f"line {line} has {len(cells)} names, but the rows have {self.width} fields."
                    " Name every column; if the numbers have decimal commas, save the file with"
                    " semicolons."
                )

    def _headings(self, headers: list[list[str]]) -> list[Heading]:
        rows = [cells + [""] * (self.width - len(cells)) for cells in headers]
        units = [""] * self.width
        for i in range(len(rows) - 1, 0, -1):
            if is_row_of_units(rows[i], rows[i - 1]):
                units = rows.pop(i)
                break
        return [Heading([row[i] for row in rows if row[i]], unit) for i, unit in enumerate(units)]

    def _is_data(self, cells: list[str]) -> bool:
        numbers = sum(map(_is_number, cells))
        return _is_number(cells[0]) or (numbers > 0 and len(cells) >= self.width)

    def series(
        self, time: str | int | None, columns: Sequence[str | int] | None, decimal: str | None
    ) -> tuple[list[float], list[list[float]]]:
        named = [i for i in range(self.width) if self._labelled(i)]
        if time is None:
            first = next(i for i in range(self.width) if any(self._cells(i)))
            clock = time_column(self.headings, first, self._may_rise)
        else:
            clock = self._column(time)
        unit = Fraction(1)
        if not isinstance(time, numbers.Integral):
            unit = seconds_per_unit(self.headings[clock], self.remarks, clock)
        if columns is None:
            chosen = [i for i in named if i != clock and not self._holds_remarks(i)]
        else:
            chosen = [*map(self._column, columns)]
        if not chosen:
            raise FileError("it has no column of values beside the time. Name one with columns=.")
        for line, cells in self.rows:
            if len(cells) > self.width:
                raise FileError(
                    f"line {line} has {len(cells)} fields, not {self.width}. If its numbers have"
                    " decimal commas, save the file with semicolons."
                )
            cells += [""] * (self.width - len(cells))
        used = [clock, *chosen]
        mark = decimal or self._decimal_mark(used)
        grouped = decimal is not None or any(
            "." in cells[i] and "," in cells[i] for _, cells in self.rows for i in used
        )
        table = [[self._number(row, i, mark, grouped) for i in used] for row in self.rows]
        times = [row[0] * unit.numerator / unit.denominator for row in table]
        for (line, cells), (before, now) in zip(self.rows[1:], pairwise(times), strict=True):
            if now <= before:
                raise FileError(
                    f"line {line}: the time {cells[clock]} is not after the one before. Sort the"
                    " rows, or name the time column with time=."
                )
        return times, [row[1:] for row in table]

    def _cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows if column < len(cells)]

    def _labelled(self, column: int) -> bool:
        if any(heading.names for heading in self.headings):
            return any(self.headings[column])
        return any(self._cells(column))

    def _holds_remarks(self, column: int) -> bool:
        """Whether the column has words and no digit. Marks of a missing number are not words."""
        given = self._cells(column)
        if any(re.search(r"\d", cell) for cell in given):
            return False
        return not all(map(_MISSING.fullmatch, given))

    def _may_rise(self, column: int) -> bool:
        """Whether the column's numbers increase, or are too unclear to say."""
        cells = [cell.replace(",", ".") for cell in self._cells(column) if _is_number(cell)]
        try:
            return bool(cells) and all(a < b for a, b in pairwise(map(float, cells)))
        except ValueError:
            return True

    def _column(self, key: str | int) -> int:
        if not isinstance(key, str):
            if not isinstance(key, numbers.Integral) or not 0 <= key < self.width:
                raise FileError(f"it has no column {key}. Give 0 to {self.width - 1}.")
            return int(key)
        found = find_column(self.headings, _clean(key))
        if len(found) == 1:
            return found[0]
        if found:
            raise FileError(f"columns {found} are all named {key!r}. Pick one by position.")
        names = ", ".join(repr(heading.names[-1]) for heading in self.headings if heading.names)
        hint = (
            f"Choose from {names}, or give encoding="
            if names
            else "It has no names; give a position"
        )
        raise FileError(f"it has no column {key!r}. {hint}.")

    def _decimal_mark(self, used: list[int]) -> str:
        """The mark of the first number that can be read in only one way."""
        unsure = None
        for line, cells in self.rows:
            for cell in (cells[i] for i in used):
                marks = re.findall("[.,]", cell) if _is_number(cell) else []
                if marks and _ONE_GROUP.fullmatch(cell):
                    if self.delimiter == ";" or "," in cell:
                        unsure = unsure or (line, cell)
                elif marks:
                    repeated = len(marks) > 1 and len(set(marks)) == 1
                    return str(({".", ","} - {marks[0]}).pop() if repeated else marks[-1])
        if unsure:
            raise FileError(
                f"line {unsure[0]}: {unsure[1]} could have a decimal mark or a thousands separator."
                " Say which is the decimal mark with decimal='.' or decimal=','."
            )
        return "."

    def _number(self, row: Row, column: int, mark: str, grouped: bool) -> float:
        line, cell = row[0], row[1][column]
        other = "," if mark == "." else "."
        separators = re.escape("' " + other * grouped)
        whole = rf"(\d*|[1-9]\d{{0,2}}([{separators}]\d{{3}})+)"
        if re.fullmatch(
            rf"[+-]?{whole}({re.escape(mark)}\d*)?([eE][+-]?\d+)?", cell
        ) and _is_number(cell):
            value = float(re.sub(f"[{separators}]", "", cell).replace(mark, "."))
            if math.isfinite(value):
                return value
        name = repr(names[-1]) if (names := self.headings[column].names) else column
        what = f"{cell!r} is not a number with the decimal mark {mark!r}" if cell else "no value"
        raise FileError(
            f"line {line}, column {name}: {what}. Mend it, choose others with columns=, or give"
            " decimal=."
        )
