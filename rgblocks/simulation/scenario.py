"""What one run is asked to do."""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from rgblocks.errors import InputError, require_choice, unknown_name
from rgblocks.modeling.clock import duration
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import Symbol, ordered_symbols
from rgblocks.modeling.system import System
from rgblocks.modeling.uncertain import as_array, finite_number
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS

EXPLICIT_SOLVERS = ("auto", "DOP853")
SOLVERS = (*EXPLICIT_SOLVERS, "Radau", "BDF", "LSODA")
DRAWS = ("random", "adversarial", "none")

_number = functools.lru_cache(maxsize=4096)(float)  # SymPy's own conversion is slow


def _is_plain(value: object) -> bool:
    """A finite float needs none of the slower checks."""
    return type(value) is float and math.isfinite(value)


def start_values(given: Any, what: str) -> Any:
    """A number or a list of them, for a state or an input to start from."""
    if _is_plain(given):
        return given
    values = as_array(given, what)
    if values.dtype == object:
        raise InputError(f"{what} cannot be uncertain. Give numbers, or make it the block's x0.")
    return values.tolist()


@dataclass(frozen=True)
class Scenario:
    """The arguments of `Model.simulate`, checked."""

    t_end: float
    x0: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    dt: float | None = None
    disturbances: str | Mapping[str, Any] = "random"
    solver: str = "auto"
    rtol: float = 1e-9
    atol: float = 1e-14
    max_step: float | None = None

    def __post_init__(self) -> None:
        for name in ("t_end", "dt", "max_step"):
            time = getattr(self, name)
            if not (_is_plain(time) and time > 0) and (time is not None or name == "t_end"):
                duration(time, name)
        require_choice("solver", self.solver, SOLVERS)
        if not isinstance(self.disturbances, Mapping):
            require_choice("disturbances", self.disturbances, DRAWS)
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}. Give a whole number of 0 or more.")
        if not 1e-13 <= finite_number(self.rtol, "rtol") < 1:
            raise InputError(f"rtol is {self.rtol!r}. Give 1e-13 <= rtol < 1.")
        if finite_number(self.atol, "atol") <= 0:
            raise InputError(f"atol is {self.atol!r}. Give a number above 0.")
        for name in ("x0", "parameters"):
            given = getattr(self, name)
            if not isinstance(given, Mapping):
                raise InputError(f"{name} is {given!r}. Give a dict by name.")
        x0 = {k: start_values(v, f"x0[{k!r}]") for k, v in self.x0.items()}
        values = {k: finite_number(v, f"Parameter {k!r}") for k, v in self.parameters.items()}
        plain: dict[str, Any] = {"x0": x0, "parameters": values, "seed": int(self.seed)}
        for name in ("t_end", "dt", "rtol", "atol", "max_step"):
            plain[name] = getattr(self, name) and float(getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, t_end: float, settings: Mapping[str, Any]) -> Scenario:
        known = [entry.name for entry in fields(cls)][1:]
        for name in settings.keys() - known:
            raise unknown_name("A run", "setting", name, known)
        return cls(t_end, **{name: value for name, value in settings.items() if value is not None})


def parameter_values(system: System, given: Mapping[str, float]) -> dict[Symbol, float]:
    for name in given.keys() - system.parameters.keys():
        raise unknown_name(f"Diagram {system.name!r}", "parameter", name, system.parameters)
    return {
        p: finite_number(given[name], f"Parameter {name!r}") if name in given else p.nominal
        for name, p in system.parameters.items()
    }


def initial_values(
    system: System, x0: Mapping[str, Any], parameters: Mapping[Symbol, float]
) -> dict[Symbol, float]:
    """Every state at t = 0, and what each held signal shows before its first tick."""
    values = {}
    for state in system.states:
        try:
            initial = state.initial
            values[state.symbol] = (
                _number(initial) if initial.is_Number else evaluate(initial, parameters)
            )
        except ARITHMETIC_ERRORS as error:
            raise InputError(
                f"The initial value of {system.names[state.symbol]} cannot be computed ({error})."
                " Check the parameters' values."
            ) from None
    held = {s: equation for s, equation in system.equations.items() if equation.clock}
    late = {s: equation for s, equation in held.items() if equation.clock and equation.clock.offset}
    groups: dict[str, tuple[Symbol, ...]] = (
        {system.names[symbol]: (symbol,) for symbol in (*values, *late)} if x0 else {}
    )
    groups.update(system.state_groups)
    for name, given in x0.items():
        if name not in groups:
            if _is_design_state(system, name):
                continue
            raise unknown_name(f"Diagram {system.name!r}", "state", name, system.state_groups)
        start = [given] if _is_plain(given) else np.ravel(given).tolist()
        symbols = groups[name]
        if len(start) != len(symbols):
            raise InputError(f"x0[{name!r}] has {len(start)} value(s). Give {len(symbols)}.")
        values.update(zip(symbols, start, strict=True))
    calls = system.calls(parameters) if late else []
    owners = {state.symbol: state.block for state in system.states} if late else {}
    owners.update({symbol: equation.block for symbol, equation in late.items()})
    for symbol, equation in held.items():
        if symbol in late and symbol not in values:
            # Nothing has been sampled yet, so what comes from other blocks reads 0.
            reads = {
                s: parameters.get(s, values.get(s, 0.0) if owners.get(s) == equation.block else 0.0)
                for s in ordered_symbols(equation.expr)
            }
            with contextlib.suppress(*ARITHMETIC_ERRORS):
                values[symbol] = evaluate(equation.expr, reads, calls)
        values.setdefault(symbol, 0.0)
    return values


def _is_design_state(system: System, name: str) -> bool:
    """Whether trim() could have given `name`: design models run only beside a governor."""
    block = system.blocks.get(str(name).rpartition(".model.")[0])
    return system.governor is None and block is not None and block.design_model() is not None
