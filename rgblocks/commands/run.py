"""`rgblocks run`: simulate, print the constraints and plot."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from rgblocks.api.run import Run, require_exportable
from rgblocks.commands.output import deliver, plot_path, plotter, write_all
from rgblocks.commands.source import Source
from rgblocks.compiler.summary import summarise
from rgblocks.errors import SimulationError
from rgblocks.export.files import require_free
from rgblocks.export.run_folder import results_data, scenario_data


def main(arguments: Namespace) -> int:
    source, force = Source(arguments.diagram, arguments), arguments.force
    plot = plot_path(arguments, source.stem, wanted=not (arguments.out or arguments.json))
    exports = [require_exportable(path, force) for path in arguments.export or []]
    if arguments.out:
        require_free(arguments.out, force, folder=True)

    def writers(result: Run) -> Iterator[Callable[[], Path]]:
        if arguments.out:
            yield partial(result.save, arguments.out, force=force)
        yield from (partial(result.export, path, force=force) for path in exports)
        if plot is not None:
            yield plotter(result, plot, force)

    model = source.model(runs=True)
    if not arguments.json:
        print(model, end="\n\n", flush=True)
    try:
        result = model.simulate(**source.settings())
    except SimulationError as error:
        if error.run is not None and len(error.run.t):
            kept, failures = write_all(writers(error.run))
            saved = [f"It is saved in {', '.join(map(str, kept))}."] if kept else []
            error.args = (" ".join([str(error), *saved, *failures]),)
        raise
    data = {"name": result.name, "engine": result.engine, "summary": summarise(model._compiled)}
    data.update(scenario=scenario_data(result.scenario), **results_data(result))
    status = int(arguments.strict and result.violated)
    return deliver(arguments, str(result), data, writers(result), status)
