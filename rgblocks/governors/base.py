"""What every governor shares: its sets, its target, its fallback and its interface."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rgblocks.errors import InadmissibleStateError, InputError
from rgblocks.governors.planning import FAR
from rgblocks.governors.prediction import Prediction
from rgblocks.governors.targets import nearest_steady
from rgblocks.sets.polyhedron import checked_array
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import steady_state
from rgblocks.sets.region import Region

__all__ = ["STILL_INSIDE", "Design", "Governor", "nearest_steady"]

# Integration error may carry a state this far past the edge without its having left the set.
STILL_INSIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """What the compiler hands a governor, for the loop x+ = A x + B v + offset.

    Args:
        states: The names of x's entries.
        A: The state matrix.
        B: The effect of v.
        offset: The constant term.
        prediction: How the governor predicts its own commands.
        region: The admissible points (x, plan).
        steady: The safe steady commands.
        home_target: The safe steady command nearest to r at t = 0.
        home: A second invariant set, for plans that end at `home_target` exactly. Default None.
        estimated: Whether x may leave the sets in safety, as an estimate may. Default False.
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
        both = steady_state(self.A, np.column_stack([self.B, self.offset]))[0]
        return both[:, :-1], both[:, -1]

    @cached_property
    def equivalent_command(self) -> Array:
        """The map from x - origin to the constant v whose resting state is nearest to x."""
        region, count = self.region, len(self.A)
        weights = np.abs(region.frame[1:, :count] / region.widths[:, None]).sum(axis=0)
        return np.asarray(np.linalg.pinv(self.rest[0] * weights[:, None], rcond=1e-9) * weights)

    @cached_property
    def way_points(self) -> list[float]:
        """For one reference with a transient, steady commands spread over the safe range."""
        move = np.abs(self.steady.frame[1:, 0])
        if not self.prediction.transient or self.prediction.width > 1 or not move.any():
            return []
        beyond = 2 * self.steady.box.size[move.argmax()] / move.max()
        ends = [nearest_steady(self.steady, self.steady.origin + side * beyond) for side in (-1, 1)]
        safe = [end[0] for end in ends if end is not None]
        return np.linspace(min(safe), max(safe), 17).tolist() if safe else []

    @cached_property
    def target_tolerance(self) -> Array:
        """How far from `home_target` the same edge may be found, by rounding, from another r."""
        size = np.abs(self.home_target)
        if not self.steady.contains(self.home_target):
            return np.zeros(len(size))
        widths_from_zero = np.maximum(size * self.steady.crossings, 1.0)
        return np.asarray(1e-9 * size / widths_from_zero + 4 * np.spacing(size))

    def within_reach(self, target: Array, command: Array) -> Array:
        """The target for a QP: one that limits keep very far from `command` is brought nearer.

        Args:
            target: A steady command.
            command: The steady command in force.
        """
        with np.errstate(divide="ignore", over="ignore"):
            reach = FAR / self.region.crossings[-len(target) :]
        return np.clip(target, command - reach, command + reach)

    def rest_point(self) -> Array:
        """(x, plan) for the loop at rest under `home_target`."""
        (gain, origin), target = self.rest, self.home_target
        return np.concatenate([gain @ target + origin, np.zeros(self.prediction.transient), target])

    def resting_command(self, x: Array) -> Array:
        """The constant v that asks the loop to stay about where it is.

        Args:
            x: The loop's state, ordered as `model.states`.
        """
        return self.equivalent_command @ (x - self.rest[1])


class Governor:
    """Call `reset(x, r)` at the first sample and `step(x, r)` at each later one; both return v.

    After each call, `plan` is the admissible plan in force and `target` the safe steady command
    nearest to r. `limited` says that the target is not r. `fallback` says that x had left the
    set; the governor then takes any admissible plan it can find, or else keeps to its last one,
    which brings the loop to a safe steady state and so back into the set.

    Args:
        design: What the compiler has proved.
        weights: One above 0 for each reference, to weigh its squared distance from r. Default None:
            all 1.
    """

    def __init__(self, design: Design, weights: Array | None = None) -> None:
        self.design = design
        prediction = design.prediction
        self.weights = np.ones(prediction.width)
        if weights is not None:
            self.weights = checked_array(weights, "The governor's weights", prediction.width)
        if not (self.weights > 0).all():
            raise InputError(f"The governor's weights are {weights}. Give weights above 0.")
        self._shift, self._command = prediction.shift, prediction.command
        self._transient, self._home = prediction.transient, design.home_target.tolist()
        self._forget()

    def _forget(self) -> None:
        self.plan: Array = np.zeros(0)
        self.limited = self.fallback = False
        self._r: list[float] | None = None
        self._set_target(self.design.home_target)

    def fresh(self) -> Self:
        """A governor like this one, before its first reset."""
        twin = copy.copy(self)
        twin._forget()
        return twin

    def reset(self, x: Any, r: Any, plan: Any = None) -> Array:
        """Start from the admissible command nearest to r, or resume a `plan` as it is given.

        Args:
            x: The loop's state, ordered as `model.states`.
            r: The reference: a number, or one for each element of v.
            plan: A plan to resume. Default None: find one.
        """
        state = np.array(self._observe(x, r))
        if plan is None:
            plan, inside = self._first_plan(state, thorough=True)
            if not inside:
                raise self._inadmissible(state, plan)
        self.plan, self.fallback = checked_array(plan, "plan", len(self._goal)), False
        return self._command @ self.plan

    def step(self, x: Any, r: Any) -> Array:
        """Move towards r as far as the limits allow.

        Args:
            x: The loop's state, ordered as `model.states`.
            r: The reference: a number, or one for each element of v.
        """
        if not len(self.plan):
            raise InputError("The governor has no plan yet. Call reset(x, r) before step(x, r).")
        state, shifted = self._observe(x, r), self._shift.dot(self.plan).tolist()
        plan: Any = self._next_plan(state, shifted)
        # An estimate may wander out while the true state, for which the plan was proved, cannot.
        self.fallback = not (
            plan is not None or self.design.estimated or self.holds(state, shifted)
        )
        if self.fallback:
            found, inside = self._first_plan(np.array(state), thorough=False)
            plan = found if inside else None
        self.plan = np.array(shifted if plan is None else plan)
        return self._command.dot(self.plan)  # type: ignore[no-any-return]

    def holds(self, x: Any, plan: Any) -> bool:
        """Whether (x, plan) is still admissible.

        Args:
            x: The loop's state, ordered as `model.states`.
            plan: The transient, then the steady command.
        """
        point = np.append(x, plan)
        return any(
            region.contains(point, STILL_INSIDE + float(region.rounding @ np.abs(point)))
            for region in self.regions_for(list(plan))
        )

    def regions_for(self, plan: list[float]) -> tuple[Region, ...]:
        """The sets that can vouch for a plan, the preferred one first.

        Args:
            plan: The transient, then the steady command.
        """
        design = self.design
        if design.home is not None and plan[self._transient :] == self._home:
            return design.home, design.region
        return (design.region,)

    def _observe(self, x: Any, r: Any) -> list[float]:
        """Check the arguments and, if r has changed, find its target."""
        try:
            state, reference = np.asarray(x, float).tolist(), np.asarray(r, float).tolist()
            sound = len(state) == len(self.design.A) and math.isfinite(sum(state))
        except (TypeError, ValueError):
            sound = False
        if not sound:
            label = f"x ({', '.join(self.design.states)})"
            state = checked_array(x, label, len(self.design.A)).tolist()
        if not sound or self._r not in (reference, [reference]):
            self._aim_for(checked_array(r, "The reference r", len(self.target)))
        return state  # type: ignore[no-any-return]

    def _aim_for(self, r: Array) -> None:
        target, home = nearest_steady(self.design.steady, r, self.weights), self.design.home_target
        if target is not None:
            same = target is not r and (np.abs(target - home) <= self.design.target_tolerance).all()
            self._set_target(home if same else target)
        self.limited, self._r = target is not r, r.tolist()

    def _set_target(self, target: Array) -> None:
        self.target = target.copy()
        self._goal: list[float] = [0.0] * self._transient + target.tolist()
        self._aims_home = target.tolist() == self._home

    def _inadmissible(self, x: Array, plan: Array) -> InadmissibleStateError:
        excess, name = self.design.region.tightest(np.append(x, plan))
        listed = ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.design.states, x, strict=True))
        return InadmissibleStateError(
            f"No admissible v exists for the initial state ({listed}): the best plan found violates"
            f" constraint {name!r} by {100 * excess:.3g} % of its scale. Start further inside the"
            " limits, widen them, or plan further ahead with an ExtendedCommandGovernor."
        )

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        """The best plan found without a previous one, and whether it is admissible."""
        raise NotImplementedError

    def _next_plan(self, x: list[float], shifted: list[float]) -> list[float] | None:
        """An admissible plan no worse than `shifted`, or None to keep that one."""
        raise NotImplementedError
