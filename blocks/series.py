"""What the readers of recorded data share: the request, the file and the scale of the time."""

from __future__ import annotations

import contextlib
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.headings import Heading, seconds_in, seconds_per_unit
from rgblocks.errors import FileError, InputError

MAX_BYTES = 200_000_000

Floats: TypeAlias = NDArray[np.float64]
# The times in s, and a row of values for each.
Series: TypeAlias = tuple[Floats, Floats]

# Unix time from 1989 to 2128, in s.
_EPOCH_FROM, _EPOCH_TO = 6e8, 5e9
# A spreadsheet's days from 2000 to 2040.
_SERIAL_FROM, _SERIAL_TO = 36_526, 51_136


class TimeScale(NamedTuple):
    """The seconds in a unit of the time. Times of an `epoch` count from the first row."""

    unit: Fraction = Fraction(1)
    epoch: bool = False

    def seconds(self, times: Floats) -> Floats:
        return times if self.unit == 1 else times * self.unit.numerator / self.unit.denominator


@dataclass(frozen=True)
class Request:
    """The arguments that every reader takes."""

    columns: Sequence[Any] | None
    time: Any
    unit: Fraction | None

    @classmethod
    def of(cls, columns: Any, time: object, time_unit: object) -> Request:
        unit = seconds_in(time_unit) if isinstance(time_unit, str) else None
        if unit is None and time_unit is not None:
            raise InputError(
                f"time_unit={time_unit!r} is not known. Use 'ps', 'ns', 'us', 'ms', 's', 'min', 'h'"
                " or 'days'."
            )
        several = np.iterable(columns) and not isinstance(columns, str)
        return cls(None if columns is None else list(columns) if several else [columns], time, unit)

    def scale(
        self,
        heading: Heading,
        times: Floats,
        remarks: Iterable[str] = (),
        column: int | None = None,
    ) -> TimeScale:
        """For a time column with this heading, which starts with these `times`."""
        first = float(times[0])
        if self.unit is None and isinstance(self.time, numbers.Integral):
            return TimeScale()
        if unit := self.unit or seconds_per_unit(heading, remarks, column):
            return TimeScale(unit, first * unit >= _EPOCH_FROM)
        for per_second in (1, 10**3, 10**6, 10**9):
            if _EPOCH_FROM <= first / per_second <= _EPOCH_TO:
                return TimeScale(Fraction(1, per_second), epoch=True)
        dated = any(re.search(r"(?i)(?<![a-z])(date|datum)", name) for name in heading.names)
        finer_than_ms = (times[:20].round(3) != times[:20]).any()
        if _SERIAL_FROM <= first <= _SERIAL_TO and (dated or finer_than_ms):
            raise FileError(
                f"the time starts at {first:.15g}, which could be a spreadsheet's date. If so, give"
                " time_unit='days'; if not, time_unit='s'."
            )
        if first > _EPOCH_TO or (dated and first > 10_000):
            raise FileError(
                f"the time starts at {first:.15g}, which is neither Unix time nor a likely number"
                " of seconds. Give time_unit=, or write the times as in 2024-03-01T14:30:00."
            )
        return TimeScale()


def first_out_of_order(times: Floats) -> int | None:
    """The first row whose time is not after the one before."""
    late = times[1:] <= times[:-1]
    return int(late.argmax()) + 1 if late.any() else None


def out_of_order(place: str, time: object, repeated: bool) -> FileError:
    remedy = "Keep one row for each time" if repeated else "Sort the rows"
    return FileError(
        f"{place}: the time {time} is not after the one before. {remedy}, or name the time column"
        " with time=."
    )


def no_values() -> FileError:
    return FileError("it has no column of values beside the time. Name one with columns=.")


@contextlib.contextmanager
def naming(path: object, method: str) -> Iterator[None]:
    """Put the file's name before each error about it."""
    if not isinstance(path, str | os.PathLike):
        if hasattr(path, "iloc"):
            raise InputError(f"{method}: path is a pandas object. Use Recorded.from_dataframe().")
        raise InputError(f"{method}: path is {path!r}. Give the name of a file.")
    try:
        yield
    except FileError as error:
        raise FileError(f"{os.fspath(path)}: {error}") from None
    except MemoryError:
        raise FileError(f"{os.fspath(path)}: it does not fit in memory. Thin the data.") from None


def content(path: str | os.PathLike[str]) -> bytes:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise FileError(f"it is over the limit of {MAX_BYTES // 10**6} MB. Thin the data.")
        return Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"it cannot be read ({error.strerror}). Check the path.") from None
