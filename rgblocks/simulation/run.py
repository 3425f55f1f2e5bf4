"""The record of one simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rgblocks.errors import unknown_name
from rgblocks.simulation.dense import Array
from rgblocks.simulation.motion import extent
from rgblocks.simulation.scenario import Scenario

# The note on a run that a block has ended begins with this.
STOPPED = "stopped at t = "
# A limit counts as violated beyond this fraction of its scale, which covers the solver's error.
VIOLATION_TOLERANCE = 1e-7


@dataclass(frozen=True)
class ConstraintReport:
    """How close a run came to one constraint. `min` and `max` cover the time between samples.

    They leave out any instants at which it had no value. The first of those is `t_undefined`,
    and the margin is then -inf.
    """

    lower: float
    upper: float
    min: float
    max: float
    t_min: float
    t_max: float
    sample_min: float
    sample_max: float
    unit: str = ""
    t_undefined: float = math.inf
    t_undefined_at_samples: float = math.inf

    @property
    def margin(self) -> float:
        """The least distance to a limit, in the constraint's unit; negative if one was violated."""
        if self.t_undefined < math.inf:
            return -math.inf
        return min(self.upper - self.max, self.min - self.lower)

    @property
    def sample_margin(self) -> float:
        if self.t_undefined_at_samples < math.inf:
            return -math.inf
        return min(self.upper - self.sample_max, self.sample_min - self.lower)

    @property
    def scale(self) -> float:
        """Half the width between the limits. For one limit, the size of the values."""
        if math.isfinite(self.upper - self.lower):
            return (self.upper - self.lower) / 2
        limit = self.upper if math.isfinite(self.upper) else self.lower
        return abs(limit) or max(abs(self.min), abs(self.max)) or 1.0

    @property
    def tolerance(self) -> float:
        """How far past a limit still counts as on it. A distant other side does not widen it."""
        if not self.min <= self.max:
            return 0.0
        reached = extent(self.min, self.max, 1e-7)
        if math.isfinite(self.upper - self.lower):
            reached = max(abs(self.min), abs(self.max), 1e-6 * self.scale)
        return VIOLATION_TOLERANCE * min(self.scale, reached)

    @property
    def violated(self) -> bool:
        """Whether a limit was passed by more than `tolerance`, at any time."""
        return not self.margin >= -self.tolerance

    @property
    def violated_at_samples(self) -> bool:
        """The same, at the sample instants only."""
        return not self.sample_margin >= -self.tolerance


@dataclass(eq=False, repr=False)
class RunRecord:
    """Signals by name, a row a sample, with what the run found out about its constraints.

    `broken_assumptions` lists what the guarantee assumed and this run did not meet. `notes` say
    where the governor could not follow r or had to fall back. `governor` is its block's name.
    `engine` is the one that ran it, "python" or "native".
    """

    name: str
    scenario: Scenario
    t: Array
    signals: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    constraints: dict[str, ConstraintReport] = field(default_factory=dict)
    constraint_values: dict[str, Array] = field(default_factory=dict)
    broken_assumptions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    governor: str | None = None
    inputs: dict[str, list[tuple[str, int]]] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    engine: str = "python"

    def __getitem__(self, name: str) -> Array:
        """An output, a state or an input, by "block.port". Scalar signals are 1-D."""
        if name in self.signals:
            return self.signals[name]
        if name in self.inputs:
            columns = [_as_table(self.signals[s])[:, i] for s, i in self.inputs[name]]
            return columns[0] if len(columns) == 1 else np.column_stack(columns)
        whole, _, index = str(name).removesuffix("]").rpartition("[")
        if whole in self and index.isdecimal():
            table = _as_table(self[whole])
            if int(index) < table.shape[1]:
                return table[:, int(index)]
        raise unknown_name(f"The run of {self.name!r}", "signal", name, self.signals)

    def __iter__(self) -> Iterator[str]:
        return iter(self.signals)

    def __contains__(self, name: object) -> bool:
        return name in self.signals or name in self.inputs

    def columns(self) -> dict[str, Array]:
        """Every logged element as a 1-D array: "plant.y[0]", "plant.y[1]", ..."""
        found = {}
        for name, values in self.signals.items():
            if values.ndim == 1:
                found[name] = values
            else:
                found.update({f"{name}[{i}]": column for i, column in enumerate(values.T)})
        return found

    @property
    def violated(self) -> bool:
        """Whether any limit was violated, at or between the samples."""
        return any(report.violated for report in self.constraints.values())

    @property
    def stopped(self) -> str | None:
        """When, by which block and why the run was stopped; None if no block stopped it."""
        return next((note for note in self.notes if note.startswith(STOPPED)), None)

    @property
    def duration(self) -> float:
        """The time that the run was to cover, in s: `t_end`, unless a block stopped it sooner."""
        return float(self.t[-1]) if self.stopped else self.scenario.t_end

    def __repr__(self) -> str:
        return f"<Run of {self.name!r}: {len(self.t)} samples of {len(self.signals)} signals>"


def _as_table(values: Array) -> Array:
    return values if values.ndim == 2 else values[:, None]
