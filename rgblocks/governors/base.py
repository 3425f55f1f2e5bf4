"""What every governor shares: its sets, its target, its fallback and its interface."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rgblocks.errors import InadmissibleStateError, InputError
from rgblocks.governors.planning import Planner
from rgblocks.governors.prediction import Prediction
from rgblocks.sets.polyhedron import checked_array
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region

# Integration error may carry a state this far past the edge without its having left the set.
STILL_INSIDE = 1e-6


def nearest_steady(steady: Region, r: Array, weights: Array | None = None) -> Array | None:
    """The safe steady command nearest to r, or None if there is none."""
    if len(r) == 1:
        return steady.nearest_on_line(r, np.ones(1))
    planner = Planner(
        steady, np.eye(len(r)), np.diag(np.ones(len(r)) if weights is None else weights)
    )
    middle = np.linalg.lstsq(steady.frame[1:], (steady.box.lower + steady.box.upper) / 2)[0]
    point, inside = planner.search(r, [r, steady.origin + middle])
    return point if inside else None


@dataclass(frozen=True, eq=False)
class Design:
    """What the compiler hands a governor, for the loop x+ = A x + B v + offset.

    `region` holds the admissible points (x, plan), and `steady` the safe steady commands.
    `home`, if any, is a second invariant set, for plans that end at `home_target` exactly.
    With `estimated`, the regions already allow for an error in x.
    """

    states: list[str]
    A: Array
    B: Array
    offset: Array
    prediction: Prediction
    region: Region
    steady: Region
    home_target: Array
    home: Region | None = None
    estimated: bool = False

    @cached_property
    def rest(self) -> tuple[Array, Array]:
        """(gain, origin): under a constant v the loop settles at gain v + origin."""
        both = np.linalg.solve(np.eye(len(self.A)) - self.A, np.column_stack([self.B, self.offset]))
        return both[:, :-1], both[:, -1]

    @cached_property
    def equivalent_command(self) -> Array:
        """The map from x - origin to the constant v whose resting state is nearest to x."""
        box, count = self.region.box, len(self.A)
        weights = np.abs(self.region.frame[1:, :count] / (box.upper - box.lower)[:, None]).sum(
            axis=0
        )
        return np.asarray(np.linalg.pinv(self.rest[0] * weights[:, None], rcond=1e-9) * weights)


class Governor:
    """Call `reset(x, r)` at the first sample and `step(x, r)` at each later one; both return v.

    After each call, `plan` is the admissible plan in force and `target` the safe steady command
    nearest to r. `limited` says that the target is not r. `fallback` says that x had left the
    set; the governor then takes any admissible plan it can find, or else keeps to its last one,
    which brings the loop to a safe steady state and so back into the set.
    """

    def __init__(self, design: Design, weights: Array | None = None) -> None:
        self.design = design
        prediction = design.prediction
        self._weights = np.ones(prediction.width) if weights is None else weights
        self._shift, self._command = prediction.shift, prediction.command
        self.plan: Array = np.zeros(0)
        self.target: Array = design.home_target
        self.limited = self.fallback = False
        self._r: list[float] = []
        self._goal = np.append(np.zeros(prediction.transient), self.target)

    def fresh(self) -> Self:
        """A governor like this one, before its first reset."""
        twin = copy.copy(self)
        Governor.__init__(twin, self.design, self._weights)
        return twin

    def reset(self, x: Any, r: Any, plan: Any = None) -> Array:
        """Start from the admissible command nearest to r, or resume a `plan` as it is given."""
        state = self._observe(x, r)
        if plan is not None:
            self.plan, self.fallback = checked_array(plan, "plan", len(self._goal)), False
            return self._command @ self.plan
        plan, inside = self._first_plan(state, thorough=True)
        if not inside:
            excess, name = self.design.region.tightest(np.concatenate([state, plan]))
            listed = ", ".join(
                f"{n} = {v:.6g}" for n, v in zip(self.design.states, state, strict=True)
            )
            raise InadmissibleStateError(
                f"No admissible v exists for the initial state ({listed}): the best plan found"
                f" passes constraint {name!r} by {100 * excess:.3g} % of its scale. Start further"
                " inside the limits, widen them, or use an ExtendedCommandGovernor."
            )
        self.plan, self.fallback = plan, False
        return self._command @ plan

    def step(self, x: Any, r: Any) -> Array:
        """Move towards r as far as the limits allow."""
        if not len(self.plan):
            raise InputError("The governor has no plan yet. Call reset(x, r) before step(x, r).")
        state = self._observe(x, r)
        shifted = self._shift @ self.plan
        plan = self._next_plan(state, shifted)
        # An estimate may wander out while the true state, for which the plan was proved, cannot.
        self.fallback = not (
            plan is not None or self.design.estimated or self.holds(state, shifted)
        )
        if self.fallback:
            found, inside = self._first_plan(state, thorough=False)
            plan = found if inside else None
        self.plan = shifted if plan is None else plan
        return self._command @ self.plan

    def holds(self, x: Array, plan: Array) -> bool:
        """Whether (x, plan) is still admissible."""
        point = np.concatenate([x, plan])
        return any(region.contains(point, STILL_INSIDE) for region in self._regions(plan))

    def _regions(self, plan: Array) -> tuple[Region, ...]:
        design = self.design
        at_home = plan[design.prediction.transient :].tolist() == design.home_target.tolist()
        return (
            (design.home, design.region)
            if design.home is not None and at_home
            else (design.region,)
        )

    def _observe(self, x: Any, r: Any) -> Array:
        """Check the arguments and, if r has changed, find its target."""
        try:
            state, reference = np.array(x, dtype=float, ndmin=1), np.array(r, dtype=float, ndmin=1)
            sound = state.shape == (len(self.design.A),) and math.isfinite(sum(state.tolist()))
        except (TypeError, ValueError):
            sound = False
        if not sound:
            state = checked_array(x, f"x ({', '.join(self.design.states)})", len(self.design.A))
        if not sound or reference.tolist() != self._r:
            self._aim_for(checked_array(r, "The reference r", len(self.target)))
        return state

    def _aim_for(self, r: Array) -> None:
        steady = self.design.steady
        target = r if steady.contains(r) else nearest_steady(steady, r, self._weights)
        if target is not None:
            home = self.design.home_target
            # The same edge, found from another r, differs only by rounding.
            same = target is not r and np.allclose(target, home, rtol=1e-9, atol=0)
            self.target = home if same else target
        self.limited, self._r = target is not r, r.tolist()
        self._goal = np.append(np.zeros(self.design.prediction.transient), self.target)

    def _resting_plan(self, x: Array) -> Array:
        """The constant plan that asks the loop to stay about where it is."""
        design = self.design
        held = design.equivalent_command @ (x - design.rest[1])
        return np.append(np.zeros(design.prediction.transient), held)

    def _planner(self, hessian: Array) -> Planner:
        count = len(self.design.A)
        return Planner(self.design.region, np.eye(count + len(hessian))[:, count:], hessian)

    def _search(
        self, planner: Planner, x: Array, ideal: Array, thorough: bool
    ) -> tuple[Array, bool]:
        guesses = [np.concatenate([x, plan]) for plan in (ideal, self._resting_plan(x))]
        point, inside = planner.search(guesses[0], guesses[not thorough :], thorough)
        return point[len(x) :], inside

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        """The best plan found without a previous one, and whether it is admissible."""
        raise NotImplementedError

    def _next_plan(self, x: Array, shifted: Array) -> Array | None:
        """An admissible plan no worse than `shifted`, or None to keep that one."""
        raise NotImplementedError
