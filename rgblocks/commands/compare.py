"""`rgblocks compare`: run variants side by side."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from rgblocks.api import comparison
from rgblocks.api.user_files import blaming
from rgblocks.commands.output import deliver, plot_path, plotter
from rgblocks.commands.source import Source, find_module
from rgblocks.errors import InputError


def main(arguments: Namespace) -> int:
    sources = _variants(arguments)
    first = next(iter(sources.values()))
    plot = plot_path(arguments, f"{first.stem}-compare", wanted=not arguments.json)
    models = {label: source.model(runs=True) for label, source in sources.items()}
    result = comparison.compare(models, signal=arguments.signal, **first.settings())
    data = {"signal": result.signal, "variants": list(result.table)}
    writers = [plotter(result, plot, arguments.force)] if plot else []
    status = int(arguments.strict and any(run.violated for run in result.runs.values()))
    return deliver(arguments, str(result), data, writers, status)


def _variants(arguments: Namespace) -> dict[str, Source]:
    """Several diagrams by their names, or the variants() of one."""
    if len(arguments.diagrams) > 1:
        sources: dict[str, Source] = {}
        for name in arguments.diagrams:
            source = Source(name, arguments)
            sources[name if source.stem in sources else source.stem] = source
        return sources
    (name,) = arguments.diagrams
    module = find_module(name)
    if not callable(getattr(module, "variants", None)):
        raise InputError(f"{name} has no variants(). Add one, or name several diagrams.")
    with blaming(Path(str(module.__file__))):
        variants = dict(module.variants())
    if not variants:
        raise InputError("variants() gave no diagrams. Return a dict of name: diagram.")
    return {label: Source(name, arguments, module, built) for label, built in variants.items()}
