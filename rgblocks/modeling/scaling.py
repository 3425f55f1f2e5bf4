"""Changing to states that can be measured, where a block's own are only a way to write it down.

The state of 1 / (m s + 50) is m y. Read as it is, each guess of m would give another y.
"""

from __future__ import annotations

import dataclasses

import sympy

from rgblocks.modeling.evaluation import enclosure, evaluate
from rgblocks.modeling.expressions import Expr, Parameter, Symbol, number
from rgblocks.modeling.system import HELD, SCALED, Equation, System
from rgblocks.modeling.tracing import Scalar


def state_scales(system: System) -> dict[str, Expr]:
    """By state, each declared factor that is usable, divided by its nominal value."""
    estimated = system.governor.block.estimate_bounds if system.governor else {}
    found = {}
    for name, block in system.blocks.items():
        for state, factor in block.state_scales.items():
            label = f"{name}.{state}"
            if (
                isinstance(factor, Scalar)
                and label in system.state_groups
                and label not in estimated
            ):
                parameters = factor.expr.atoms(Parameter)
                low, high = enclosure(factor.expr, {p: (p.lower, p.upper) for p in parameters})
                if parameters and parameters <= system.names.keys() and low * high > 0:
                    nominal = evaluate(factor.expr, {p: p.nominal for p in parameters})
                    found[label] = factor.expr / number(nominal)
    return found


def with_scaled_states(system: System) -> System:
    """The same system, in which the symbols of such states stand for factor * state."""
    by_label = state_scales(system)
    scales = {s: factor for label, factor in by_label.items() for s in system.state_groups[label]}
    own = {symbol: symbol / factor for symbol, factor in scales.items()}

    def rule(symbol: Symbol, expr: Expr | None) -> Expr | None:
        if expr is None:
            return None
        # Term by term, so that the factor cancels where it can.
        terms = sympy.Add.make_args(expr.xreplace(own))
        scaled: Expr = sympy.Add(*(scales.get(symbol, 1) * term for term in terms))
        return scaled

    def rewritten(equations: dict[Symbol, Equation]) -> dict[Symbol, Equation]:
        return {s: dataclasses.replace(e, expr=e.expr.xreplace(own)) for s, e in equations.items()}

    scaled = dataclasses.replace(
        system,
        equations=rewritten(system.equations),
        as_wired=rewritten(system.as_wired),
        states=[
            dataclasses.replace(
                state,
                initial=state.initial * scales.get(state.symbol, 1),
                derivative=rule(state.symbol, state.derivative),
                update=rule(state.symbol, state.update),
                latch=rule(state.symbol, state.latch),
            )
            for state in system.states
        ],
        constraints=[dataclasses.replace(c, expr=c.expr.xreplace(own)) for c in system.constraints],
        scales=scales,
    )
    for label in by_label:
        _log_both(scaled, label)
    return scaled


def _log_both(system: System, label: str) -> None:
    """A run goes on logging the block's own state under its name, and the scaled one beside it."""
    group = system.state_groups[label + SCALED] = system.state_groups.pop(label)
    state = next(state for state in system.states if state.symbol == group[0])
    held, names = state.clock if state.sampled else None, system.names
    logged = system.tracer.symbols(("scaled", label), len(group), len(names))
    for symbol, copy in zip(group, logged, strict=True):
        names[copy] = names[symbol] + HELD
        names[symbol] = names[symbol].replace(label, label + SCALED, 1)
        expr = symbol if system.signals[label] != group else symbol / system.scales[symbol]
        system.equations[copy] = Equation(expr, state.block, held)
    if system.signals[label] == group:
        system.signals.update({label: logged, label + SCALED: group})
    else:
        system.signals[label + SCALED] = logged
