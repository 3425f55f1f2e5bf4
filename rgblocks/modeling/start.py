"""The values that a system starts from."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgblocks.errors import InputError, unknown_name
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import Symbol, ordered_symbols
from rgblocks.modeling.system import SCALED, System
from rgblocks.modeling.uncertain import finite_number

_number = functools.lru_cache(maxsize=4096)(float)  # SymPy's own conversion is slow


def parameter_values(system: System, given: Mapping[str, float]) -> dict[Symbol, float]:
    for name in given.keys() - system.parameters.keys():
        raise unknown_name(f"Diagram {system.name!r}", "parameter", name, system.parameters)
    return {
        p: finite_number(given[name], f"Parameter {name!r}") if name in given else p.nominal
        for name, p in system.parameters.items()
    }


def initial_values(
    system: System, x0: Mapping[str, ArrayLike], parameters: Mapping[Symbol, float]
) -> dict[Symbol, float]:
    """Every state at t = 0, and what each held signal shows before its first tick."""
    values = {}
    for state in system.states:
        try:
            initial = state.initial
            values[state.symbol] = (
                _number(initial) if initial.is_Number else evaluate(initial, parameters)
            )
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"The initial value of {system.names[state.symbol]} cannot be computed ({error})."
                " Check the parameters' values."
            ) from None
    # Until its first draw, which an offset puts off, a disturbance is within its bounds too.
    for noise in system.noises:
        values.update(zip(noise.symbols, noise.bounds.centre.tolist(), strict=True))
    held = {s: equation for s, equation in system.equations.items() if equation.clock}
    late = {s: equation for s, equation in held.items() if equation.clock and equation.clock.offset}
    groups: dict[str, tuple[Symbol, ...]] = (
        {system.names[symbol]: (symbol,) for symbol in (*(s.symbol for s in system.states), *late)}
        if x0
        else {}
    )
    groups.update(system.state_groups)
    if system.scales:
        groups.update({name.replace(SCALED, ""): group for name, group in groups.items()})
    for name, given in x0.items():
        if name not in groups:
            if _is_design_state(system, name):
                continue
            raise unknown_name(f"Diagram {system.name!r}", "state", name, system.state_groups)
        start = [given] if isinstance(given, float) else np.array(given, float).ravel().tolist()
        symbols = groups[name]
        if len(start) != len(symbols):
            raise InputError(f"x0[{name!r}] has {len(start)} value(s). Give {len(symbols)}.")
        for symbol, value in zip(symbols, start, strict=True):
            scale = None if SCALED in name else system.scales.get(symbol)
            values[symbol] = value if scale is None else value * evaluate(scale, parameters)
    calls = system.calls(parameters) if late else []
    owners = {state.symbol: state.block for state in system.states} if late else {}
    owners.update({symbol: noise.block for noise in system.noises for symbol in noise.symbols})
    owners.update({symbol: equation.block for symbol, equation in late.items()})
    for symbol, equation in held.items():
        if symbol in late and symbol not in values:
            # Nothing has been sampled yet, so what comes from other blocks reads 0.
            reads = {
                s: parameters.get(s, values.get(s, 0.0) if owners.get(s) == equation.block else 0.0)
                for s in ordered_symbols(equation.expr)
            }
            with contextlib.suppress(ArithmeticError, ValueError):
                values[symbol] = evaluate(equation.expr, reads, calls)
        values.setdefault(symbol, 0.0)
    return values


def _is_design_state(system: System, name: str) -> bool:
    """Whether trim() could have given `name`: design models run only beside a governor."""
    block = system.blocks.get(str(name).rpartition(".model.")[0])
    return system.governor is None and block is not None and block.design_model() is not None


def initial_state(system: System, symbols: Sequence[Symbol]) -> NDArray[np.float64]:
    """These states at t = 0, for nominal parameters."""
    start = initial_values(system, {}, parameter_values(system, {}))
    return np.array([start[symbol] for symbol in symbols])
