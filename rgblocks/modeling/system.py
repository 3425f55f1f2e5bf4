"""The flat system: every block's equations on scalar symbols. All later stages read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rgblocks.modeling.block import Block
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Expr, Parameter, Symbol, symbols_behind
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.modeling.methods import UntracedMethod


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
    derivative: Expr | None
    update: Expr | None
    latch: Expr | None
    clock: Clock | None
    sampled: bool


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
    """lower <= expr <= upper. `saturation` names the block whose clip it keeps inactive."""

    name: str
    expr: Expr
    lower: float
    upper: float
    unit: str = ""
    text: str = ""
    saturation: str | None = None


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

    @cached_property
    def plan_size(self) -> int:
        return len(self.block.prediction(len(self.v)).shift)


@dataclass
class System:
    """`equations` are in dependency order. `signals` are what a run logs, by name.

    `as_wired` holds the equations as they were before any algebraic loop was solved.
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

    @property
    def sample_clocks(self) -> list[Clock]:
        """The clocks of held signals and sampled states, fastest first."""
        clocks = {equation.clock for equation in self.equations.values()}
        clocks |= {state.clock for state in self.states if state.sampled}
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

    def calls(self, parameters: Mapping[Parameter, float]) -> list[Callable[..., Any]]:
        """The untraced methods as plain functions, for these parameter values."""
        return [method.bound(parameters) for method in self.untraced]
