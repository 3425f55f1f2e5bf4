"""The commands that work on one diagram or one run."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from rgblocks.api import loading
from rgblocks.api.run import Run, require_exportable
from rgblocks.commands.output import default_path, plot_path, show
from rgblocks.commands.source import Source, find_module, ready_names
from rgblocks.compiler.summary import summarise
from rgblocks.errors import SimulationError
from rgblocks.export.files import require_free
from rgblocks.export.run_folder import results_data, scenario_data


def list_diagrams(arguments: Namespace) -> int:
    about = {name: (find_module(name).__doc__ or "").partition("\n")[0] for name in ready_names()}
    width = max(map(len, about))
    text = "\n".join(f"{name:<{width}}  {line}" for name, line in about.items())
    show(arguments, text, {"diagrams": about}, [])
    return 0


def compile_diagram(arguments: Namespace) -> int:
    if arguments.out:
        require_free(arguments.out, arguments.force)
    model = Source(arguments.diagram, arguments).model()
    written = [model.save(arguments.out, force=arguments.force)] if arguments.out else []
    data: dict[str, Any] = {"name": model.name, "summary": summarise(model._compiled)}
    if model._compiled.built is not None:
        data.update(
            {key: getattr(model, key) for key in ("states", "dt", "A", "B", "Bw", "offset")}
        )
    show(arguments, str(model), data, written)
    return 0


def run(arguments: Namespace) -> int:
    source, force = Source(arguments.diagram, arguments), arguments.force
    plot = plot_path(arguments, source.stem, wanted=not (arguments.out or arguments.json))
    exports = [require_exportable(path, force) for path in arguments.export or []]
    if arguments.out:
        require_free(arguments.out, force, folder=True)

    def keep(result: Run) -> list[Path]:
        written = [result.save(arguments.out, force=force)] if arguments.out else []
        written += [result.export(path, force=force) for path in exports]
        if plot is not None:
            result.plot(plot, force=force)
        return written + ([plot] if plot else [])

    model = source.model(runs=True)
    if not arguments.json:
        print(model, end="\n\n", flush=True)
    try:
        result = model.simulate(**source.settings())
    except SimulationError as error:
        if error.run is not None and len(error.run.t) and (kept := keep(error.run)):
            error.args = (f"{error} It is saved in {', '.join(map(str, kept))}.",)
        raise
    data = {"name": result.name, "summary": summarise(model._compiled)}
    data.update(scenario=scenario_data(result.scenario), **results_data(result))
    show(arguments, str(result), data, keep(result))
    return int(arguments.strict and result.violated)


def verify(arguments: Namespace) -> int:
    model = Source(arguments.diagram, arguments).model()
    found = model.verify(arguments.points, arguments.seed, arguments.loosen)
    data, example = {**vars(found), "ok": found.ok}, found.counterexample
    if example is not None:
        scenario = scenario_data(example.scenario)
        data["counterexample"] = {"reason": example.reason, "plan": example.plan, **scenario}
    show(arguments, str(found), data, [])
    return int(not found.ok)


def draw(arguments: Namespace) -> int:
    source = Source(arguments.diagram, arguments)
    path = Path(arguments.out or default_path(f"{source.stem}.svg", arguments.force))
    source.diagram.draw(path, force=arguments.force)
    show(arguments, "", {}, [path])
    return 0


def export(arguments: Namespace) -> int:
    require_free(arguments.c, arguments.force, folder=True)
    model = Source(arguments.diagram, arguments).model()
    show(
        arguments,
        "",
        {},
        [model.export_c(arguments.c, prefix=arguments.prefix, force=arguments.force)],
    )
    return 0


def replay(arguments: Namespace) -> int:
    found = loading.replay(arguments.folder, arguments.code, arguments.tolerance)
    show(arguments, str(found), {"same": bool(found), "differences": found.differences}, [])
    return int(not found)
