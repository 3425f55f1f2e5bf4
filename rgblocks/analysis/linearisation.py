"""Trim and linearisation of any diagram, with sampled and continuous blocks mixed.

Design models stand in for their blocks, a governor passes r through, and disturbances rest at
their centre.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from rgblocks.analysis.derivatives import Dual, differentiate
from rgblocks.analysis.linear_model import LinearModel
from rgblocks.compiler.extraction import common_period, source_outputs
from rgblocks.compiler.hybrid import Hybrid, one_period
from rgblocks.compiler.substitution import DesignView, motion
from rgblocks.errors import ExtractionError, InputError, unknown_name
from rgblocks.modeling.diagram import Diagram
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.operations import TIME, Expr, Symbol
from rgblocks.modeling.uncertain import as_array
from rgblocks.sets.polynomials import Array
from rgblocks.sets.spread import Spread
from rgblocks.simulation.scenario import initial_values, parameter_values


@dataclass(frozen=True)
class OperatingPoint:
    """States `x` and inputs `u` by name. `x` can be given to simulate() as x0."""

    x: dict[str, float]
    u: dict[str, float]


class Operation:
    """A diagram with some signals cut loose as inputs, at a point that can be moved."""

    def __init__(
        self,
        diagram: Diagram,
        inputs: Sequence[str] | None,
        x0: Mapping[str, object],
        u0: Mapping[str, object],
        parameters: Mapping[str, float],
    ) -> None:
        self.system = system = flatten(diagram, design_models=True)
        if system.governor is not None:
            for v, r in zip(system.governor.v, system.governor.r, strict=True):
                system.equations[v] = dataclasses.replace(system.equations[v], expr=r)
        self.inputs = source_outputs(system) if inputs is None else self.symbols(inputs)
        replaced = {claim.block for claim in system.stand_ins}
        self.view = DesignView(system, self.inputs, common_period(system, replaced))
        self.states = [state for state in self.view.states.values() if state.block not in replaced]
        self._replaced = replaced
        numbers = parameter_values(system, parameters)
        self._calls = system.calls(numbers)
        start = {name: as_array(value, f"x0[{name!r}]") for name, value in x0.items()}
        self.values = {TIME: 0.0, **numbers, **initial_values(system, start, numbers)}
        for noise in self.view.noises:
            self.values.update(zip(noise.symbols, noise.bounds.centre, strict=True))
        for delay in system.delays:
            self.values[delay.symbol] = evaluate(delay.before, numbers)
        given = self.assigned(u0, "u0")
        for symbol in given.keys() - set(self.inputs):
            raise InputError(f"u0 sets {system.names[symbol]}, which is not in inputs=. Add it.")
        needed = system.needed_by(self.inputs, through_holds=True)
        for symbol, equation in system.equations.items():
            if symbol in needed:
                value = given.get(symbol)
                self.values[symbol] = (
                    evaluate(equation.expr, self.values, self._calls) if value is None else value
                )

    def symbols(self, names: Sequence[str] | str) -> list[Symbol]:
        """The scalars behind signal names such as "plant.y" or "plant.y[0]"."""
        groups = {**self.system.input_signals, **self.system.signals}
        for name, group in list(groups.items()):
            groups.update({f"{name}[{i}]": (symbol,) for i, symbol in enumerate(group)})
        listed = [names] if isinstance(names, str) else names
        for name in set(listed) - groups.keys():
            raise unknown_name(f"Diagram {self.system.name!r}", "signal", name, self.system.signals)
        return [symbol for name in listed for symbol in groups[name]]

    def assigned(self, values: Mapping[str, object], what: str) -> dict[Symbol, float]:
        found: dict[Symbol, float] = {}
        for name, value in values.items():
            symbols, numbers = self.symbols(name), as_array(value, f"{what}[{name!r}]", 1).tolist()
            if len(numbers) != len(symbols):
                raise InputError(
                    f"{what}[{name!r}] has {len(numbers)} value(s). Give {len(symbols)}."
                )
            found.update(zip(symbols, numbers, strict=True))
        return found

    def _expand(self, slots: Sequence[Symbol], wanted: Sequence[Expr]) -> list[Dual]:
        """Values and gradients by the slots. A held signal that is not a slot follows its input."""
        eye, zero = np.eye(len(slots)), np.zeros(len(slots))
        rows = dict(zip(slots, eye, strict=True))
        known = {symbol: (value, rows.get(symbol, zero)) for symbol, value in self.values.items()}
        needed = self.view.reads(wanted, through_states=False)
        for delay in self.system.delays:
            if delay.symbol in needed:
                raise ExtractionError(
                    f"Block {delay.block!r} has a delay. Give it a design_model()."
                )
        try:
            for symbol, equation in self.view.equations.items():
                if symbol in needed:
                    value, gradient = differentiate(equation.expr, known, self._calls)
                    known[symbol] = (value, rows.get(symbol, gradient + zero))
            return [
                (v, g + zero) for v, g in (differentiate(e, known, self._calls) for e in wanted)
            ]
        except (ArithmeticError, ValueError) as error:
            raise ExtractionError(
                f"The equations of {self.system.name!r} have no derivative at this point ({error})."
                " Choose another x0."
            ) from None

    def trim(self, targets: Mapping[str, object]) -> OperatingPoint:
        """Move the states, and the inputs too if there are targets, to a steady state."""
        goals = self.assigned(targets, "targets")
        unknowns = [state.symbol for state in self.states] + (self.inputs if goals else [])
        wanted = [motion(s) - s.symbol if s.sampled else motion(s) for s in self.states] + list(
            goals
        )
        wished = np.array([0.0] * len(self.states) + list(goals.values()))

        def expansion(point: Array) -> tuple[Array, Array]:
            self.values.update(zip(unknowns, point.tolist(), strict=True))
            duals = self._expand(unknowns, wanted)
            return np.array([v for v, _ in duals]) - wished, np.array([g for _, g in duals])

        point = np.array([self.values[symbol] for symbol in unknowns])
        if len(point):
            # Each equation is weighed by its own gradient, so that units do not matter.
            slopes = np.abs(expansion(point)[1])
            columns = 1 / np.where(slopes.any(axis=0), slopes.max(axis=0), 1.0)
            weights = 1 / np.where(slopes.any(axis=1), (slopes * columns).max(axis=1), 1.0)
            start = weights * expansion(point)[0]
            point = (
                least_squares(
                    lambda p: weights * expansion(p)[0],
                    point,
                    lambda p: weights[:, None] * expansion(p)[1],
                    x_scale="jac",
                    ftol=1e-15,
                    xtol=1e-15,
                    gtol=None,
                ).x
                if start.any()
                else point
            )
            residual, gradient = expansion(point)
            size = np.abs(gradient) @ np.abs(point) + np.abs(wished) + np.abs(start).max() / weights
            for i in np.flatnonzero(np.abs(residual) > 1e-9 * size):
                name = self.system.names[[*(s.symbol for s in self.states), *goals][i]]
                raise ExtractionError(
                    f"No steady state was found: the equation of {name} is still off by"
                    f" {residual[i]:.4g}. Give a nearer x0, other targets, or more inputs to move."
                )
        names = self.system.names
        x = {names[state.symbol]: self.values[state.symbol] for state in self.states}
        return OperatingPoint(x, {names[symbol]: self.values[symbol] for symbol in self.inputs})

    def linearise(self, outputs: Sequence[str] | None) -> LinearModel:
        view, names = self.view, self.system.names
        held = {
            s: e for s, e in view.equations.items() if e.clock and e.block not in self._replaced
        }
        kept = [state.symbol for state in self.states]
        kept += [symbol for symbol, e in held.items() if e.clock and e.clock.offset]
        given = [*kept, *self.inputs]
        slots = [*given, *(symbol for symbol in held if symbol not in kept)]
        shown = kept if outputs is None else self.symbols(outputs)
        wanted = [*map(motion, self.states), *(e.expr for e in held.values()), *shown]
        rows = iter(gradient for _, gradient in self._expand(slots, wanted))
        place = {symbol: i for i, symbol in enumerate(slots)}
        flow, updates = np.zeros((len(slots), len(slots))), []
        for state in self.states:
            if state.sampled and state.clock:
                updates.append((state.clock, place[state.symbol], next(rows)))
            else:
                flow[place[state.symbol]] = next(rows)
        samples = [(e.clock, place[s], next(rows)) for s, e in held.items() if e.clock]
        readout, final = np.array(list(rows)).reshape(len(shown), len(slots)), flow
        if view.period is not None and slots:
            hybrid = Hybrid(
                flow, samples, updates, list(range(len(given))), Spread.none(len(slots))
            )
            final = one_period(hybrid, view.period)[1]
            if outputs is not None:
                readout = readout @ hybrid.tick(0 * view.period)[0]
        x, u = slice(len(kept)), slice(len(kept), len(given))
        labels = (
            [names[s].replace(" (held)", "") for s in group] for group in (kept, self.inputs, shown)
        )
        dt = None if view.period is None else float(view.period)
        return LinearModel(final[x, x], final[x, u], readout[:, x], readout[:, u], dt, *labels)
