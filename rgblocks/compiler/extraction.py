"""From a flat system to its linear loop and polynomial limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy

from rgblocks.compiler.algebra import (
    Poly,
    Variable,
    as_number,
    brief,
    multiplied_out,
    parameters_in,
    single,
    split,
    split_uncertain,
    text,
    total,
    variables_in,
)
from rgblocks.compiler.assembly import LinearEquations, PolynomialLimit, assemble
from rgblocks.compiler.centring import centred
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.intervals import enclose
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.residuals import Bounder, Range, StaticRanges
from rgblocks.compiler.substitution import DesignView, Substitution, motion
from rgblocks.errors import ExtractionError, RgblocksError
from rgblocks.governors import Prediction
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Expr, Symbol
from rgblocks.modeling.governed_loop import loop_clocks, sampling_clocks
from rgblocks.modeling.interval_arithmetic import EVERYTHING, undefined
from rgblocks.modeling.system import System
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.problem import require_stable


def governed_loop(system: System, every_tick: bool = False, constants: bool = False) -> LayeredLoop:
    """The loop from the governor's v to the constraints, sampled at the governor's period.

    With `every_tick`, a tick that changes nothing, as of a faster hold on v, is a sample too.
    With `constants`, parameters in linear terms stay in layers; otherwise they are residuals.
    """
    governor = system.governor
    assert governor is not None
    view = DesignView(system, governor.v, governor.clock.period)
    needed = view.reads(constraint.expr for constraint in system.constraints)
    clocks = [view.equations[s].clock for s in needed if s in view.equations]
    clocks += sampling_clocks(system) if system.reading.strict else []
    watched = frozenset(clock for clock in clocks if clock) if every_tick else None
    loop = _Extractor(view, needed).governed(watched, constants)
    whole = needed | view.reads(
        s for s, state in view.states.items() if state.block in governor.loop
    )
    if whole == needed:
        return loop
    # States that no constraint depends on are listed too, unless they would spoil the loop.
    try:
        wider = _Extractor(view, whole).governed(watched, constants)
        require_stable(wider.calm.A, wider.states, "")
    except RgblocksError:
        return loop
    return wider if len(wider.residuals) == len(loop.residuals) else loop


def has_uncertain_dynamics(system: System) -> bool:
    """Whether a parameter multiplies a signal, or adds to one, in the motion of a limited state."""
    governor = system.governor
    if governor is None or not system.parameters:
        return False
    view = DesignView(system, governor.v, governor.clock.period)
    needed = view.reads(constraint.expr for constraint in system.constraints)
    return bool(_Extractor(view, needed).dynamic_parameters())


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
        self.limits: list[PolynomialLimit] = []

    def exact(self) -> Loop:
        for symbol, poly in self.motions.items():
            if rest := split(poly)[1]:
                place, blocks = self._origin(symbol)
                raise ExtractionError(
                    f"The term {brief(rest)} in {place} does not cancel, so the diagram has no"
                    f" exact A and B. It comes from {', '.join(blocks)}. Use linearize() for a"
                    " local model."
                )
        return assemble(
            self.work, LinearEquations({s: split(p)[0] for s, p in self.motions.items()})
        ).at({})

    def dynamic_parameters(self) -> set[Variable]:
        return {
            v for poly in self.motions.values() for v in parameters_in(split_uncertain(poly)[0])
        }

    def governed(self, watched: frozenset[Clock] | None, constants: bool) -> LayeredLoop:
        """`watched` are the clocks at whose ticks the limits hold; None if they always do."""
        work, constraints = self.work, self.system.constraints
        self.limits = [
            PolynomialLimit(c.name, work.constraint(c), c.lower, c.upper, c.saturation is not None)
            for c in constraints
        ]
        bounder, unproved = self._with_domains(always=watched is None)
        equations = LinearEquations({}, watched=watched or frozenset())
        layered = self.dynamic_parameters() if constants else set()
        for symbol, poly in self.motions.items():
            linear, rest = split_uncertain(poly, layered)
            covered = bounder.linearised(rest, *self._origin(symbol)) if rest else {}
            equations.motions[symbol] = total([linear, covered])
        for limit, constraint in zip(self.limits, constraints, strict=False):
            linear, rest = split_uncertain(limit.poly, layered) if layered else ({}, limit.poly)
            poly = self._polynomial(limit._replace(poly=rest), constraint.expr, bounder)
            equations.limits.append(limit._replace(poly=total([linear, poly])))
        for domain in self.limits[len(constraints) :]:
            equations.limits.append(domain._replace(poly=self._centred(domain.poly)))
        for function in unproved:
            bounder.keep_defined(function, work.evaluated[function])
        for variable, (low, high) in bounder.regions.items():
            name = f"range of {text(single(variable))}"
            equations.limits.append(PolynomialLimit(name, single(variable), low, high, always=True))
        equations.noises, equations.residuals = bounder.noises, bounder.residuals
        return assemble(work, equations)

    def _bounder(self) -> Bounder:
        known = []
        for limit in self.limits:
            linear, rest = split(self._centred(limit.poly))
            if _linear(rest):
                known.append((linear, limit.lower, limit.upper))
        return Bounder(self.work, StaticRanges(self.work, known), self._range_without_residuals)

    def _with_domains(self, always: bool) -> tuple[Bounder, list[Variable]]:
        """Add a limit for each root or the like that the stated ones do not keep defined.

        Also gives the functions that still need a region. Terms that cancel count too, since the
        real loop computes them.
        """
        bounder, unproved = self._bounder(), []
        for function in self.work.evaluated if self.system.reading.strict else ():
            if not undefined(enclose(single(function), {})):
                continue
            if always and bounder.is_defined(function, statically=True):
                continue
            domain, argument = _closed_domain(function), function.data[0]
            if domain and self._is_polynomial(argument) and not bounder.is_defined(function):
                name = f"domain of {text(single(function))} in {self.work.evaluated[function]}"
                self.limits.append(PolynomialLimit(name, argument, *domain, always=True))
                bounder = self._bounder()
            else:
                unproved.append(function)
        return bounder, unproved

    def _polynomial(self, limit: PolynomialLimit, expr: Expr, bounder: Bounder) -> Poly:
        """A constraint as a polynomial in signals and thetas; other terms are bounded."""
        kept: Poly = {}
        other: Poly = {}
        for term, pair in limit.poly.items():
            (kept if self._is_polynomial({term: pair}) else other)[term] = pair
        if not other:
            return self._centred(kept)
        place = f"constraint {limit.name!r}"
        covered = bounder.linearised(other, place, self.view.irregular_blocks(expr, place))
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
        equations.limits = [
            limit._replace(poly=self._centred(limit.poly), always=False)
            for limit in self.limits
            if self._is_polynomial(limit.poly)
        ]
        equations.limits.append(PolynomialLimit("", single(variable), *EVERYTHING, always=False))
        try:
            loop = assemble(work, equations).at({})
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


def _closed_domain(function: Variable) -> Range | None:
    """The range of its first argument on which a function has a value, if it is closed."""
    operation = function.operation
    assert operation is not None
    if operation.symbolic is sympy.Pow:
        exponent = as_number(function.data[1])
        return (0.0, math.inf) if exponent is not None and exponent > 0 else None
    ends = [(end, end) for end in operation.domain if math.isfinite(end)]
    closed = ends and not undefined(*map(operation.enclose, ends))
    return operation.domain if closed else None
