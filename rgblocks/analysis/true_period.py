"""One period of the governed loop's true equations, from any state and under a held v.

Nothing of extraction is used: only design models stand in for their blocks, as is assumed.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from rgblocks.analysis.metering import metered
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Expr, Parameter, Symbol
from rgblocks.modeling.governed_loop import sampling_clocks
from rgblocks.modeling.ordering import in_dependency_order
from rgblocks.modeling.start import initial_values, parameter_values
from rgblocks.modeling.system import Constraint, Equation, System
from rgblocks.sets.polynomials import Array
from rgblocks.simulation.executor import Simulator
from rgblocks.simulation.run import RunRecord
from rgblocks.simulation.scenario import Scenario

# Rows are logged at these many equal parts of the period. Few clocks tick at sevenths.
PARTS = 7


@dataclass(frozen=True, eq=False)
class PeriodEnd:
    """`x` at the period's end. `values` has a column for each constraint, a row a part.

    `at_samples` is the least and the greatest of each at the ticks that count as samples.
    """

    x: Array
    values: Array
    at_samples: Array


class TruePeriod:
    """v, each disturbance and the time at the start are made constants that a run can set."""

    def __init__(self, system: System, states: Sequence[Symbol], calm: bool) -> None:
        """If `calm`, the disturbances stay at their centre."""
        governor, self._calm = system.governor, calm
        watched = [constraint.expr for constraint in system.constraints]
        assert governor is not None
        self._states, self._period = states, float(governor.clock.period)
        self._own = {f"parameter {name}": p for name, p in system.parameters.items()}
        self._knobs = dict(self._own)
        self._drawn: list[tuple[list[Parameter], Bounds]] = []
        self._v, (self._start,) = self._new_knobs(len(governor.v)), self._new_knobs(1)

        equations = dict(system.equations)
        equations.update(
            {v: Equation(k, governor.name) for v, k in zip(governor.v, self._v, strict=True)}
        )
        for claim in system.surrogates:
            (error,) = self._draw(Bounds.box(-claim.error, claim.error))
            equations[claim.actual] = Equation(claim.model + error, claim.block)
        constants = {TIME: TIME + self._start}
        for noise in system.noises:
            constants.update(zip(noise.symbols, self._draw(noise.bounds), strict=True))
        needed = dataclasses.replace(system, equations=equations).influencing(
            [*states, *watched], modelled=False
        )

        def fixed(expr: Expr | None) -> Expr | None:
            return None if expr is None else expr.xreplace(constants)

        kept = {
            s: dataclasses.replace(e, expr=e.expr.xreplace(constants))
            for s, e in equations.items()
            if s in needed
        }
        quiet = {equation.block for equation in kept.values()} | {s.block for s in system.states}
        for i, clock in enumerate(sampling_clocks(system)):
            kept[sympy.Symbol(f"tick{i}")] = Equation(sympy.S.Zero, "", clock)
        names = {symbol: symbol.name for symbol in (*needed, *kept)}
        self._system = System(
            system.name,
            blocks={},
            equations=in_dependency_order(kept, {**names, **system.names}),
            states=[
                dataclasses.replace(
                    s, derivative=fixed(s.derivative), update=fixed(s.update), latch=fixed(s.latch)
                )
                for s in system.states
                if s.symbol in needed
            ],
            delays=[delay for delay in system.delays if delay.symbol in needed],
            constraints=[
                Constraint(str(i), e.xreplace(constants), -1.0, 1.0) for i, e in enumerate(watched)
            ],
            untraced=system.untraced,
            parameters=self._knobs,
            signals={symbol.name: (symbol,) for symbol in states},
            names=names,
            bookkeeping=quiet,
        )
        self._simulator = Simulator(metered(self._system))

    def _new_knobs(self, count: int) -> list[Parameter]:
        names = [f"knob {len(self._knobs) + i}" for i in range(count)]
        self._knobs.update({name: Parameter(name, 0.0, -np.inf, np.inf) for name in names})
        return [self._knobs[name] for name in names]

    def _draw(self, bounds: Bounds) -> list[Parameter]:
        self._drawn.append((self._new_knobs(bounds.width), bounds))
        return self._drawn[-1][0]

    def scenario(
        self, x: Array, v: Array, atol: float, solver: str, generator: np.random.Generator
    ) -> Scenario:
        """From a random time, at random parameters, with every disturbance at an extreme."""
        values = dict(zip((knob.name for knob in self._v), v.tolist(), strict=True))
        values[self._start.name] = self._period * int(10 ** generator.uniform(-0.3, 3.5))
        for name, parameter in self._own.items():
            share = np.clip(generator.uniform(-0.6, 1.6), 0.0, 1.0)
            values[name] = parameter.lower + share * (parameter.upper - parameter.lower)
        for knobs, bounds in self._drawn:
            far = bounds.extreme(generator.standard_normal(bounds.width))
            drawn = far if np.isfinite(far).all() and not self._calm else bounds.centre
            values.update(zip((knob.name for knob in knobs), drawn.tolist(), strict=True))
        x0 = {symbol.name: value for symbol, value in zip(self._states, x.tolist(), strict=True)}
        return Scenario(
            self._period, x0, values, dt=self._period / PARTS, solver=solver, rtol=1e-10, atol=atol
        )

    def parameters(self, scenario: Scenario) -> dict[Parameter, float]:
        return {parameter: scenario.parameters[name] for name, parameter in self._own.items()}

    def run(self, scenario: Scenario) -> PeriodEnd:
        run: RunRecord = self._simulator.run(scenario, None)
        return PeriodEnd(
            np.array([run[symbol.name][-1] for symbol in self._states]),
            np.column_stack(list(run.constraint_values.values())),
            np.array([[c.sample_min, c.sample_max] for c in run.constraints.values()]).T,
        )

    def undefined_in(self, scenario: Scenario) -> str | None:
        """The block, if any, whose equations have no value at the scenario's start."""
        system = self._system
        parameters = parameter_values(system, scenario.parameters)
        values = {TIME: 0.0, **parameters, **initial_values(system, scenario.x0, parameters)}
        values.update({delay.symbol: evaluate(delay.before, parameters) for delay in system.delays})
        work: list[tuple[Symbol | None, str, Expr]] = [
            (symbol, equation.block, equation.expr) for symbol, equation in system.equations.items()
        ]
        work += [(None, state.block, rule) for state in system.states for rule in state.rules]
        calls = system.calls(parameters)
        for symbol, block, expr in work:
            try:
                value = evaluate(expr, values, calls)
            except ValueError:
                return block
            except ArithmeticError:
                return None
            if symbol is not None:
                values[symbol] = value
        return None
