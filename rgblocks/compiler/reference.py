"""What the compiler knows of the governor's reference."""

from __future__ import annotations

import numpy as np

from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Symbol
from rgblocks.modeling.system import System
from rgblocks.sets.polynomials import Array


def initial_reference(system: System) -> Array:
    """r at t = 0 for nominal parameters; any state or disturbance that it reads counts as 0."""
    assert system.governor is not None
    needed = system.needed_by(system.governor.r, through_holds=True)
    parameters: dict[Symbol, float] = {
        parameter: parameter.nominal for parameter in system.parameters.values()
    }
    values = dict.fromkeys(needed, 0.0) | parameters | {TIME: 0.0}
    calls = system.calls(parameters)
    try:
        for symbol, equation in system.equations.items():
            if symbol in needed and symbol not in system.governor.v:
                values[symbol] = evaluate(equation.expr, values, calls)
    except (ArithmeticError, ValueError):
        return np.zeros(len(system.governor.r))
    return np.nan_to_num([values[symbol] for symbol in system.governor.r], posinf=0, neginf=0)


def fed_forward(system: System) -> list[str]:
    """The sources behind r that also reach a constraint without passing the governor."""
    assert system.governor is not None
    behind = system.influencing(system.governor.r)
    limited = system.influencing(constraint.expr for constraint in system.constraints)
    drawn = {noise.block for noise in system.noises}
    sources = {name for name, block in system.blocks.items() if not block.inputs} - drawn
    return [
        name
        for name, group in system.signals.items()
        if name.rpartition(".")[0] in sources and behind & limited & {*group}
    ]
