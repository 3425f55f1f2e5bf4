"""A sweep's results, and the choice of who runs it."""

from __future__ import annotations

import contextlib
import numbers
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from html import escape
from typing import Any

import numpy as np

from rgblocks.api.progress import bar
from rgblocks.api.resuming import confirm_stored_runs, in_chunks_of, sweep_fingerprint
from rgblocks.api.run import Run
from rgblocks.api.running import Runner
from rgblocks.api.table import Table
from rgblocks.api.workers import run_chunks
from rgblocks.errors import FileError, InputError, RgblocksWarning, unknown_name
from rgblocks.export.files import PathLike
from rgblocks.export.formats import csv_bytes
from rgblocks.export.report import table_html
from rgblocks.export.sweep_folder import SweepFolder
from rgblocks.export.text import Cells, number_text, table_text
from rgblocks.modeling.system import System
from rgblocks.simulation.cases import Cases
from rgblocks.simulation.recording import signal_units
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.sweep import Band, Chunk, Envelope, Job


class UnsavedWarning(RgblocksWarning):
    """A sweep's results are whole, but its folder could not take them all."""


class Sweep:
    """The results of many runs.

    `table` has a row a run, and `envelope` the least and greatest values at each time. `worst`
    maps each constraint to the run with its least margin. `failed` lists the runs that ended in an
    error, and `violated` says whether any run passed a limit.
    """

    def __init__(
        self, runner: Runner, cases: Cases, table: Table, envelope: Envelope, engine: str
    ) -> None:
        self._runner, self._cases = runner, cases
        self.engine = engine
        self._unsaved: FileError | None = None
        self.table, self.envelope = table, envelope
        self.failed: list[int] = np.flatnonzero(table["error"] != "").tolist()
        self.violated = bool(table["violated"].any())
        names = [band.name for band in envelope.bands if band.is_constraint]
        names = names if len(self.failed) < len(table) else []
        self.worst = {name: int(np.nanargmin(table[f"{name} margin"])) for name in names}

    def scenario(self, run: int | str) -> Scenario:
        """The settings of one run.

        Args:
            run: Its number, or the name of the constraint that it is worst for.
        """
        if isinstance(run, str) and run not in self.worst:
            raise unknown_name("The sweep", "constraint", run, self.worst)
        number = self.worst[run] if isinstance(run, str) else run
        if not 0 <= number < len(self.table):
            raise InputError(f"The sweep has no run {run}. Give 0 to {len(self.table) - 1}.")
        return self._cases.scenario(int(number))

    def replay(self, run: int | str) -> Run:
        """One run again, alone and in full.

        Args:
            run: Its number, or the name of the constraint that it is worst for.
        """
        return self._runner.run(self.scenario(run), self.engine)

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Any:
        """A Matplotlib figure of the envelope.

        Args:
            path: A .png, .svg or .pdf file to write. Default None: no file.
            force: Whether to replace a file that exists. Default False.
        """
        from rgblocks.api.pictures import delivered
        from rgblocks.plotting.runs import envelope_figure

        title = f"{self._runner.compiled.system.name}: {len(self.table)} runs"
        title += "".join(f", {count} {what}" for what, count in self._counts().items() if count)
        title += " (not drawn)" if self.failed else ""
        return delivered(envelope_figure(self.envelope, title), path, force)

    def _cells(self) -> Cells:
        rows = []
        for name, run in self.worst.items():
            least, most = np.nanmin(self.table[f"{name} min"]), np.nanmax(self.table[f"{name} max"])
            figures = (float(least), float(most), self.table[run][f"{name} margin"], run)
            rows.append([name, *map(number_text, figures)])
        return ["constraint", "min", "max", "least margin", "in run"], rows

    def _counts(self) -> dict[str, int]:
        return {
            "violated a limit": int(self.table["violated"].sum()),
            "broke an assumption": int((self.table["broken assumptions"] != "").sum()),
            "failed": len(self.failed),
        }

    def _headline(self) -> str:
        counts = ", ".join(f"{count} {what}" for what, count in self._counts().items())
        return f"Sweep of {self._runner.compiled.system.name}: {len(self.table)} runs, {counts}"

    def _first_failure(self) -> list[str]:
        return [f"Run {i} failed: {self.table['error'][i]}" for i in self.failed[:1]]

    def __repr__(self) -> str:
        table = [table_text(*self._cells())] if self.worst else []
        return "\n".join([self._headline(), *table, *self._first_failure()])

    def _repr_html_(self) -> str:
        from rgblocks.plotting.canvas import svg_element

        table = table_html(self._cells()) if self.worst else ""
        failure = "".join(f"<p>{escape(line)}</p>" for line in self._first_failure())
        return f"<p>{escape(self._headline())}</p>{table}{failure}{svg_element(self.plot())}"


def run_sweep(
    runner: Runner,
    cases: Cases,
    signals: Sequence[str] | None,
    workers: int | None,
    executor: Executor | None,
    out: PathLike | None,
    force: bool,
    engine: str,
) -> Sweep:
    if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number above 0.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor is {executor!r}. Give a concurrent.futures.Executor.")
    runner.simulator.check(cases.base, runner.binding)
    job = Job(
        runner.simulator, runner.binding, cases, _bands(runner.simulator.system, signals), engine
    )
    engine = job.chosen_engine  # built here, once, for the workers to find
    folder = None if out is None else SweepFolder(out, runner.origin.entries(), job, force)
    if folder is not None:
        job = in_chunks_of(job, folder.chunk_size)

    def run(indices: list[int]) -> Generator[tuple[int, Chunk], None, None]:
        return run_chunks(job, indices, executor, workers)

    low = np.full((len(job.times), len(job.bands)), np.inf)
    high, parts = -low, dict[int, Chunk]()
    with bar("Sweeping") as progress:

        def take(index: int, chunk: Chunk) -> None:
            np.minimum(low, chunk.pop("low"), out=low)
            np.maximum(high, chunk.pop("high"), out=high)
            parts[index] = chunk
            progress(min(len(parts) * len(job.chunks[0]), len(cases)), len(cases))

        progress(0, len(cases))
        if folder is not None:
            confirm_stored_runs(folder, job, sweep_fingerprint(runner, job), run)
            for index in range(len(job.chunks)):
                if (stored := folder.load(index)) is not None:
                    take(index, stored)
        remaining = [index for index in range(len(job.chunks)) if index not in parts]
        with contextlib.closing(run(remaining)) as finished:
            for index, chunk in finished:
                if folder is not None:
                    folder.store(index, chunk)
                take(index, chunk)

    def column(key: str) -> Any:
        pieces = [parts[index][key] for index in sorted(parts)]
        return np.concatenate(pieces, dtype=object if pieces[0].dtype.kind == "U" else None)

    table = Table({key.removeprefix("column "): column(key) for key in parts[0]})
    if folder is not None:
        folder.store_table(csv_bytes(table.columns))
    unreached = low > high
    low[unreached] = high[unreached] = np.nan
    sweep = Sweep(runner, cases, table, Envelope(job.bands, job.times, low, high), engine)
    if folder is not None and folder.failure is not None:
        sweep._unsaved = folder.failure
        warnings.warn(
            f"{folder.failure} The sweep is whole: save its table with table.to_csv().",
            UnsavedWarning,
            stacklevel=3,
        )
    return sweep


def _bands(system: System, signals: Sequence[str] | None) -> list[Band]:
    if signals is None:
        governed = [f"{system.governor.name}.v"] if system.governor else []
        signals = governed or ([] if system.constraints else list(system.signals)[:6])
    groups, units, bands = {**system.input_signals, **system.signals}, signal_units(system), []
    for name in [signals] if isinstance(signals, str) else signals:
        if name not in groups:
            raise unknown_name(f"Diagram {system.name!r}", "signal", name, system.signals)
        elements = (
            [name] if len(groups[name]) == 1 else [f"{name}[{i}]" for i in range(len(groups[name]))]
        )
        bands += [Band(element, units.get(name, "")) for element in elements]
    return bands
