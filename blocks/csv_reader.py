"""Reading a time series from a text file as people, spreadsheets and instruments save it.

Whatever could be read in two ways is an error that names the line.
"""

from __future__ import annotations

import array
import contextlib
import itertools
import numbers
import re
from collections.abc import Iterator

import numpy as np

from rgblocks.blocks.csv_body import Body
from rgblocks.blocks.csv_layout import NAME_THE_HEADER, Axis, Layout, table_layout
from rgblocks.blocks.csv_numbers import NumberStyle, is_missing, is_number, number_style
from rgblocks.blocks.csv_text import Columns, Text, find_delimiter, split
from rgblocks.blocks.csv_times import TimeColumn
from rgblocks.blocks.headings import clean, column_of, time_column, title
from rgblocks.blocks.labview import labview_layout
from rgblocks.blocks.oscilloscopes import rigol_spaced_layout, scope_layout, with_paired_times
from rgblocks.blocks.series import (
    Floats,
    Request,
    Series,
    first_out_of_order,
    no_values,
    out_of_order,
)
from rgblocks.blocks.timestamps import CellError, is_timestamp, with_other_half
from rgblocks.errors import FileError, InputError, require_choice

_TOTALS = re.compile(r"(?i)(grand )?(total|sum|summe|mean|average):?")
_REMARKS = re.compile(r"(?i)(comment|note|remark|event|marker|annotation)s?")


def read_csv(
    raw: bytes, request: Request, mark: str | None, encoding: str | None, header: str | int | None
) -> Series:
    if mark is not None:
        require_choice("decimal", mark, ".,")
    text = Text(raw, encoding)
    layout = _layout(text, None if header is None else _line_of(header, text))
    return _Reader(Body(text, layout), request).series(mark or layout.decimal)


def _line_of(header: str | int, text: Text) -> int:
    if isinstance(header, str) and header.strip():
        cell = re.compile(rf'(?i)(^|[,;|\t"#] *| {{2}}){re.escape(clean(header))}\s*($|[,;|\t" ])')
        for number, line in enumerate(text.lines(), 1):
            if cell.search(line.lstrip("\ufeff ")):
                return number
        raise FileError(f"no line has a cell {header!r}. {NAME_THE_HEADER}, as a number.")
    if isinstance(header, bool) or not isinstance(header, numbers.Integral) or header < 1:
        raise InputError(
            f"header is {header!r}. Give the line of the names, counted from 1, or a name in it."
        )
    return int(header)


def _layout(text: Text, header: int | None) -> Layout:
    lines = text.head()
    layout = labview_layout(lines) or rigol_spaced_layout(lines)
    if layout is not None:
        return layout
    lines = lines if header is None else text.head(header)
    if header is not None and not lines:
        raise FileError(f"it has no line {header}. {NAME_THE_HEADER}, counted from 1.")
    delimiter = find_delimiter(lines if header is None else lines[1:])
    rows = split(lines, delimiter, header or 1)
    if header is not None and rows[0].line != header:
        raise FileError(f"line {header} is blank. {NAME_THE_HEADER}, counted from 1.")
    return scope_layout(rows, delimiter) or with_paired_times(table_layout(rows, delimiter, header))


class _Reader:
    """Chooses the columns, then converts them a batch of rows at a time."""

    def __init__(self, body: Body, request: Request) -> None:
        self._body, self._request, self._layout = body, request, body.layout
        self._headings = self._layout.headings
        self._start = next(body.columns())
        self._first_row = [clean(cells[0]) for cells in self._start.cells]
        self._stamped = [i for i, cell in enumerate(self._first_row) if is_timestamp(cell)]
        self._wordy: list[int] = []
        self._chosen = [] if request.columns is None else [*map(self._column, request.columns)]
        if self._layout.channels and request.columns is None:
            self._chosen = list(self._layout.channels)
        self._axis, *self._other_axes = self._axes()
        clock = self._axis.column
        self._clock = [] if clock is None else with_other_half(self._first_row, clock)
        if request.columns is None:
            self._chosen = self._default_columns()
        if not self._chosen:
            raise no_values()

    def _column(self, key: object) -> int:
        garbled = not all(name.isascii() for own in self._headings for name in own.names)
        advice = ", or give encoding=" if garbled else ", or the line of the names with header="
        return column_of(self._headings, key, advice)

    def _axes(self) -> list[Axis]:
        """The times of the chosen columns. If there are several, they must turn out equal."""
        channels, time = self._layout.channels, self._request.time
        axes = list(dict.fromkeys(channels[i] for i in self._chosen if i in channels))
        if time is not None:
            column = self._column(time)
            known = [axis for axis in channels.values() if axis.column == column]
            return known[:1] if known and isinstance(time, str) else [Axis(column)]
        if channels:
            if len(axes) > 1 and any(axis.column is None for axis in axes):
                raise self._unlike_times()
            return axes or list(channels.values())[:1]
        first = next(i for i, cells in enumerate(self._start.cells) if "".join(cells).strip())
        return [Axis(time_column(self._headings, first, self._may_rise, self._stamped))]

    def _unlike_times(self) -> FileError:
        names = ", ".join(title(self._headings, i) for i in self._chosen)
        return FileError(f"{names} are not sampled at the same times. Read each with columns=.")

    def _may_rise(self, column: int) -> bool:
        """Whether the column's numbers increase, or are too unclear to say."""
        cells = (cell.replace(",", ".") for cell in map(clean, self._start.cells[column]))
        try:
            found = [float(cell) for cell in cells if is_number(cell)]
        except ValueError:
            return True
        return bool(found) and all(a < b for a, b in itertools.pairwise(found))

    def _default_columns(self) -> list[int]:
        """All but times and remarks. Those taken for remarks are watched for numbers."""
        named, found = any(heading.names for heading in self._headings), list[int]()
        for i in self._chosen or range(len(self._headings)):
            heading, text = self._headings[i], "".join(self._start.cells[i])
            labelled = heading.names or heading.unit if named else text.strip()
            if labelled and i not in self._clock and i not in self._stamped:
                remarks = any(map(_REMARKS.fullmatch, heading.names))
                if remarks and not is_number(self._first_row[i]):
                    continue
                is_wordy = not self._layout.channels and not re.search(r"\d", text)
                (self._wordy if is_wordy else found).append(i)
        return found

    def series(self, mark: str | None) -> Series:
        if mark is not None:
            return self._converted(NumberStyle(mark, grouped=self._layout.decimal is None))
        # The first rows nearly always show how the numbers are written. If not, all rows must.
        early = None
        with contextlib.suppress(FileError):
            early = self._style(iter([self._start]))
        marked = any(re.search("[.,]", "".join(self._start.cells[i])) for i in self._numeric())
        if early is None or not (marked or self._layout.delimiter != ";"):
            return self._converted(self._style(self._body.columns()))
        try:
            return self._converted(early)
        except _UnreadableError:
            style = self._style(self._body.columns())
            if (style.mark, style.grouped) == (early.mark, early.grouped):
                raise
        return self._converted(style)

    def _numeric(self) -> list[int]:
        return [i for i in (*self._clock, *self._chosen) if i not in self._stamped]

    def _style(self, batches: Iterator[Columns]) -> NumberStyle:
        used = self._numeric()
        rows = (
            row
            for lines, cells, _ in batches
            if any(re.search("[.,]", "".join(cells[i])) for i in used)
            for row in zip(lines, zip(*(cells[i] for i in used), strict=True), strict=True)
        )
        return number_style(rows, self._layout.delimiter)

    def _batches(self) -> Iterator[Columns]:
        return self._body.columns(self._chosen if self._layout.channels else ())

    def _converted(self, style: NumberStyle) -> Series:
        clock = TimeColumn(self._axis, self._layout, self._request, style)
        values, worded = array.array("d"), set[int]()
        for batch in self._batches():
            try:
                clock.add([batch.cells[i] for i in self._clock], len(batch.lines), batch.shift)
            except CellError as error:
                raise self._unreadable(batch, self._axis.column or 0, error) from None
            table = np.empty((len(batch.lines), len(self._chosen)))
            for place, i in enumerate(self._chosen):
                table[:, place] = self._numbers(batch, i, style)
            values.frombytes(table.tobytes())
            for axis in self._other_axes:
                own, other = (
                    self._numbers(batch, a.column or 0, style) for a in (self._axis, axis)
                )
                units = {self._headings[a.column or 0].unit for a in (self._axis, axis)}
                if len(units) > 1 or not np.array_equal(own, other):
                    raise self._unlike_times()
            for i in self._wordy:
                if re.search(r"\d", "".join(batch.cells[i])):
                    self._numbers(self._start, i, style)
                if i not in worded and not all(map(is_missing, map(clean, set(batch.cells[i])))):
                    worded.add(i)
        for i in (i for i in self._wordy if i not in worded):
            self._numbers(self._start, i, style)
        if _TOTALS.fullmatch(label := clean(batch.cells[0][-1])):
            raise FileError(f"line {batch.lines[-1]} is a {label!r}, not a sample. Remove it.")
        times = clock.seconds()
        self._require_order(times)
        return times, np.frombuffer(values).reshape(len(times), -1)

    def _numbers(self, batch: Columns, column: int, style: NumberStyle) -> Floats:
        try:
            return style.read(batch.cells[column])[1]
        except CellError as error:
            raise self._unreadable(batch, column, error) from None

    def _unreadable(self, batch: Columns, column: int, error: CellError) -> FileError:
        line, message = batch.lines[error.row], str(error)
        lead = clean(batch.cells[0][error.row])
        if column in self._clock:
            message = message.replace("other columns with columns=", "another time with time=")
        if column == 0 and re.search(r"[^\W\d]{2}", lead) and not is_missing(lead):
            remedy = NAME_THE_HEADER.lower() if line == self._layout.first_line else "remove it"
            message += f" If the line is not data, {remedy}."
        return _UnreadableError(f"line {line}, column {title(self._headings, column)}: {message}")

    def _require_order(self, times: Floats) -> None:
        if (late := first_out_of_order(times)) is None:
            return
        row = late
        for lines, cells, _ in self._batches():
            if row < len(lines):
                time = " ".join(clean(cells[i][row]) for i in self._clock) or f"{times[late]:g}"
                raise out_of_order(f"line {lines[row]}", time, times[late] == times[late - 1])
            row -= len(lines)


class _UnreadableError(FileError):
    """A cell is no number in the style that was tried."""
