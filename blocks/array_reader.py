"""A time series from columns that are arrays already."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.headings import Heading, title
from rgblocks.blocks.series import (
    Floats,
    Request,
    Series,
    first_out_of_order,
    no_values,
    out_of_order,
)
from rgblocks.blocks.timestamps import CellError, Timestamps
from rgblocks.errors import FileError


def rises(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "iufMm" and bool((values[1:] > values[:-1]).all())


def series_of(
    headings: Sequence[Heading],
    arrays: Sequence[NDArray[Any]],
    clock: int,
    chosen: Sequence[int],
    request: Request,
) -> Series:
    """The columns `chosen` against the column `clock`. Messages count rows from 0."""
    if not chosen:
        raise no_values()
    if not len(arrays[clock]):
        raise FileError("it has no rows. Give at least one.")
    column, values = clock, np.empty((len(arrays[clock]), len(chosen)))
    try:
        times = _seconds(arrays[clock], headings[clock], request)
        for place, column in enumerate(chosen):
            values[:, place] = _finite(arrays[column])
    except CellError as error:
        raise FileError(f"row {error.row}, column {title(headings, column)}: {error}") from None
    if (late := first_out_of_order(times)) is not None:
        raise out_of_order(f"row {late}", arrays[clock][late], times[late] == times[late - 1])
    return times, values


def _finite(values: NDArray[Any]) -> Floats:
    if values.dtype.kind not in "biuf":
        raise CellError(
            0, f"{values[0]} is no real number. Convert the column, or choose others with columns=."
        )
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise CellError(
            int(row),
            f"{values[row]} marks a missing value. Fill it in, remove the row, or choose other"
            " columns with columns=.",
        )
    return values.astype(float)


def _seconds(times: NDArray[Any], heading: Heading, request: Request) -> Floats:
    if times.dtype.kind in "Mm":
        for row in np.flatnonzero(np.isnat(times))[:1]:
            raise CellError(int(row), "the time is missing. Remove the row.")
        spans = times - times[0] if times.dtype.kind == "M" else times
        return np.asarray(spans / np.timedelta64(1, "s"), float)
    if times.dtype.kind in "OU":
        stamps = Timestamps()
        stamps.add(list(map(str, times)))
        return stamps.seconds()
    numbers = _finite(times)
    scale = request.scale(heading, numbers)
    if scale.epoch:
        # Whole numbers are subtracted first, as a float cannot hold Unix time in ns.
        exact = times.astype(np.int64) if times.dtype.kind in "iu" else numbers
        numbers = (exact - exact[0]).astype(float)
    return scale.seconds(numbers)
