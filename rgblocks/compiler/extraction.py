"""From a flat system to its linear loop and polynomial limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rgblocks.compiler.algebra import (
    Poly,
    Variable,
    multiplied_out,
    single,
    split,
    text,
    total,
    variables_in,
)
from rgblocks.compiler.assembly import LinearEquations, assemble
from rgblocks.compiler.centring import centred
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.residuals import Bounder, Range, StaticRanges
from rgblocks.compiler.substitution import DesignView, Substitution, motion
from rgblocks.errors import ExtractionError, RgblocksError
from rgblocks.governors import Prediction
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Expr, Symbol
from rgblocks.modeling.governed_loop import loop_clocks
from rgblocks.modeling.system import System
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.problem import require_stable


def governed_loop(system: System, every_tick: bool = False) -> Loop:
    """The loop from the governor's v to the constraints, sampled at the governor's period.

    With `every_tick`, a tick that changes nothing, as of a faster hold on v, is a sample too.
    """
    governor = system.governor
    assert governor is not None
    view = DesignView(system, governor.v, governor.clock.period)
    needed = view.reads(constraint.expr for constraint in system.constraints)
    clocks = (view.equations[s].clock for s in needed if every_tick and s in view.equations)
    watched = frozenset(clock for clock in clocks if clock)
    loop = _Extractor(view, needed).governed(watched)
    whole = needed | view.reads(
        s for s, state in view.states.items() if state.block in governor.loop
    )
    if whole == needed:
        return loop
    # States that no constraint depends on are listed too, unless they would spoil the loop.
    try:
        wider = _Extractor(view, whole).governed(watched)
        require_stable(wider.A, wider.states, "")
    except RgblocksError:
        return loop
    return wider if len(wider.residuals) == len(loop.residuals) else loop


def open_loop(system: System) -> Loop:
    """A diagram without a governor, from the outputs of its sources. It must be exactly linear."""
    inputs = source_outputs(system)
    replaced = system.replaced_blocks
    view = DesignView(system, inputs, common_period(system, replaced))
    needed = view.reads(s for s, state in view.states.items() if state.block not in replaced)
    return _Extractor(view, needed).exact()


def source_outputs(system: System) -> list[Symbol]:
    """The outputs of the blocks that have no inputs, states or disturbances."""
    others = {name.rpartition(".")[0] for name in system.input_signals}
    others |= {item.block for item in (*system.states, *system.noises)}  # type: ignore[attr-defined]
    sources = {name for name, block in system.blocks.items() if not block.inputs} - others
    return [
        symbol
        for group in system.signals.values()
        for symbol in group
        if symbol in system.equations and system.equations[symbol].block in sources
    ]


def common_period(system: System, ignored: set[str]) -> Fraction | None:
    """The shortest time after which all clocks repeat."""
    blocks = {equation.block for equation in system.equations.values()} - ignored
    periods = [clock.period for clock in loop_clocks(system, blocks).values()]
    if not periods:
        return None
    numerators, denominators = zip(*(p.as_integer_ratio() for p in periods), strict=True)
    return Fraction(math.lcm(*numerators), math.gcd(*denominators))


def _cancelled(poly: Poly) -> Poly:
    """`poly` with its forms multiplied out, if more cancels that way."""
    rest = split(poly)[1]
    # A lone term has nothing to cancel against, and expanding it can be costly.
    if len(rest) < 2 or sum(map(_expanded_size, rest)) > 200_000:
        return poly
    plain = multiplied_out(poly)
    return plain if len(split(plain)[1]) < len(rest) else poly


def _expanded_size(term: Sequence[tuple[Variable, int]]) -> int:
    return math.prod(math.comb(len(v.data) + p, p) for v, p in term if v.kind == "form")


class _Extractor:
    def __init__(self, view: DesignView, needed: set[Symbol]) -> None:
        self.view, self.system = view, view.system
        self.work = work = Substitution(view, needed)
        states = [state for symbol, state in view.states.items() if symbol in needed]
        self.motions = {state.symbol: _cancelled(work.motion(state)) for state in states}
        self.motions.update({symbol: _cancelled(poly) for symbol, poly in work.late.items()})
        self.limits: dict[str, Poly] = {}

    def exact(self) -> Loop:
        for symbol, poly in self.motions.items():
            if rest := split(poly)[1]:
                place, blocks = self._origin(symbol)
                raise ExtractionError(
                    f"The term {text(rest)} in {place} does not cancel, so the diagram has no exact"
                    f" A and B. It comes from {', '.join(blocks)}. Use linearize() for a local"
                    " model."
                )
        return assemble(
            self.work, LinearEquations({s: split(p)[0] for s, p in self.motions.items()})
        )

    def governed(self, watched: frozenset[Clock]) -> Loop:
        work, constraints = self.work, self.system.constraints
        self.limits = {c.name: work.poly(c.expr) for c in constraints}
        nominal = {name: split(self._centred(poly)) for name, poly in self.limits.items()}
        static = StaticRanges(
            work,
            [
                (nominal[c.name][0], c.lower, c.upper)
                for c in constraints
                if _linear(nominal[c.name][1])
            ],
        )
        bounder = Bounder(work, static, self._range_without_residuals)
        equations = LinearEquations({}, watched=watched)
        for symbol, poly in self.motions.items():
            linear, rest = split(poly)
            covered = bounder.linearised(rest, *self._origin(symbol)) if rest else {}
            equations.motions[symbol] = total([linear, covered])
        for constraint in constraints:
            poly = self._polynomial(constraint.name, constraint.expr, bounder)
            always = constraint.saturation is not None
            equations.limits.append(
                (constraint.name, poly, constraint.lower, constraint.upper, always)
            )
        for variable, (low, high) in bounder.regions.items():
            name = f"range of {text(single(variable))}"
            equations.limits.append((name, single(variable), low, high, True))
        equations.noises, equations.residuals = bounder.noises, bounder.residuals
        return assemble(work, equations)

    def _polynomial(self, name: str, expr: Expr, bounder: Bounder) -> Poly:
        """A constraint as a polynomial in signals and thetas; other terms are bounded."""
        kept: Poly = {}
        other: Poly = {}
        for term, pair in self.limits[name].items():
            (kept if self._is_polynomial({term: pair}) else other)[term] = pair
        if not other:
            return self._centred(kept)
        blocks = self.view.irregular_blocks(expr, f"constraint {name!r}")
        covered = bounder.linearised(other, f"constraint {name!r}", blocks)
        return total([self._centred(kept), covered])

    def _centred(self, poly: Poly) -> Poly:
        return centred(self.work.algebra, poly)

    def _is_polynomial(self, poly: Poly) -> bool:
        return all(v.kind not in ("function", "free") for v in variables_in(self._centred(poly)))

    def _origin(self, symbol: Symbol) -> tuple[str, list[str]]:
        view = self.view
        if symbol in view.states:
            expr, block = motion(view.states[symbol]), view.states[symbol].block
        else:
            expr, block = view.equations[symbol].expr, view.equations[symbol].block
        blocks = view.irregular_blocks(expr, block) or [block]
        return f"the equation of {self.system.names[symbol]}", blocks

    def _range_without_residuals(self, variable: Variable) -> Range:
        """How far a signal can go in the admissible set of the loop's linear part."""
        work = self.work
        equations = LinearEquations(
            {s: split(self._centred(p))[0] for s, p in self.motions.items()}
        )
        for constraint in self.system.constraints:
            if self._is_polynomial(poly := self.limits[constraint.name]):
                limit = (
                    constraint.name,
                    self._centred(poly),
                    constraint.lower,
                    constraint.upper,
                    False,
                )
                equations.limits.append(limit)
        equations.limits.append(("", single(variable), -math.inf, math.inf, False))
        try:
            loop = assemble(work, equations)
            require_stable(loop.A, loop.states, "")
            problem = ErrorCoordinates(
                loop, Prediction.decaying(len(loop.inputs), 1.0), 1e-3
            ).problem()
            enclosure = Enclosure(problem)
            enclosure.relax_curved_limits()
            ranges = np.array([enclosure.extent(view[0]) for view in problem.limits[-1].maps])
            low, high = float(ranges.min()), float(ranges.max())
        except RgblocksError:
            return -math.inf, math.inf
        return (
            (low, high) if np.isfinite([low, high]).all() and low < high else (-math.inf, math.inf)
        )


def _linear(rest: Poly) -> bool:
    """Whether nothing is left of `rest` at the middle of the parameters' ranges."""
    return all(any(v.kind == "theta" for v, _ in term) for term in rest)
