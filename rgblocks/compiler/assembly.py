"""Turning the loop's linear equations into matrices."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rgblocks.compiler.algebra import (
    Poly,
    Variable,
    multiplied_out,
    parted,
    single,
    split_uncertain,
    variables_in,
)
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import LoopLimit
from rgblocks.compiler.residuals import Residual
from rgblocks.compiler.substitution import Substitution
from rgblocks.errors import ExtractionError
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Symbol
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array


class PolynomialLimit(NamedTuple):
    """lower <= poly <= upper. With `always`, between samples whatever the governor's setting."""

    name: str
    poly: Poly
    lower: float
    upper: float
    always: bool


@dataclass
class LinearEquations:
    """Linear `motions` by state, and the limits on them."""

    motions: dict[Symbol, Poly]
    limits: list[PolynomialLimit] = field(default_factory=list)
    noises: list[tuple[str, Variable, Bounds]] = field(default_factory=list)
    residuals: list[Residual] = field(default_factory=list)
    watched: frozenset[Clock] = frozenset()


def assemble(work: Substitution, equations: LinearEquations) -> LayeredLoop:
    view = work.view
    states = [work.signal(symbol) for symbol in equations.motions]
    inputs = [work.signal(symbol) for symbol in view.inputs]
    used = _signals_used(work, [*equations.motions.values(), *(k.poly for k in equations.limits)])
    sources = [(n.name, [work.signal(s) for s in n.symbols], n.bounds) for n in view.noises]
    sources = [source for source in sources if used & {*source[1]}]
    sources += [(name, [variable], bounds) for name, variable, bounds in equations.noises]
    given = [*states, *inputs, *(variable for _, group, _ in sources for variable in group)]
    copies = [copy for copy in work.copies if copy in used]
    slots = {variable: i for i, variable in enumerate([*given, *copies], start=1)}
    size = len(slots) + 1

    polys = [*equations.motions.values(), *(limit.poly for limit in equations.limits)]
    uncertain = (parted(term)[0] for poly in polys for term in split_uncertain(poly)[0])
    layers = {factors: i for i, factors in enumerate(dict.fromkeys([(), *uncertain]))}

    def row(linear: Poly) -> Array:
        found = np.zeros((len(layers), size))
        for term, (value, _) in multiplied_out(linear).items():
            factors, signal = parted(term)
            found[layers[factors], slots[signal[0][0]] if signal else 0] = value
        return found

    flow, updates, late = np.zeros((len(layers), size, size)), [], {}
    for symbol, poly in equations.motions.items():
        slot = slots[work.signal(symbol)]
        state = view.states.get(symbol)
        clock = state.clock if state else view.equations[symbol].clock
        if clock is None or (state and not state.sampled):
            flow[:, slot] = row(poly)
        elif state is None:
            late[work.signal(symbol)] = (clock, slot, row(poly))
        else:
            updates.append((clock, slot, row(poly)))
    # Variables were made in dependency order, which is the order in which to sample them.
    held = {c: (work.copies[c].clock, slots[c], row(single(work.copies[c].source))) for c in copies}
    samples = [step for _, step in sorted((held | late).items(), key=lambda item: item[0].index)]
    noise = DisturbanceSet.none(size)
    if view.system.governor is not None:
        for name, group, bounds in sources:
            noise += spread_of(name, bounds).through(np.eye(size)[:, [slots[v] for v in group]])

    def limit(name: str, poly: Poly, lower: float, upper: float, always: bool) -> LoopLimit:
        linear, rest = split_uncertain(poly)
        order = sorted(variables_in(rest), key=lambda variable: variable.kind == "theta")
        place = {variable: i for i, variable in enumerate(order, start=1)}
        outputs = [linear, *(single(v) for v in order if v.kind != "theta")]
        curved = {
            tuple(sorted(place[v] for v, power in term for _ in range(power))): value
            for term, (value, _) in rest.items()
        }
        return LoopLimit(
            name, np.stack([row(p) for p in outputs], axis=1), curved, lower, upper, always
        )

    return LayeredLoop(
        states=[variable.label for variable in states],
        symbols=list(equations.motions),
        inputs=[variable.label for variable in inputs],
        disturbances=[(name, bounds) for name, _, bounds in sources],
        period=view.period,
        factors=[{factors: (1.0, 1.0)} for factors in layers],
        flow=flow,
        samples=samples,
        updates=updates,
        noise=noise,
        limits=[limit(*parts) for parts in equations.limits],
        residuals=equations.residuals,
        watched=equations.watched,
    )


def _signals_used(work: Substitution, polys: list[Poly]) -> set[Variable]:
    used: set[Variable] = set()
    pending = [variable for poly in polys for variable in variables_in(poly)]
    while pending:
        variable = pending.pop()
        if variable not in used:
            used.add(variable)
            if variable.kind == "form":
                pending += variables_in(variable.data)
            elif variable in work.copies:
                pending.append(work.copies[variable].source)
    return used


def spread_of(name: str, bounds: Bounds) -> DisturbanceSet:
    if bounds.std is not None:
        raise ExtractionError(
            f"The noise {name!r} is Gaussian, so it has no bound and nothing can be guaranteed."
            " Inside a governed loop, use blocks.Disturbance(lower, upper)."
        )
    if bounds.vertices is None:
        return DisturbanceSet(np.diag((bounds.upper - bounds.lower) / 2))
    return DisturbanceSet(np.zeros((bounds.width, 0)), ((bounds.vertices - bounds.centre).T[None],))
