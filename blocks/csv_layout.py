"""Telling a table's names, units and data from the titles and settings above them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rgblocks.blocks.csv_numbers import is_missing
from rgblocks.blocks.csv_text import Batch, Row, is_comment, is_value, likeness_to_data
from rgblocks.blocks.headings import (
    Evidence,
    Heading,
    is_counter,
    is_row_of_units,
    names_the_time,
    seconds_in,
)
from rgblocks.blocks.timestamps import is_timestamp
from rgblocks.errors import FileError

NAME_THE_HEADER = "Give the line of the names with header="

_UNIT_SETTING = re.compile(r"(?i)(horizontal|horz|time|x)[ _-]?units?(?:_label)? ?[:=]?")


class Axis(NamedTuple):
    """A channel's times: the numbers in `column`, or else the count of rows from 0.

    With a `step` they count samples, and the time is `start` + `step` * count.
    """

    column: int | None
    start: float = 0.0
    step: float | None = None


@dataclass
class Layout:
    """Where a table's data start, and what its columns are.

    `remarks` are the lines above that head no column; `time_unit` is what a setting there says.
    An instrument's format also fixes the `channels`, with each one's times. Its rows may run past
    the headings, or leave the channels empty. `segments` takes its headings out of the data.
    """

    delimiter: str
    first_line: int
    headings: list[Heading]
    remarks: list[str] = field(default_factory=list)
    time_unit: str = ""
    decimal: str | None = None
    channels: Mapping[int, Axis] = field(default_factory=dict)
    segments: Callable[[Iterator[Batch]], Iterator[Batch]] | None = None


def table_layout(lines: list[Row], delimiter: str, header: int | None) -> Layout:
    """Of the table in a file's first `lines`. `header` is the line of its names, if known."""
    rows = [row for row in lines if not is_comment(row.cells) and row.line != header]
    likeness = [likeness_to_data(cells) for _, cells in rows]
    if not (best := max(likeness, default=0)):
        raise FileError(f"it has no rows of numbers below line {header}. {NAME_THE_HEADER}.")
    alike = [i for i, found in enumerate(likeness) if found == best]
    width = Counter(len(rows[i].cells) for i in alike).most_common(1)[0][0]
    finder = _Finder(delimiter, width, header, is_timestamp(rows[alike[-1]].cells[0]))
    full = next((i for i in alike if finder.is_full(rows[i].cells)), alike[0])
    first = finder.first_of_data(rows, full)
    above = [row for row in lines if row.line < rows[first].line]
    headers = finder.headers(above)
    if header is None:
        finder.refuse_lost_rows(rows, first, headers)
    top = finder.line_of_names(headers)
    return Layout(
        delimiter,
        rows[first].line,
        _headings(headers, top, width),
        [" ".join(cells) for line, cells in above if line < top or line not in headers],
        stated_time_unit(above),
    )


def stated_time_unit(rows: Sequence[Row]) -> str:
    """The value of a setting such as "Horizontal Units"."""
    return next((cells[1] for _, cells in rows if _states_the_unit(cells)), "")


def _states_the_unit(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_UNIT_SETTING.fullmatch(cells[0]))


def _is_key(cells: list[str]) -> bool:
    """Whether the row is plainly a setting: a key and its value."""
    marked = [cell.endswith((":", "=")) for cell in cells]
    keyed = marked[0] and not all(marked) and not names_the_time(cells[0], Evidence.NAME)
    return keyed or _states_the_unit(cells)


def _starts_with_a_word(cells: list[str]) -> bool:
    first = cells[0]
    return bool(re.search(r"[^\W\d]{2}", first)) and not (is_missing(first) or is_value(first))


def _uncommented(cells: list[str], width: int) -> list[str]:
    names = [cells[0].lstrip("# "), *cells[1:]]
    return names[1:] if not names[0] and len(names) > width else names


@dataclass
class _Finder:
    delimiter: str
    width: int
    header: int | None
    starts_with_timestamps: bool

    def is_full(self, cells: list[str]) -> bool:
        return len(cells) == self.width and not self._is_words(cells)

    def _is_words(self, cells: list[str]) -> bool:
        """Whether the row could be names or units. Channels may be numbered, and a unit be 1."""
        values = {cell for cell in cells if is_value(cell)}
        if len(cells) == 1 and is_timestamp(cells[0]):
            return not self.starts_with_timestamps
        if not values:
            return (
                is_comment(cells) or not all(map(is_missing, cells)) or set("".join(cells)) == {"-"}
            )
        if is_value(cells[0]) or len(cells) < self.width or not all(map(str.isdecimal, values)):
            return False
        return names_the_time(cells[0], Evidence.NAME) or (
            values == {"1"} and any(map(seconds_in, cells))
        )

    def first_of_data(self, rows: list[Row], full: int) -> int:
        """Rows between the names and the first `full` one are data too, or else settings."""
        first = full
        while first and not self._is_words(rows[first - 1].cells):
            first -= 1
        named = any(len(c) >= self.width and not _is_key(c) for _, c in rows[:first])
        while first < full and is_value(rows[full].cells[0]):
            cells = rows[first].cells
            could_be_names = len(cells) == self.width > 2 and (
                is_counter(Heading(cells[:1])) or any(map(names_the_time, cells))
            )
            doubtful = self.header is None and (named or could_be_names) and not _is_key(cells)
            if doubtful or not _starts_with_a_word(cells):
                break
            first += 1
        return first

    def headers(self, above: list[Row]) -> dict[int, list[str]]:
        """The rows of names and units, by line. A title as wide as the table is among them."""
        words: list[Row] = []
        for row in above:
            if self._is_words(row.cells) and not _is_key(row.cells):
                words.append(row)
            elif not is_comment(row.cells) and self.header is None:
                words.clear()
        if self.header is None:
            headers = self._wide_rows(words) or self._commented_names(words)
        else:
            names = above[0].cells
            headers = {self.header: _uncommented(names, self.width) if is_comment(names) else names}
        if not headers:
            self._refuse_too_few_names(above)
            return {}
        for line, cells in [row for row in words if row.line > min(headers)]:
            plain = _uncommented(cells, self.width) if is_comment(cells) else cells
            # With spaces between fields, a short row does not show which cells it leaves empty.
            aligned = len(plain) == self.width or (
                len(plain) < self.width and self.delimiter != " "
            )
            names = headers[max(n for n in headers if n < line)]
            beneath = line > max(headers) and not is_comment(cells)
            if aligned and (beneath or is_row_of_units(plain, names)) and not _is_marker(cells):
                headers[line] = plain
        return dict(sorted(headers.items()))

    def _wide_rows(self, words: list[Row]) -> dict[int, list[str]]:
        """The last rows that have a cell for each column, back to a title of one cell."""
        wide: dict[int, list[str]] = {}
        for line, cells in reversed([row for row in words if not is_comment(row.cells)]):
            if len(cells) >= self.width:
                wide = {line: cells, **wide}
            elif wide and len(cells) == 1:
                break
        return wide

    def _commented_names(self, words: list[Row]) -> dict[int, list[str]]:
        """Names in the last comment above the data, or in the one above a comment of units."""
        last = [
            (n, _uncommented(cells, self.width)) for n, cells in words[-2:] if is_comment(cells)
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
            if (
                len(cells) > 1
                and self._is_words(cells)
                and not (is_comment(cells) or _is_key(cells))
            ):
                raise FileError(
                    f"line {line} has {len(cells)} names, but the rows have {self.width} fields."
                    " Name every column; if the numbers have decimal commas, save the file with"
                    " semicolons."
                )

    def refuse_lost_rows(self, rows: list[Row], first: int, headers: Mapping[int, object]) -> None:
        """Refuse to pass over what may be data or names, or to take names for data."""
        numbered = [
            row for row in rows[:first] if is_value(row.cells[0]) and not self._is_words(row.cells)
        ]
        tabled = [row for row in numbered if likeness_to_data(row.cells) == 3]
        for line, _ in tabled[: len(tabled) - 1] if headers else numbered:
            raise FileError(
                f"line {line} is neither a setting nor a full row. {NAME_THE_HEADER}, or mend it."
            )
        for line, cells in rows[first + 1 : first + 5]:
            if len(cells) >= self.width and self._is_words(cells) and cells not in headers.values():
                raise FileError(
                    f"line {line} looks like the names, but line {rows[first].line} above it holds"
                    f" numbers. If it is the names, give header={line}; if not, mend it."
                )
        for line, cells in () if headers else rows[:first]:
            wide = len(cells) >= self.width and self._is_words(cells) and not _is_key(cells)
            if wide and any(map(names_the_time, cells)):
                raise FileError(
                    f"line {line} looks like the names, but settings follow it. If it is the names,"
                    f" give header={line}; if not, remove it."
                )

    def line_of_names(self, headers: dict[int, list[str]]) -> int:
        """The last row that names the time, since those above may be settings; else the first."""
        lines = list(headers)
        for i in range(len(lines) - 1, 0, -1) if self.header is None else ():
            cells, upper = headers[lines[i]], headers[lines[i - 1]]
            if any(map(names_the_time, cells)) and not is_row_of_units(cells, upper):
                return lines[i - 1] if _are_units_of(upper, cells) else lines[i]
        return lines[0] if lines else 0


def _is_marker(cells: list[str]) -> bool:
    """A line such as "[Data]" or "DATA_START", which says only that the data begin."""
    return len(cells) == 1 and bool(re.search(r"(?i)data|header", cells[0]))


def _are_units_of(cells: list[str], names: list[str]) -> bool:
    pairs = zip(cells, names, strict=False)
    return any(
        names_the_time(name) and re.search(r"[(\[]", cell) and seconds_in(cell)
        for cell, name in pairs
    )


def _headings(headers: dict[int, list[str]], top: int, width: int) -> list[Heading]:
    """Rows above line `top` give aliases only."""
    width = max([width, *(len(cells) for line, cells in headers.items() if line >= top)])
    padded = {line: cells + [""] * (width - len(cells)) for line, cells in headers.items()}
    rows = [cells for line, cells in padded.items() if line >= top]
    upper = [cells for line, cells in padded.items() if line < top and len(cells) == width]
    units = [""] * width
    for i in range(len(rows) - 1, 0, -1):
        if is_row_of_units(rows[i], rows[i - 1]):
            units = rows.pop(i)
            break
    own = [[row[i] for row in rows if row[i]] for i in range(width)]
    taken = {name.casefold() for names in own for name in names}
    aliases = [[row[i] for row in upper if row[i].casefold() not in taken] for i in range(width)]
    return [Heading(*parts) for parts in zip(own, units, aliases, strict=True)]
