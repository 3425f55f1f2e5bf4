"""The run that users hold."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rgblocks.errors import InputError
from rgblocks.export.files import PathLike, require_free, write_file
from rgblocks.export.formats import csv_bytes, mat_bytes, optional
from rgblocks.export.report import results_html
from rgblocks.export.run_folder import Origin, save_run
from rgblocks.export.stored import npz_bytes, read_npz
from rgblocks.export.text import run_text
from rgblocks.simulation.run import RunRecord
from rgblocks.simulation.timing import too_large_for_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def require_exportable(path: PathLike, force: bool) -> Path:
    if Path(path).suffix.lower() not in (".csv", ".npz", ".mat", ".html"):
        raise InputError(f"Cannot export {path}. End its name in .csv, .npz, .mat or .html.")
    return require_free(path, force)


class Run(RunRecord):
    """Signals by name, a row a sample, with what the run found out about its constraints.

    `run.t`, `run["plant.y"]`, `run.constraints["travel"]`, `run.violated`,
    `run.broken_assumptions`, `run.notes` and `run.stopped` hold the results.
    """

    def __init__(self, record: RunRecord, origin: Origin) -> None:
        super().__init__(**vars(record))
        self._origin = origin

    def plot(
        self,
        path: PathLike | None = None,
        signals: Sequence[str] | None = None,
        *,
        force: bool = False,
    ) -> Figure:
        """A Matplotlib figure of r, v, `signals` and the constraints.

        Args:
            path: The picture file to write. Default None: no file.
            signals: The names of the signals to show. Default None: a few are chosen.
            force: Whether to replace a file that exists. Default False.
        """
        from rgblocks.api.pictures import delivered
        from rgblocks.plotting.runs import runs_figure

        chosen = [signals] if isinstance(signals, str) else signals
        with self._within_memory():
            return delivered(runs_figure({"": self}, self.name, chosen), path, force)

    def save(self, path: PathLike, *, force: bool = False) -> Path:
        """Write a run folder, which load_run() opens and replay() repeats.

        Args:
            path: The folder to make.
            force: Whether to replace a run folder that exists. Default False.
        """
        with self._within_memory():
            return save_run(self, self._origin, path, force)

    def export(self, path: PathLike, *, force: bool = False) -> Path:
        """Write one file for another tool: .csv, .npz, .mat, or the .html report.

        Args:
            path: The file to write. Its suffix chooses the format.
            force: Whether to replace a file that exists. Default False.
        """
        suffix = require_exportable(path, force).suffix.lower()
        with self._within_memory():
            return write_file(path, self._exported(suffix), force)

    def _exported(self, suffix: str) -> str | bytes:
        match suffix:
            case ".csv":
                return csv_bytes({"t": self.t, **self.columns()})
            case ".npz":
                return npz_bytes({"t": self.t, **self.signals})
            case ".mat":
                return mat_bytes(self.t, self.signals, read_npz(self._origin.model()))
        return self._origin.report(self)

    @contextlib.contextmanager
    def _within_memory(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise too_large_for_memory(len(self.t), len(self.columns())) from None

    def to_dataframe(self) -> DataFrame:
        """A pandas DataFrame indexed by time, with a column for each element of each signal."""
        pandas = optional("pandas", "pandas")
        return pandas.DataFrame(self.columns(), index=pandas.Index(self.t, name="t"))

    def __str__(self) -> str:
        return run_text(self)

    def _repr_html_(self) -> str:
        from rgblocks.plotting.canvas import svg_element

        return results_html(self) + svg_element(self.plot())
