"""Recorded data as a source."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from rgblocks import Block, DesignModel, as_array
from rgblocks.blocks.checks import array
from rgblocks.blocks.csv_reader import read_series
from rgblocks.blocks.sources import Constant
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values


class Recorded(Block):
    """y = values (a row for each time), joined by straight lines or, with `hold`, held.

    Outside the recording y keeps its first or last value. Inside a governed loop it counts as
    a disturbance within its recorded range.
    """

    times: Any
    values: Any
    hold: bool = False

    def __post_init__(self) -> None:
        times, given = array(self, "times", None), as_array(self.values, "Recorded: values")
        self.values = given[:, None] if given.ndim == 1 else given
        values = array(self, "values", len(times), None)
        if not values.size or object in (times.dtype, values.dtype):
            raise InputError("Recorded: give at least one time, and plain numbers.")
        for i in np.flatnonzero(np.diff(times) <= 0):
            raise InputError(f"Recorded: times[{i + 1}] is not after times[{i}]. Sort the data.")
        self.outputs, self.breakpoints = {"y": values.shape[1]}, times

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        columns: str | int | Sequence[str | int] | None = None,
        time: str | int | None = None,
        *,
        hold: bool = False,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Recorded:
        """Read a CSV file. Columns go by name, in any letter case, or by position from 0.

        The time is the column whose heading says so, or else the first. A unit in its heading is
        converted to seconds, unless `time` is a position. The values are all the other columns
        but remarks. Give `decimal` ("." or ",") or `encoding` only if an error asks for it.
        """
        chosen: Any = [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
        times, values = read_series(
            path, time, None if columns is None else chosen, decimal, encoding
        )
        return cls(np.array(times), np.array(values), hold=hold)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        row = max(int(np.searchsorted(self.times, float(t) * (1 + 1e-14), side="right")) - 1, 0)
        if self.hold or row + 1 == len(self.times):
            return {"y": self.values[row]}
        fraction = max(t - self.times[row], 0.0) / (self.times[row + 1] - self.times[row])
        return {"y": self.values[row] + fraction * (self.values[row + 1] - self.values[row])}

    def design_model(self) -> DesignModel:
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        return DesignModel(Constant((low + high) / 2), float((high - low).max() / 2))
