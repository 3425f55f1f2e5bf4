"""Trim and linearisation of any diagram, with sampled and continuous blocks mixed.

Design models stand in for their blocks, a governor passes r through, and disturbances rest at
their centre.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rgblocks.analysis.derivatives import Dual, differentiate
from rgblocks.analysis.linear_model import LinearModel
from rgblocks.analysis.steady_search import DomainError, SteadySearch
from rgblocks.compiler.extraction import common_period, source_outputs
from rgblocks.compiler.hybrid import Hybrid, one_period
from rgblocks.compiler.substitution import DesignView
from rgblocks.errors import ExtractionError, InputError, unknown_name
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Clip, Expr, Symbol
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.ordering import in_dependency_order
from rgblocks.modeling.signals import Signal
from rgblocks.modeling.start import initial_values, parameter_values
from rgblocks.modeling.system import Equation
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array
from rgblocks.simulation.scenario import start_values


@dataclass(frozen=True)
class OperatingPoint:
    """States `x` and inputs `u` by name. `x` can be given to simulate() as x0.

    `parameters` are the values that trim() was given.
    """

    x: dict[str, float]
    u: dict[str, float]
    parameters: dict[str, float] = dataclasses.field(default_factory=dict)


class OpenedDiagram:
    """A diagram with some signals cut loose as inputs, at a point that can be moved."""

    def __init__(
        self,
        diagram: BlockGraph,
        inputs: Sequence[str] | None,
        x0: Mapping[str, object],
        u0: Mapping[str, object],
        parameters: Mapping[str, float],
    ) -> None:
        for name, mapping in (("x0", x0), ("u0", u0), ("parameters", parameters)):
            if not isinstance(mapping, Mapping):
                raise InputError(f"{name} is {mapping!r}. Give a dict by name.")
        self.system = system = flatten(diagram, design_models=True)
        self._parameters = dict(parameters)
        sources = source_outputs(system)
        named = [(system.names[s], s) for s in sources] if inputs is None else self.named(inputs)
        self._input_names, self.inputs = [n for n, _ in named], [s for _, s in named]
        given = self.assigned(u0, "u0")
        for name, symbol in named:
            if symbol not in system.equations or self.inputs.count(symbol) > 1:
                raise InputError(
                    f"inputs= lists {name}, which is a state or is listed twice. Give each wire"
                    " once."
                )
        for symbol in given.keys() - {*self.inputs, *sources}:
            raise InputError(f"u0 sets {system.names[symbol]}, which is not in inputs=. Add it.")
        wired = dict(system.as_wired)
        if system.governor is not None:
            for v, r in zip(system.governor.v, system.governor.r, strict=True):
                wired[v] = dataclasses.replace(wired[v], expr=r)
        closed = in_dependency_order(wired, system.names)
        # Cut first and solve algebraic loops after, or a solved loop would bypass the cut.
        cut = list(dict.fromkeys([*self.inputs, *given]))
        system.equations = closed
        replaced = system.replaced_blocks
        period = common_period(system, replaced)
        remaining = {symbol: e for symbol, e in wired.items() if symbol not in cut}
        opened = dataclasses.replace(system, equations=in_dependency_order(remaining, system.names))
        self.view = DesignView(opened, cut, period)
        self.states = [
            state
            for state in system.states
            if state.block not in replaced and (state.derivative, state.update) != (None, None)
        ]
        numbers = parameter_values(system, parameters)
        self._calls = system.calls(numbers)
        start = {name: start_values(value, f"x0[{name!r}]") for name, value in x0.items()}
        self.values = {TIME: 0.0, **numbers, **initial_values(system, start, numbers)}
        for noise in self.view.noises:
            self.values.update(zip(noise.symbols, noise.bounds.centre.tolist(), strict=True))
        for delay in system.delays:
            self.values[delay.symbol] = evaluate(delay.before, numbers)
        self.values.update(given)
        needed = system.needed_by(set(self.inputs) - given.keys(), through_holds=True)
        for symbol, equation in closed.items():
            if symbol in needed and symbol not in given:
                with self._evaluating(equation.block):
                    self.values[symbol] = evaluate(equation.expr, self.values, self._calls)

    def named(self, names: Sequence[str] | str) -> list[tuple[str, Symbol]]:
        """The scalars behind signal names such as "plant.y" or "plant.y[0]", each with its own."""
        groups = {**self.system.input_signals, **self.system.signals}
        for name, group in list(groups.items()):
            groups.update({f"{name}[{i}]": (symbol,) for i, symbol in enumerate(group)})
        # A port of the diagram, such as plant.y, prints as its name.
        listed = [names] if isinstance(names, str | Signal) else names
        found = []
        for name in map(str, listed):
            if name not in groups:
                owner = f"Diagram {self.system.name!r}"
                raise unknown_name(owner, "signal", name, self.system.signals)
            wide = len(groups[name]) > 1
            found += [(f"{name}[{i}]" if wide else name, s) for i, s in enumerate(groups[name])]
        return found

    def assigned(self, values: Mapping[str, object], what: str) -> dict[Symbol, float]:
        if not isinstance(values, Mapping):
            raise InputError(f"{what} is {values!r}. Give a dict by signal name.")
        found: dict[Symbol, float] = {}
        for name, value in values.items():
            symbols = [symbol for _, symbol in self.named([name])]
            numbers = np.ravel(start_values(value, f"{what}[{name!r}]")).tolist()
            if len(numbers) != len(symbols):
                raise InputError(
                    f"{what}[{name!r}] has {len(numbers)} value(s). Give {len(symbols)}."
                )
            found.update(zip(symbols, numbers, strict=True))
        return found

    @contextlib.contextmanager
    def _evaluating(self, block: str) -> Iterator[None]:
        try:
            yield
        except (ArithmeticError, ValueError) as error:
            raise DomainError(
                f"The equations of block {block!r} have no value or no derivative at this point"
                f" ({error}). Choose another x0 or u0."
            ) from None

    def _expand(self, slots: Sequence[Symbol], wanted: Sequence[Equation]) -> tuple[Array, Array]:
        return self._expander(wanted)(slots)

    def _expander(
        self, wanted: Sequence[Equation], clips: bool = True
    ) -> Callable[[Sequence[Symbol]], tuple[Array, Array]]:
        """Values and gradients by some slots. A held signal that is no slot follows its input."""
        needed = self.view.reads((equation.expr for equation in wanted), through_states=False)
        for delay in self.system.delays:
            if delay.symbol in needed:
                raise ExtractionError(
                    f"Block {delay.block!r} has a delay. Give it a design_model()."
                )

        def read(equation: Equation) -> tuple[Expr, str]:
            expr = equation.expr if clips else equation.expr.replace(Clip, lambda value, *_: value)
            return expr, equation.block

        steps = {s: read(equation) for s, equation in self.view.equations.items() if s in needed}
        results = [read(equation) for equation in wanted]

        def expand(slots: Sequence[Symbol]) -> tuple[Array, Array]:
            rows = dict(zip(slots, np.eye(len(slots)), strict=True))
            known: dict[Symbol, Dual] = {s: (v, rows.get(s, 0.0)) for s, v in self.values.items()}
            for symbol, step in steps.items():
                value, gradient = self._dual(*step, known)
                known[symbol] = (value, rows.get(symbol, gradient))
            values, gradients = np.zeros(len(results)), np.zeros((len(results), len(slots)))
            for i, result in enumerate(results):
                values[i], gradients[i] = self._dual(*result, known)
            return values, gradients

        return expand

    def _dual(self, expr: Expr, block: str, known: Mapping[Symbol, Dual]) -> Dual:
        with self._evaluating(block):
            value, gradient = differentiate(expr, known, self._calls)
            if not (math.isfinite(value) and np.isfinite(gradient).all()):
                raise ValueError("it is not finite")
        return value, gradient

    def _motions(self) -> list[tuple[Symbol, Equation]]:
        """Each state's rate, then each update with its clock. A state that jumps has both."""
        return [
            *(
                (s.symbol, Equation(s.derivative, s.block))
                for s in self.states
                if s.derivative is not None
            ),
            *(
                (s.symbol, Equation(s.update, s.block, s.clock))
                for s in self.states
                if s.update is not None
            ),
        ]

    def _held(self, wanted: Sequence[Expr]) -> dict[Symbol, Equation]:
        """The held signals that the states' motions or `wanted` read."""
        roots = [*wanted, *(equation.expr for _, equation in self._motions())]
        needed = self.view.reads(roots, through_states=False)
        return {s: e for s, e in self.view.equations.items() if e.clock and s in needed}

    def trim(self, targets: Mapping[str, object]) -> OperatingPoint:
        """Move the states, and the inputs too if there are targets, to a steady state."""
        names, goals = self.system.names, self.assigned(targets, "targets")
        unknowns = [state.symbol for state in self.states] + (self.inputs if goals else [])
        motions = self._motions()
        subjects = [*(symbol for symbol, _ in motions), *goals]
        wanted = [Equation(e.expr - s, e.block) if e.clock else e for s, e in motions]
        wanted += [Equation(symbol - goal, names[symbol]) for symbol, goal in goals.items()]

        forms = {clips: self._expander(wanted, clips) for clips in (True, False)}

        def expand(point: Array, columns: Sequence[int], clips: bool) -> tuple[Array, Array]:
            self.values.update(zip(unknowns, point.tolist(), strict=True))
            return forms[clips]([unknowns[i] for i in columns])

        if wanted:
            start = np.array([self.values[symbol] for symbol in unknowns], dtype=float)
            moves = [unknowns.index(symbol) for symbol, _ in motions]
            saturates = any(e.expr.has(Clip) for e in (*wanted, *self.view.equations.values()))
            point, unmet = SteadySearch(expand, start, moves, saturates).solve()
            residual = expand(point, (), True)[0]
            if unmet is not None:
                raise ExtractionError(
                    f"No steady state was found: the equation of {names[subjects[unmet]]} is still"
                    f" off by {residual[unmet]:.4g}. Give a nearer x0, other targets, or more"
                    " inputs to move."
                )
        x = {names[state.symbol]: self.values[state.symbol] for state in self.states}
        # A run from here shows these until their clocks first tick.
        late = {s: e for s, e in self._held([]).items() if e.clock and e.clock.offset}
        shown = self._expand([], list(late.values()))[0].tolist()
        x.update({names[symbol]: value for symbol, value in zip(late, shown, strict=True)})
        u = {n: self.values[s] for n, s in zip(self._input_names, self.inputs, strict=True)}
        return OperatingPoint(x, u, self._parameters)

    def linearise(self, outputs: Sequence[str] | None) -> LinearModel:
        view, names, motions = self.view, self.system.names, self._motions()
        asked = None if outputs is None else self.named(outputs)
        held = self._held([symbol for _, symbol in asked or ()])
        kept = [state.symbol for state in self.states]
        kept += [symbol for symbol, e in held.items() if e.clock and e.clock.offset]
        given = [*kept, *self.inputs]
        slots = [*given, *(symbol for symbol in held if symbol not in kept)]
        shown = [(names[symbol], symbol) for symbol in kept] if asked is None else asked
        wanted = [*(e for _, e in motions), *held.values(), *(Equation(s, n) for n, s in shown)]
        rows = iter(self._expand(slots, wanted)[1])
        place = {symbol: i for i, symbol in enumerate(slots)}
        flow, updates = np.zeros((len(slots), len(slots))), []
        for symbol, motion in motions:
            if motion.clock:
                updates.append((motion.clock, place[symbol], next(rows)))
            else:
                flow[place[symbol]] = next(rows)
        samples = [(e.clock, place[s], next(rows)) for s, e in held.items() if e.clock]
        readout, final = np.array(list(rows)).reshape(len(shown), len(slots)), flow
        if view.period is not None and slots:
            hybrid = Hybrid(
                flow, samples, updates, list(range(len(given))), DisturbanceSet.none(len(slots))
            )
            final = one_period(hybrid, view.period)[1]
            if outputs is not None:
                readout = readout @ hybrid.tick(0 * view.period)[0]
        x, u = slice(len(kept)), slice(len(kept), len(given))
        dt = None if view.period is None else float(view.period)
        labels = [names[s] for s in kept], list(self._input_names), [name for name, _ in shown]
        return LinearModel(final[x, x], final[x, u], readout[:, x], readout[:, u], dt, *labels)
