"""Recorded data as a source."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rgblocks import Block, DesignModel, as_array
from rgblocks.blocks.checks import array
from rgblocks.blocks.csv_reader import read_csv
from rgblocks.blocks.frame_reader import read_frame
from rgblocks.blocks.mat_reader import read_mat
from rgblocks.blocks.series import Request, content, first_out_of_order, naming
from rgblocks.blocks.sources import Constant
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class Recorded(Block):
    """y = values (a row for each time), joined by straight lines or, with `hold`, held.

    Outside the recording y keeps its first or last value. Inside a governed loop it counts as
    a disturbance within its recorded range. `from_csv`, `from_mat` and `from_dataframe` read one.

    Args:
        times: The times of the rows, in s, each after the one before.
        values: A number or a row of numbers for each time.
        hold: Whether each value lasts until the next time. Default False: straight lines.
    """

    times: Any
    values: Any
    hold: bool = False

    def __post_init__(self) -> None:
        if getattr(getattr(self.times, "dtype", None), "kind", "") in ("M", "m"):
            raise InputError(
                "Recorded: times holds dates or spans. Give seconds, or use from_dataframe()."
            )
        times = array(self, "times", None)
        if not isinstance(self.values, np.ndarray):
            self.values = as_array(self.values, "Recorded: values")
        if self.values.ndim == 1:
            self.values = self.values[:, None]
        values = array(self, "values", len(times), None)
        if not values.size or object in (times.dtype, values.dtype):
            raise InputError("Recorded: give at least one time, and plain numbers.")
        if (i := first_out_of_order(times)) is not None:
            raise InputError(f"Recorded: times[{i}] is not after times[{i - 1}]. Sort the data.")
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
        header: str | int | None = None,
        time_unit: str | None = None,
    ) -> Recorded:
        """Read a table in text: a CSV file, a logger's or an oscilloscope's, or a LabVIEW .lvm.

        Settings above the names are passed over. Dates, clock times and Unix times become seconds
        from the first row. Whatever could be read in two ways is an error that names the argument
        that settles it.

        Args:
            path: The file, of at most 200 MB.
            columns: One or more columns, by name in any letter case or by position from 0. Default
                None: all but the time and remarks.
            time: The column of the time. A position takes its numbers as they are. Default None:
                the column whose heading says so, or else the first.
            hold: Whether each value lasts until the next time. Default False: straight lines.
            decimal: The decimal mark, "." or ",". Default None: as the numbers show.
            encoding: The name of the text's encoding. Default None: UTF-8, -16 or -32, or cp1252.
            header: The line of the names, counted from 1, or one of the names in it. Default None:
                found above the data.
            time_unit: The unit of a time given in numbers, from "ps" to "days". Default None: the
                unit in its name, or else s.
        """
        request = Request.of(columns, time, time_unit)
        with naming(path, "from_csv"):
            return cls(*read_csv(content(path), request, decimal, encoding, header), hold=hold)

    @classmethod
    def from_mat(
        cls,
        path: str | os.PathLike[str],
        columns: str | int | Sequence[str | int] | None = None,
        time: str | int | None = None,
        *,
        hold: bool = False,
        variable: str | None = None,
        time_unit: str | None = None,
    ) -> Recorded:
        """Read a MAT-file of version 4 to 7: arrays, structs, or Simulink's structure with time.

        Args:
            path: The file, of at most 200 MB.
            columns: One or more arrays, fields or signal labels, such as "y", "log.speed" or
                "y[1]"; or positions, where the time is 0. Default None: all that have a value for
                each time.
            time: The vector of the time, or its position in a lone matrix. Default None: the one
                whose name says so, or else a lone matrix's first column or row.
            hold: Whether each value lasts until the next time. Default False: straight lines.
            variable: The variable or struct to look in. Default None: the whole file.
            time_unit: The unit of a time given in numbers, from "ps" to "days". Default None: the
                unit in its name, or else s.
        """
        request = Request.of(columns, time, time_unit)
        with naming(path, "from_mat"):
            return cls(*read_mat(content(path), request, variable), hold=hold)

    @classmethod
    def from_dataframe(
        cls,
        frame: DataFrame | Series,
        columns: str | int | Sequence[str | int] | None = None,
        time: str | int | None = None,
        *,
        hold: bool = False,
        time_unit: str | None = None,
    ) -> Recorded:
        """Take a pandas DataFrame or Series. Datetimes become seconds from the first row.

        Args:
            frame: The data, a row for each time.
            columns: One or more columns, by label or by position from 0. Default None: all but the
                time and text.
            time: The column of the time, or "index". Default None: an index of datetimes,
                timedeltas or floats, or the column whose name says so, or else the first.
            hold: Whether each value lasts until the next time. Default False: straight lines.
            time_unit: The unit of a time given in numbers, from "ps" to "days". Default None: the
                unit in its name, or else s.
        """
        return cls(*read_frame(frame, Request.of(columns, time, time_unit)), hold=hold)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        row = max(int(np.searchsorted(self.times, float(t) * (1 + 1e-14), side="right")) - 1, 0)
        if self.hold or row + 1 == len(self.times):
            return {"y": self.values[row]}
        fraction = max(t - self.times[row], 0.0) / (self.times[row + 1] - self.times[row])
        return {"y": self.values[row] + fraction * (self.values[row + 1] - self.values[row])}

    def design_model(self) -> DesignModel:
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        return DesignModel(Constant((low + high) / 2), float((high - low).max() / 2))
