"""A small table of named columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgblocks.errors import unknown_name
from rgblocks.export.files import PathLike, write_file
from rgblocks.export.formats import csv_bytes, optional
from rgblocks.export.report import table_html
from rgblocks.export.text import Cells, number_text, table_text

if TYPE_CHECKING:
    from pandas import DataFrame

# A column holds numbers, flags or text.
Column: TypeAlias = NDArray[Any]
Row: TypeAlias = dict[str, Any]

_ROWS_SHOWN = 30


class Table:
    """Named columns. `table["name"]` is a column and `table[3]` a row, as a dict."""

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        self.columns = {name: np.asarray(values) for name, values in columns.items()}

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, object]]) -> Table:
        names = {name: None for row in rows for name in row}
        return cls({name: np.array([row.get(name, np.nan) for row in rows]) for name in names})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @overload
    def __getitem__(self, key: str) -> Column: ...
    @overload
    def __getitem__(self, key: int) -> Row: ...
    def __getitem__(self, key: str | int) -> Column | Row:
        if not isinstance(key, str):
            return {name: values.item(key) for name, values in self.columns.items()}
        if key not in self.columns:
            raise unknown_name("The table", "column", key, self.columns)
        return self.columns[key]

    def __iter__(self) -> Iterator[Row]:
        return (self[row] for row in range(len(self)))

    def to_csv(self, path: PathLike, *, force: bool = False) -> Path:
        """Write the table as CSV, with its numbers in full.

        Args:
            path: The file to write.
            force: Whether to replace a file that exists. Default False.
        """
        return write_file(path, csv_bytes(self.columns), force)

    def to_dataframe(self) -> DataFrame:
        """The table as a pandas DataFrame."""
        return optional("pandas", "pandas").DataFrame(self.columns)

    def _cells(self) -> Cells:
        rows = [[*map(number_text, self[i].values())] for i in range(min(len(self), _ROWS_SHOWN))]
        if len(self) > _ROWS_SHOWN:
            rows.append([f"and {len(self) - _ROWS_SHOWN} more"] + [""] * (len(self.columns) - 1))
        return list(self.columns), rows

    def __repr__(self) -> str:
        return table_text(*self._cells())

    def _repr_html_(self) -> str:
        return table_html(self._cells())
