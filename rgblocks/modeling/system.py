"""The flat system: every block's equations on scalar symbols. All later stages read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import sympy

from rgblocks.modeling.block import Block
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Command, Expr, Parameter, Symbol, symbols_behind
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.modeling.methods import UntracedMethod
from rgblocks.modeling.tracer import Tracer

# Tells the value in force since the last tick from the state of the same name.
HELD = " (held)"
# Marks a state that its block's `state_scales` have multiplied.
SCALED = " (scaled)"


@dataclass(frozen=True)
class Reading:
    """How a diagram is read. Only a saved model of release 0.1 needs the first two turned off.

    Without `delay_lines` every delay keeps its design model. Unless `strict`, a saturation that
    feeds nothing, a function's domain and the ticks of an unconstrained path are all ignored.
    If `scaled`, states are multiplied by their blocks' `state_scales`.
    """

    delay_lines: bool = True
    strict: bool = True
    scaled: bool = False


@dataclass(frozen=True)
class Equation:
    """symbol = expr. With a clock it is computed at the ticks and held between them."""

    expr: Expr
    block: str
    clock: Clock | None = None


@dataclass(frozen=True)
class State:
    """One scalar state. It takes the value of `update` once its tick has been logged.

    `sampled` is false for the states of a block that also flows, whose outputs are not held.
    """

    symbol: Symbol
    block: str
    initial: Expr
    _: KW_ONLY
    derivative: Expr | None = None
    update: Expr | None = None
    latch: Expr | None = None
    clock: Clock | None = None
    sampled: bool = False

    @property
    def rules(self) -> list[Expr]:
        return [rule for rule in (self.derivative, self.update, self.latch) if rule is not None]


@dataclass(frozen=True)
class DisturbanceInput:
    """A disturbance that a run draws. Without a clock it may change at any time."""

    name: str
    block: str
    symbols: tuple[Symbol, ...]
    bounds: Bounds
    clock: Clock | None


@dataclass(frozen=True)
class Delay:
    """symbol(t) = source(t - seconds), and `before` until then."""

    symbol: Symbol
    block: str
    source: Symbol
    seconds: float
    before: Expr


@dataclass(frozen=True)
class Constraint:
    """lower <= expr <= upper. `saturation` names the block whose clip it keeps inactive.

    An `element` is one of several that a limit on a vector makes.
    """

    name: str
    expr: Expr
    lower: float
    upper: float
    unit: str = ""
    text: str = ""
    saturation: str | None = None
    element: bool = False


@dataclass(frozen=True)
class StopCondition:
    """A run ends, for this `reason`, once `symbol` is not zero."""

    symbol: Symbol
    block: str
    reason: str


@dataclass(frozen=True)
class Surrogate:
    """The compiler reads `actual` as `model` plus an error of at most `error`."""

    actual: Symbol
    model: Symbol
    error: float
    block: str


@dataclass(frozen=True)
class GovernorPorts:
    """The diagram's governor. `loop` holds the blocks whose behaviour it answers for."""

    name: str
    block: GovernorBlock
    r: tuple[Symbol, ...]
    v: tuple[Symbol, ...]
    x_hat: tuple[Symbol, ...]
    clock: Clock
    loop: frozenset[str]
    # The blocks that no constraint reads, each with the saturation that brings it into the loop.
    brought_in: Mapping[str, str]

    @cached_property
    def plan_size(self) -> int:
        return len(self.block.prediction(len(self.v)).shift)


@dataclass
class System:
    """`equations` are in dependency order. `signals` are what a run logs, by name.

    `as_wired` holds the equations as they were before any algebraic loop was solved.
    `bookkeeping` are blocks of the engine's own making, whose ticks are not samples.
    `users` lists the blocks and constraints that use each parameter. `scales` are the factors
    by which states have been multiplied.
    """

    name: str
    blocks: dict[str, Block]
    equations: dict[Symbol, Equation] = field(default_factory=dict)
    states: list[State] = field(default_factory=list)
    noises: list[DisturbanceInput] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    surrogates: list[Surrogate] = field(default_factory=list)
    untraced: list[UntracedMethod] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    signals: dict[str, tuple[Symbol, ...]] = field(default_factory=dict)
    input_signals: dict[str, tuple[Symbol, ...]] = field(default_factory=dict)
    state_groups: dict[str, tuple[Symbol, ...]] = field(default_factory=dict)
    names: dict[Symbol, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    governor: GovernorPorts | None = None
    as_wired: dict[Symbol, Equation] = field(default_factory=dict)
    bookkeeping: set[str] = field(default_factory=set)
    users: dict[Parameter, list[str]] = field(default_factory=dict)
    scales: dict[Symbol, Expr] = field(default_factory=dict)
    tracer: Tracer = field(default_factory=Tracer)
    reading: Reading = field(default_factory=Reading)
    stops: list[StopCondition] = field(default_factory=list)

    @property
    def sample_clocks(self) -> list[Clock]:
        """The clocks of held signals and sampled states, fastest first."""
        parts: list[Equation | State] = [*self.equations.values()]
        parts += [state for state in self.states if state.sampled]
        clocks = {part.clock for part in parts if part.block not in self.bookkeeping}
        return sorted(clock for clock in clocks if clock is not None)

    @property
    def replaced_blocks(self) -> set[str]:
        """The blocks for which the compiler reads a design model."""
        return {surrogate.block for surrogate in self.surrogates}

    def needed_by(self, expressions: Iterable[Expr], through_holds: bool = False) -> set[Symbol]:
        """Every symbol that the expressions read, directly or through equations."""

        def definition(symbol: Symbol) -> Expr | None:
            equation = self.equations.get(symbol)
            return equation.expr if equation and (through_holds or not equation.clock) else None

        return symbols_behind(expressions, definition)

    def influencing(
        self, expressions: Iterable[Expr], *, modelled: bool = True, within: str | None = None
    ) -> set[Symbol]:
        """Every symbol on which the expressions depend, now or later, up to the governor.

        If `modelled`, design models stand in. `within` keeps the search inside one block.
        """
        reads: dict[Symbol, tuple[str, Expr]] = {
            **{symbol: (e.block, e.expr) for symbol, e in self.equations.items()},
            **{state.symbol: (state.block, sympy.Tuple(*state.rules)) for state in self.states},
            **{delay.symbol: (delay.block, delay.source) for delay in self.delays},
            **{claim.actual: (claim.block, claim.model) for claim in self.surrogates if modelled},
        }
        followed = {
            symbol: expr
            for symbol, (block, expr) in reads.items()
            if not isinstance(expr, Command) and within in (None, block)
        }
        return symbols_behind(expressions, followed.get)

    def calls(self, parameters: Mapping[Symbol, float]) -> list[Callable[..., Any]]:
        """The untraced methods as plain functions, for these parameter values."""
        return [method.bound(parameters) for method in self.untraced]
