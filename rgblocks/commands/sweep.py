"""`rgblocks sweep`: run corners, grids or Monte Carlo."""

from __future__ import annotations

import contextlib
import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

from rgblocks.api.sweep import Sweep, UnsavedWarning
from rgblocks.commands.output import deliver, plot_path, plotter
from rgblocks.commands.source import Source, assignments
from rgblocks.errors import InputError, RgblocksError
from rgblocks.export.files import unlinked
from rgblocks.export.formats import optional
from rgblocks.export.run_folder import scenario_data
from rgblocks.simulation.cases import MAX_RUNS
from rgblocks.simulation.scenario import Scenario


def main(arguments: Namespace) -> int:
    source, out = Source(arguments.diagram, arguments), arguments.out
    grid = {
        name: _axis(name, value) for name, value in assignments("--grid", arguments.grid).items()
    }
    if arguments.v0:
        return _initial_commands(source, grid)
    plot = plot_path(arguments, f"{source.stem}-sweep", wanted=not (out or arguments.json))
    model = source.model(runs=True)
    with _cluster(arguments.scheduler) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnsavedWarning)  # reported as an error, after the results
        result = model.sweep(
            **source.settings(),
            **{key: getattr(arguments, key) for key in ("corners", "samples", "seeds", "workers")},
            grid=grid,
            ranges=assignments("--range", arguments.range),
            executor=executor,
            out=out,
            force=arguments.force,
        )
    writers = [*(_folder_writers(result, Path(out)) if out else [])]
    writers += [plotter(result, plot, arguments.force)] if plot else []
    repeats = {name: _run_command(arguments, result.scenario(name)) for name in result.worst}
    text = "\n".join(
        [str(result), *(f"Worst for {name}: {line}" for name, line in repeats.items())]
    )
    worst = {
        name: {**result.table[run], "scenario": scenario_data(result.scenario(run))}
        for name, run in result.worst.items()
    }
    data = {
        "runs": len(result.table),
        "violated": result.violated,
        "failed": result.failed,
        "worst": worst,
    }
    failed = len(result.failed) == len(result.table) or (
        arguments.strict and (result.violated or bool(result.failed))
    )
    return deliver(arguments, text, data, writers, int(failed))


def _folder_writers(result: Sweep, folder: Path) -> Iterator[Callable[[], Path]]:
    def table() -> Path:
        if result._unsaved is not None:
            raise result._unsaved
        return folder / "table.csv"

    yield table
    if result._unsaved is None:
        yield lambda: plotter(result, unlinked(folder / "envelope.png"), force=True)()


def _initial_commands(source: Source, grid: dict[str, object]) -> int:
    arguments = source.arguments
    if not grid:
        raise InputError("--v0 needs states to tabulate. Add --grid STATE=FIRST:LAST:COUNT.")
    table = source.model().initial_commands({**assignments("--x0", arguments.x0), **grid})
    path = Path(arguments.out or "", "v0.csv")
    writers = [partial(table.to_csv, path, force=arguments.force)] if arguments.out else []
    return deliver(arguments, str(table), {"table": table.columns}, writers)


def _axis(name: str, value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        first, last, count = value.split(":")
        if 0 < int(count) <= MAX_RUNS:
            return np.linspace(float(first), float(last), int(count))
    except ValueError:
        pass
    raise InputError(f"--grid {name}={value}: give numbers A,B,... or FIRST:LAST:COUNT.")


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        client = optional("distributed", "dask").Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise RgblocksError(
            f"No Dask scheduler answers at {address} ({error}). Start one."
        ) from None
    with client:
        yield client.get_executor(pure=False)


def _run_command(arguments: Namespace, scenario: Scenario) -> str:
    """The command that repeats one run of the sweep."""
    words = [
        "rgblocks",
        "run",
        arguments.diagram,
        f"--t-end={scenario.t_end!r}",
        f"--seed={scenario.seed}",
    ]
    for option in ("enforce", "method", "solver", "model", "dt", "max_step", "disturbances"):
        if getattr(arguments, option) is not None:
            words.append(f"--{option.replace('_', '-')}={getattr(arguments, option)}")
    words += [] if arguments.engine == "auto" else [f"--engine={arguments.engine}"]
    settings = {**assignments("--set", arguments.set), **scenario.parameters}
    for option, values in (("--set", settings), ("--x0", scenario.x0)):
        words += [f"{option}={name}={value}" for name, value in values.items()]
    return shlex.join(words)
