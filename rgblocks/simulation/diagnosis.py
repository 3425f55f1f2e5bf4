"""The error for a run that stopped early, in whichever engine."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import cast

from rgblocks.errors import SimulationError
from rgblocks.modeling.algebraic import NoSolutionError
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Expr, Symbol
from rgblocks.modeling.system import State
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.outcome import Cause, Failure
from rgblocks.simulation.pace import DIVERGED
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS

_KEPT = "The error's .run holds what was logged."


def explained(launch: Launch, failure: Failure) -> SimulationError:
    at, suspects = f"t = {failure.t:.6g} s", _Suspects(launch, failure)
    if failure.cause in (Cause.STALLED, Cause.DIVERGED) and (path := suspects.unsolved_loop()):
        return SimulationError(
            f"The algebraic loop {path} has no solution at {at}, or none that can be found. Check"
            f" its blocks, or break it with a state: a UnitDelay, an Integrator or a fast lag."
            f" {_KEPT}"
        )
    match failure.cause:
        case Cause.SLIDING:
            block = list(launch.schedule.modes.values())[failure.mode]
            return SimulationError(
                f"Block {block!r} switches without end at {at}, in a way that cannot be followed"
                " as a sliding mode. Give it hysteresis, smooth it with tanh, or sample it with a"
                f" hold. {_KEPT}"
            )
        case Cause.CRAWLING:
            return SimulationError(
                f"The run is stuck at {at} in block {suspects.first()[0]!r}: its steps are too"
                " short to reach t_end. If the block jumps back and forth, write it with np.where"
                " or np.sign so that a sliding mode can be followed, or else smooth or sample it;"
                f" if it is stiff, use solver='Radau'. {_KEPT}"
            )
        case Cause.RAISED:
            return SimulationError(
                f"The run stopped at {at}: its governor or a disturbance's function raised"
                f" {failure.error!r}. Correct that code. {_KEPT}"
            )
        case Cause.RUNAWAY:
            block, what = suspects.largest_state()
            what += " and the steps shorten without end (with max_step the run goes on for longer)"
        case Cause.DIVERGED:
            block, what = suspects.wild_signal()
        case Cause.STALLED if arrival := suspects.state_at_zero():
            return SimulationError(
                f"The run cannot go on at {at} in block {arrival[0]!r}: {arrival[1]} has reached 0,"
                " where the equations have no value or no finite slope. Keep a root's argument in"
                " its domain with np.maximum(x, 0) or an Integrator's lower limit, smooth the"
                f" equations near 0, or end the run there with a Stop. {_KEPT}"
            )
        case Cause.STALLED:
            block, what = suspects.first()
    return SimulationError(
        f"The run diverged at {at} in block {block!r}: {what}. Check the loop's stability and the"
        f" block's domain. {_KEPT}"
    )


class _Suspects:
    """Each method gives a block, and what is wrong in it."""

    def __init__(self, launch: Launch, failure: Failure) -> None:
        self._launch, self._failure, self._schedule = launch, failure, launch.schedule
        self._system = launch.schedule.system
        self._here = {TIME: failure.t, **dict(zip(launch.schedule.x_index, failure.x, strict=True))}
        self._unsolved: str | None = None

    def unsolved_loop(self) -> str | None:
        """The path of an algebraic loop, if that is what fails first."""
        if self._schedule.loops:
            self.first()
        return self._unsolved

    def wild_signal(self) -> tuple[str, str]:
        """Of the signals that went wild together, the cause is first in dependency order."""
        order = {symbol: i for i, symbol in enumerate(self._system.equations)}
        row = zip(self._schedule.logged, self._failure.row, strict=False)
        wild = [symbol for symbol, value in row if not abs(value) <= DIVERGED]
        signal = self._system.names[min(wild, key=lambda symbol: order.get(symbol, -1))]
        return signal.rpartition(".")[0] or signal, f"{signal} is past {DIVERGED:g} or has no value"

    def largest_state(self) -> tuple[str, str]:
        start = dict(zip(self._schedule.x_index, self._launch.x, strict=True))
        state = max(
            self._schedule.continuous, key=lambda s: abs(self._here[s.symbol] - start[s.symbol])
        )
        return state.block, f"{self._system.names[state.symbol]} keeps growing"

    def state_at_zero(self) -> tuple[str, str] | None:
        """A state that has come to 0 from elsewhere, if the run could go on without that."""
        start = dict(zip(self._schedule.x_index, self._launch.x, strict=True))
        here, states = self._here, self._schedule.continuous
        arrived = [s for s in states if abs(here[s.symbol]) < 1e-8 * abs(start[s.symbol])]
        if not arrived:
            return None
        fault, rates = self._fault_near(here)
        if fault:
            before = here | {state.symbol: 1e-3 * start[state.symbol] for state in arrived}
            is_cause = not self._fault_near(before)[0]
        else:
            is_cause = abs(here[self._fastest(rates).symbol]) < 1e-8 * max(map(abs, start.values()))
        return (arrived[0].block, self._system.names[arrived[0].symbol]) if is_cause else None

    def first(self) -> tuple[str, str]:
        """The first equation that fails here or just ahead, or else the fastest state."""
        fault, rates = self._fault_near(self._here)
        if fault:
            return fault
        if not rates:
            return self._system.name, "an equation cannot be evaluated"
        state = self._fastest(rates)
        name, value = self._system.names[state.symbol], self._here[state.symbol]
        return state.block, f"{name} is {value:.4g} and no step is short enough to follow it"

    def _fault_near(
        self, point: dict[Symbol, float]
    ) -> tuple[tuple[str, str] | None, dict[Symbol, float]]:
        """The first equation that fails at the point or just ahead, and the rates, if any."""
        here, states = dict(point), self._schedule.continuous
        if (fault := self._failing_equation(here)) or not states:
            return fault, {}
        rates = {
            s.symbol: self._value(s.derivative, here) for s in states if s.derivative is not None
        }
        # The solver stops just short of the edge of a function's domain.
        moment = 1e-9 * self._launch.timing.end
        ahead = {s: here[s] + moment * rate for s, rate in {TIME: 1.0, **rates}.items()}
        return self._failing_equation(ahead), rates

    def _fastest(self, rates: dict[Symbol, float]) -> State:
        here, atol = self._here, self._launch.scenario.atol
        return max(
            self._schedule.continuous,
            key=lambda s: abs(rates[s.symbol]) / (abs(here[s.symbol]) + atol),
        )

    def _value(self, expr: Expr, values: dict[Symbol, float]) -> float:
        try:
            return evaluate(expr, values, self._launch.calls)
        except OverflowError:
            return 0.0  # as in 1 / cosh(a), which a run takes in its stride

    def _failing_equation(self, values: dict[Symbol, float]) -> tuple[str, str] | None:
        """Add every signal to the time and states in `values`, up to the first that fails."""
        system, past = self._system, self._failure.past
        values.update(
            zip(cast("Iterable[Symbol]", self._schedule.d_index), self._failure.d, strict=True)
        )
        for i, delay in enumerate(system.delays):
            values[delay.symbol] = past(i, values[TIME]) if past else 0.0
        governed = system.governor.v if system.governor else ()
        work: list[tuple[Symbol | None, str, Expr]] = [
            (s, e.block, e.expr) for s, e in system.equations.items() if s not in governed
        ]
        for state in system.states:
            rules = (state.derivative, state.update, state.latch)
            work += [(None, state.block, expr) for expr in rules if expr is not None]
        for symbol, block, expr in work:
            try:
                value = self._value(expr, values)
            except ARITHMETIC_ERRORS as error:
                self._unsolved = error.path if isinstance(error, NoSolutionError) else None
                return block, f"its equations cannot be evaluated ({error})"
            if symbol is not None:
                values[symbol] = value
            if not math.isfinite(value):
                return block, "its equations are no longer finite"
        return None
