"""LabVIEW measurement files (.lvm): a header, then segments that may have headers of their own."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rgblocks.blocks.csv_layout import Axis, Layout
from rgblocks.blocks.csv_numbers import is_missing, is_number, setting
from rgblocks.blocks.csv_text import Batch, split, trimmed
from rgblocks.blocks.headings import Heading, seconds_in
from rgblocks.blocks.timestamps import CellError, Timestamps
from rgblocks.errors import FileError

_NAMES = "x_value"
_SEGMENT_TAGS = re.compile(
    r"channels|notes|test_\w+|uut_\S+|\*\*\*\w+\*\*\*|x_value", re.IGNORECASE
)


@dataclass
class _Header:
    """The latest row for each tag, with its line. A channel's entry is in the channel's column."""

    rows: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    in_special_block: bool = False

    def take(self, line: int, cells: list[str]) -> bool:
        """Whether this row is the header's last, the names of the columns."""
        tag = cells[0].casefold()
        if tag in ("***start_special***", "***end_special***"):
            self.in_special_block = "start" in tag
        elif not self.in_special_block:
            self.rows[tag] = (line, cells)
        return tag == _NAMES and not self.in_special_block

    def text(self, tag: str, place: int = 1) -> str:
        return "".join(self.rows.get(tag.casefold(), (0, []))[1][place : place + 1])

    def number(self, tag: str, place: int = 1) -> float:
        line = self.rows.get(tag.casefold(), self.rows[_NAMES])[0]
        return setting(self.text(tag, place), f"line {line}: {tag}")

    @property
    def names(self) -> list[str]:
        return self.rows[_NAMES][1]


def labview_layout(lines: list[str]) -> Layout | None:
    """The layout of a file that starts with these `lines`, if it is a measurement file."""
    if not any(re.match(r"(?i)\W*LabVIEW Measurement\W*$", line) for line in lines[:10]):
        return None
    found = re.search(r'(?im)^"?(?:Separator|X_Value)"?([\t,;|])', "\n".join(lines))
    delimiter, header = found[1] if found else "\t", _Header()
    if not any(header.take(*row) for row in split(lines, delimiter)):
        return None
    names = header.names[:-1] if header.names[-1].casefold() == "comment" else header.names
    channels, headings, clock = dict[int, Axis](), list[Heading](), 0
    for i, name in enumerate(map(_unescaped, names)):
        if name.casefold() == _NAMES:
            clock = i
            headings.append(Heading([name], _time_unit(header, i + 1)))
            continue
        headings.append(Heading([name], header.text("Y_Unit_Label", i)))
        if header.text("Samples", i) not in ("0", "") or not header.text("Samples"):
            channels[i] = _axis(header, i, clock)
    if not channels:
        raise FileError("none of its channels has samples. Record it again.")
    mark = header.text("Decimal_Separator")
    return Layout(
        delimiter,
        header.rows[_NAMES][0] + 1,
        headings,
        decimal=mark if mark in (".", ",") else None,
        channels=channels,
        segments=lambda batches: _Segments(header, channels).data(batches),
    )


def _unescaped(text: str) -> str:
    return re.sub(r"\\(09|0A|0D|2C|5C)", lambda found: chr(int(found[1], 16)), text)


def _time_unit(header: _Header, channel: int) -> str:
    dimension = header.text("X_Dimension", channel)
    if dimension.casefold() not in ("", "time"):
        return dimension
    return header.text("X_Unit_Label", channel)


def _axis(header: _Header, channel: int, clock: int) -> Axis:
    """A single column of times is the first channel's, and fits no channel of another rate."""
    columns = header.text("X_Columns").casefold()
    other = all(header.text(tag, channel) != header.text(tag) for tag in ("Samples", "Delta_X"))
    if columns == "multi" or (columns != "no" and not other):
        return Axis(clock)
    if not (unit := seconds_in(_time_unit(header, channel) or "s")):
        raise FileError(
            f"its X values are in {_time_unit(header, channel)!r}. Record against time."
        )
    start, step = (header.number(tag, channel) * unit for tag in ("X0", "Delta_X"))
    return Axis(None, start, step)


class _Segments:
    """Joins the segments. One whose times start again is placed by its Date and Time."""

    def __init__(self, first: _Header, channels: dict[int, Axis]) -> None:
        self._first, self._channels, self._header = first, channels, first
        self._axis = next(iter(channels.values()))
        self._rows = 0
        self._last: Sequence[str] = []
        self._wall = self._shift = 0.0

    def data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        header, started = None, None
        for batch in batches:
            leads = "".join([row[0] for row in batch.rows if row])
            if header is None and started is None and not re.search(r"[^\d\s.,eE+-]", leads):
                yield self._counted(batch)
                continue
            for line, row in zip(batch.lines, batch.rows, strict=True):
                if not (cells := trimmed(row)):
                    continue
                if header is None and _SEGMENT_TAGS.fullmatch(cells[0]):
                    header = _Header(dict(self._header.rows))
                if header is None:
                    if started is not None:
                        self._start(started, cells)
                    started = None
                    yield self._counted(Batch([line], [row]))
                elif not header.in_special_block and is_number(cells[0]):
                    raise FileError(
                        f"line {line} holds data, but no X_Value row heads it. Mend it."
                    )
                elif header.take(line, cells):
                    header, started = None, header
                elif (
                    cells[0].casefold() == "***end_special***" and header.rows == self._header.rows
                ):
                    header = None

    def _counted(self, batch: Batch) -> Batch:
        filled = list(filter(any, batch.rows))
        self._rows += len(filled)
        self._last = filled[-1] if filled else self._last
        return batch._replace(shift=self._shift)

    def _start(self, header: _Header, row: Sequence[str]) -> None:
        line, axis, first = header.rows[_NAMES][0], self._axis, self._first
        counted = [i for i, own in self._channels.items() if own.column is None]
        steps = all(header.text("Delta_X", i) == first.text("Delta_X", i) for i in counted)
        if (
            header.names != first.names
            or not steps
            or len({self._channels[i] for i in counted}) > 1
        ):
            raise FileError(
                f"line {line} starts a segment with other channels or rates. Save it as a file of"
                " its own."
            )
        if axis.step is not None:
            before, now = (own.number("X0", counted[0]) for own in (self._header, header))
        else:
            cells = (own[0].strip() if own else "" for own in (self._last, row))
            before, now = (
                -1e308 if is_missing(cell) else setting(cell, f"the time near line {line}")
                for cell in cells
            )
        if now <= before:
            self._wall = _seconds_between(first, header)
        self._shift = self._wall
        if axis.step is not None:
            self._shift += now - axis.start - axis.step * self._rows
        self._header = header


def _seconds_between(first: _Header, later: _Header) -> float:
    stamps = Timestamps()
    try:
        stamps.add([f"{own.text('Date')} {own.text('Time')}" for own in (first, later)])
    except CellError as error:
        line = later.rows[_NAMES][0]
        raise FileError(f"line {line} starts a segment whose time is not known: {error}") from None
    return float(stamps.seconds()[1])
