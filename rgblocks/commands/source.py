"""From the command line to a diagram, its model and the settings of a run."""

from __future__ import annotations

import ast
import importlib
import inspect
import os
import pkgutil
from argparse import Namespace
from pathlib import Path
from types import ModuleType
from typing import Any

from rgblocks import diagrams
from rgblocks.api.diagram import Diagram
from rgblocks.api.loading import load_model
from rgblocks.api.model import Model
from rgblocks.api.user_files import blaming, load_file
from rgblocks.errors import FileError, InputError, UnknownNameError, unknown_name
from rgblocks.modeling.flatten import flatten

DEFAULT_T_END = 10.0


def ready_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(diagrams.__path__))


def find_module(name: str) -> ModuleType:
    if name in ready_names():
        return importlib.import_module(f"{diagrams.__name__}.{name}")
    if name.lower().endswith(".py") or os.path.isfile(name):
        return load_file(name)
    error = unknown_name("rgblocks", "ready diagram", name, ready_names())
    raise UnknownNameError(f"{error} Or give the path of a .py file.")


def assignments(option: str, texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is a Python literal, true or false, or else plain text."""
    found = {}
    for text in texts or []:
        name, equals, value = text.rpartition("=")
        if not equals or not name:
            raise InputError(f"{option} {text}: write it as NAME=VALUE.")
        try:
            found[name] = ast.literal_eval(value.strip())
        except (ValueError, SyntaxError):
            found[name] = {"true": True, "false": False}.get(value.lower(), value)
    return found


class Source:
    """A diagram with the --set options applied. Those for uncertain parameters go to the run."""

    def __init__(
        self,
        name: str,
        arguments: Namespace,
        module: ModuleType | None = None,
        built: Diagram | None = None,
    ) -> None:
        self.module, self.arguments, self.stem = (
            module or find_module(name),
            arguments,
            Path(name).stem,
        )
        settings = assignments("--set", arguments.set)
        build: Any = getattr(self.module, "build", None)
        if built is None and not callable(build):
            raise FileError(f"{name} has no build(). Add a function that returns the rg.Diagram.")
        accepted = {} if built is not None else inspect.signature(build).parameters
        if built is None:
            with blaming(Path(str(self.module.__file__))):
                built = build(**{key: value for key, value in settings.items() if key in accepted})
        if not isinstance(built, Diagram):
            raise FileError(f"{name} gave {built!r}. Return the rg.Diagram.")
        self.diagram, self.parameters = built, {}
        uncertain = flatten(built).parameters if settings.keys() - accepted else {}
        for key, value in settings.items():
            block, dot, argument = key.rpartition(".")
            if key in accepted:
                continue
            if key in uncertain:
                self.parameters[key] = value
            elif dot:
                changed = self.diagram.block(block).with_arguments(**{argument: value})
                self.diagram = self.diagram.replace(block, changed)
            else:
                raise unknown_name(f"--set: {name}", "setting", key, [*uncertain, *accepted])

    def model(self, runs: bool = False) -> Model:
        for name in () if runs else self.parameters:
            raise InputError(
                f"--set {name}: this command covers the whole range of that parameter. Change the"
                " range in the diagram, or set it in `rgblocks run`."
            )
        options = {key: getattr(self.arguments, key) for key in ("enforce", "method", "solver")}
        chosen = {key: value for key, value in options.items() if value}
        saved = getattr(self.arguments, "model", None)
        if saved and chosen:
            raise InputError(
                f"--{next(iter(chosen))} was fixed when {saved} was saved. Leave it out."
            )
        return load_model(saved, self.diagram) if saved else self.diagram.compile(**chosen)

    def settings(self) -> dict[str, Any]:
        """The arguments of simulate()."""
        given = self.arguments
        t_end = getattr(self.module, "T_END", DEFAULT_T_END) if given.t_end is None else given.t_end
        return {
            "t_end": t_end,
            "x0": assignments("--x0", given.x0),
            "parameters": self.parameters,
            "seed": given.seed,
            "dt": given.dt,
            "engine": given.engine,
            "max_step": given.max_step,
            "disturbances": given.disturbances or "random",
        }
