"""Dates and clock times in text, as seconds from the first of them."""

from __future__ import annotations

import array
import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.headings import clean
from rgblocks.errors import FileError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?i:(?:{'|'.join(_MONTHS)})[a-z]*)"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=T)|\d+ days?"
    rf"|\d\d?[-/. ]+{_MONTH}[-/., ]+(?:\d{{4}}|\d\d)|{_MONTH}\.? \d\d?,? \d{{4}}"
)
_CLOCK = r"(\d\d?|\d{3,6}(?=:))(?::|(?<=T\d\d))(\d\d)(?::?(\d\d(?:[.,]\d+|:\d{3})?)|([.,]\d+))?"
_ZONE = r"Z|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|[A-Z]{3,5}"
# The groups: date, hour, minute, second, the fraction in "mm:ss.f", AM or PM, and zone.
_STAMP = re.compile(
    rf"^(?=\w)({_DATE})?(?:(?:^|[Tt_]|,? +){_CLOCK} ?([AaPp][Mm])? ?({_ZONE})?)?$", re.MULTILINE
)
_SECOND, _DAY = 10**9, 86_400
WRITE_ISO = "Write the times as in 2024-03-01T14:30:00."


class CellError(Exception):
    """A fault in a column, at this `row` of the cells that were given."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_timestamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def _parts(cell: str) -> tuple[bool, bool]:
    """Whether it has a date, and a clock time."""
    found = _STAMP.fullmatch(cell)
    return (bool(found[1]), bool(found[2])) if found else (False, False)


def with_other_half(cells: Sequence[str], column: int) -> list[int]:
    """The column of a timestamp, or the columns of its date and its clock time if they are two."""
    dated, timed = _parts(cells[column])
    others = [i for i, cell in enumerate(cells) if _parts(cell) == (timed, dated)]
    if dated == timed or not others:
        return [column]
    nearest = min(others, key=lambda i: abs(i - column))
    return [column, nearest] if dated else [nearest, column]


class Timestamps:
    """Takes a column a piece at a time. All its dates decide the order of day and month."""

    def __init__(self) -> None:
        self._dates: dict[str, int] = {}
        self._first: tuple[str, ...] = ()
        self._date_of_row, self._nanoseconds = array.array("i"), array.array("q")

    def add(self, cells: Sequence[str]) -> None:
        found = _STAMP.findall("\n".join(cells))
        if len(found) != len(cells) or "\n" in "".join(cells):
            cells = list(map(clean, cells))
            _refuse(cells, [not is_timestamp(cell) for cell in cells], "is not a date or a time")
            found = _STAMP.findall("\n".join(cells))
        self._first = self._first or found[0]
        dates, hours, minutes, seconds, fractions, halves, zones = zip(*found, strict=True)
        for texts, first in ((dates, self._first[0]), (halves, self._first[5])):
            if any(bool(text) != bool(first) for text in set(texts)):
                unlike = [bool(text) != bool(first) for text in texts]
                _refuse(cells, unlike, "has another form than the first time")
        hour, minute, second = map(_numbers, (hours, minutes, seconds))
        if not dates[0] and not halves[0]:
            unclear = [not (s or f) for s, f in zip(seconds, fractions, strict=True)]
            _refuse(cells, unclear, "could be hours and minutes, or minutes and seconds")
            if any(fractions):
                short = np.array(list(map(bool, fractions)))
                second = np.where(short, minute + _numbers(fractions), second)
                hour, minute = np.where(short, 0, hour), np.where(short, hour, minute)
        elif any(fractions):
            _refuse(cells, list(map(bool, fractions)), "has no seconds before its fraction")
        latest = 12 if halves[0] else 24 if dates[0] else np.inf
        _refuse(cells, (hour > latest) | (minute > 59) | (second >= 61), "is no time of day")
        if halves[0]:
            hour = hour % 12 + np.array([12 if half[0] in "Pp" else 0 for half in halves])
        whole = (3600 * hour + 60 * minute - self._offsets(cells, zones)).astype(np.int64)
        nanoseconds = whole * _SECOND + np.rint(second * _SECOND).astype(np.int64)
        self._nanoseconds.frombytes(nanoseconds.tobytes())
        for date in dict.fromkeys(dates):
            if date not in self._dates and all(_day(date, order) is None for order in _ORDERS):
                raise CellError(dates.index(date), f"{date!r} is no date. {WRITE_ISO}")
            self._dates.setdefault(date, len(self._dates))
        self._date_of_row.extend(map(self._dates.__getitem__, dates))

    def _offsets(self, cells: Sequence[str], zones: Sequence[str]) -> NDArray[np.float64]:
        """Of each row's zone from the first row's, in s."""
        if zones.count(self._first[6]) == len(zones):
            return np.zeros(len(zones))
        first, offsets = _offset(self._first[6]), {self._first[6]: 0}
        for zone in dict.fromkeys(zones):
            if zone not in offsets:
                if first is None or (own := _offset(zone)) is None:
                    why = "is in another zone than the first time, and one of them has no offset"
                    _refuse(cells, [zone == other for other in zones], why)
                else:
                    offsets[zone] = own - first
        return np.fromiter(map(offsets.__getitem__, zones), float, len(zones))

    def seconds(self) -> NDArray[np.float64]:
        """From the first row on. Spans such as "0 days 00:00:05" stay as they are."""
        clock = np.frombuffer(self._nanoseconds, np.int64)
        if self._first[0]:
            days = self._days()[np.frombuffer(self._date_of_row, np.intc)]
        else:
            # A clock that goes back by almost a day has passed midnight.
            steps = np.diff(clock, prepend=clock[0]) + _DAY * _SECOND
            days = np.cumsum((steps > 0) & (steps <= 3600 * _SECOND))
        if "day" not in self._first[0]:
            days, clock = days - days[0], clock - clock[0]
        return np.asarray((days * float(_DAY * _SECOND) + clock) / _SECOND)

    def _days(self) -> NDArray[np.int64]:
        readings: dict[tuple[int, ...], list[int]] = {}
        for order in _ORDERS:
            days = [day for date in self._dates if (day := _day(date, order)) is not None]
            if len(days) == len(self._dates):
                readings[tuple(day - days[0] for day in days)] = days
        if len(readings) != 1:
            dates = " and ".join(map(repr, list(self._dates)[:2]))
            raise FileError(
                f"dates such as {dates} have no one order of day and month. {WRITE_ISO}"
            )
        return np.array(readings.popitem()[1])


def _refuse(cells: Sequence[str], faulty: Sequence[bool] | NDArray[np.bool_], why: str) -> None:
    for row in np.flatnonzero(faulty)[:1]:
        raise CellError(int(row), f"{cells[row]!r} {why}. {WRITE_ISO}")


def _numbers(texts: Sequence[str]) -> NDArray[np.float64]:
    if len(texts) > 1 and texts.count(texts[0]) == len(texts):  # as the hours mostly are
        return np.repeat(_numbers(texts[:1]), len(texts))
    joined = "".join(texts)
    if not all(texts) or "," in joined or ":" in joined:
        texts = [text.replace(",", ".").replace(":", ".") or "0" for text in texts]
    return np.fromiter(map(float, texts), float, len(texts))


def _offset(zone: str) -> int | None:
    if found := re.search(r"([+-])(\d\d):?(\d\d)?", zone):
        return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 0 if zone in ("Z", "UTC", "GMT") else None


_ORDERS = ("ymd", "dmy", "mdy")


def _day(date: str, order: str) -> int | None:
    """The number of the day, if the date can be read in this order."""
    fields = re.findall(r"\d+|[a-z]+", date.lower())
    if not date or "day" in date:
        return int(fields[0]) if date else 0
    if len(fields) == 1:
        fields = [date[:4], date[4:6], date[6:]]
    year, month, day = (fields[order.index(part)] for part in "ymd")
    # Nobody writes the month first with points, or a short year first with slashes.
    unusual = (order == "mdy" and date.count(".") == 2) or (
        order == "ymd" and len(year) == 2 and not re.fullmatch(r"[\d-]+", date)
    )
    if not unusual and len(year) in (2, 4) and len(day) <= 2:
        with contextlib.suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            return datetime.date(full, number, int(day)).toordinal()
    return None
