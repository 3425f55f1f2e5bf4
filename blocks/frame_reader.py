"""Reading a time series from a pandas DataFrame or Series."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.array_reader import rises, series_of
from rgblocks.blocks.csv_numbers import is_number
from rgblocks.blocks.headings import (
    Evidence,
    Heading,
    clean,
    column_of,
    is_row_of_units,
    time_column,
    time_evidence,
)
from rgblocks.blocks.series import Request, Series
from rgblocks.blocks.timestamps import is_timestamp, with_other_half
from rgblocks.errors import FileError, InputError


def read_frame(frame: Any, request: Request) -> Series:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame | pandas.Series):
        raise InputError(
            f"from_dataframe: frame is a {type(frame).__name__}. Give a pandas DataFrame or Series,"
            " or use Recorded(times, values)."
        )
    try:
        return _series(frame.to_frame() if frame.ndim == 1 else frame, request)
    except FileError as error:
        raise InputError(f"from_dataframe: {error}") from None


def _series(frame: Any, request: Request) -> Series:
    if not len(frame) or not frame.shape[1]:
        raise FileError("it is empty. Give at least one row and one column.")
    width, labels = len(frame.columns), list(frame.columns)
    # The index comes last, so that positions are those of iloc.
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    arrays = [_array(own) for own in (*(frame.iloc[:, i] for i in range(width)), *levels)]
    headings = [*_headings(labels), *_headings(list(frame.index.names))]

    def column(key: object) -> int:
        if not isinstance(key, str) and labels.count(key) == 1:
            return int(labels.index(key))
        if key == "index" and "index" not in labels:
            return width
        return column_of(headings if isinstance(key, str) else headings[:width], key)

    first = [clean(str(own[0])) if own.dtype.kind == "O" else "" for own in arrays]
    stamped = [
        i for i, own in enumerate(arrays) if own.dtype.kind in "Mm" or is_timestamp(first[i])
    ]
    if request.time is None:
        clock = _time_column(headings, arrays, width, stamped)
    else:
        clock = column(request.time)
    if len(halves := with_other_half(first, clock)) == 2:
        pairs = zip(*(arrays[i] for i in halves), strict=True)
        arrays[clock] = np.array([f"{date} {time}" for date, time in pairs], dtype=object)
    if request.columns is None:
        # Text is left out, unless it holds numbers, which must not be lost in silence.
        text = [
            i
            for i, own in enumerate(arrays)
            if own.dtype.kind == "O" and not any(is_number(str(cell)) for cell in own)
        ]
        chosen = [i for i in range(width) if i not in (clock, *stamped, *text)]
    else:
        keys = [tuple(request.columns)] if tuple(request.columns) in labels else request.columns
        chosen = list(map(column, keys))
    if isinstance(request.time, tuple):
        request = dataclasses.replace(request, time=None)
    return series_of(headings, arrays, clock, chosen, request)


def _headings(labels: list[Any]) -> list[Heading]:
    rows = [
        [
            clean(str(part))
            for part in (label if isinstance(label, tuple) else [label])
            if part is not None
        ]
        for label in labels
    ]
    if all(len(row) == 2 for row in rows):
        names, units = zip(*rows, strict=True)
        if is_row_of_units(units, names):
            return [Heading([name], unit) for name, unit in rows]
    return [Heading(row) for row in rows]


def _array(column: Any) -> NDArray[Any]:
    """A column or an index in NumPy's own types. Times with a zone become UTC."""
    values = column.array
    if hasattr(values, "to_timestamp"):
        values = values.to_timestamp()
    if values.dtype.kind == "M" and getattr(values, "tz", None) is not None:
        values = values.tz_convert(None)
    if values.dtype.kind in "biuf" and column.isna().any():
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    found = np.asarray(values)
    if found.dtype.kind == "O":
        if all(hasattr(cell, "total_seconds") for cell in found):
            return found.astype("timedelta64[ns]")
        if not any(isinstance(cell, str) for cell in found):
            with contextlib.suppress(TypeError, ValueError):
                return found.astype(float)
    return found


def _time_column(
    headings: list[Heading], arrays: list[NDArray[Any]], width: int, stamped: list[int]
) -> int:
    """The index, unless it only numbers the rows or a column has the better claim."""
    evidence = list(map(time_evidence, headings))
    for level in range(width, len(arrays)):
        if level in stamped or evidence[level] >= Evidence.PHRASE:
            return level
    index = arrays[width]
    if not stamped and max(evidence[:width]) < Evidence.PHRASE:
        if index.dtype.kind == "f" and len(arrays) == width + 1:
            return width
        if width == 1 or not np.array_equal(index, np.arange(len(index))):
            raise FileError(
                "neither its index nor a column is named as the time. Name one with time=, or pass"
                " time='index' to take the index as seconds."
            )
    return time_column(headings[:width], 0, lambda i: rises(arrays[i]), stamped)
