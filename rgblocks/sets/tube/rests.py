"""A nonlinear loop's steady states. Nothing here bears on soundness."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Kernel
from rgblocks.sets.tube.tape import Tape

# On so small a box, an enclosure's slopes are the derivatives.
INFINITESIMAL = 2.0**-200
NEWTON_STEPS, NEWTON_HALVINGS = 40, 10


@dataclass(frozen=True, eq=False)
class Tangent:
    """The tape's `rest` routine at one `point` of all its inputs, and its derivatives there."""

    tape: Tape
    point: Array
    values: Array
    slopes: Array

    @classmethod
    def at(cls, kernel: Kernel, point: Array) -> Tangent:
        rows = kernel.enclose(point, np.full(len(point), INFINITESIMAL))
        values = np.where(np.isfinite(rows[:, -1]), rows[:, 0], np.nan)
        return cls(kernel.tape, point, values, rows[:, 1:-1] / INFINITESIMAL)

    @property
    def x(self) -> Array:
        return self.point[: self.tape.states]

    @property
    def v(self) -> Array:
        return self.point[self.tape.states : self.tape.states + self.tape.commands]

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(self.slopes).all())

    @cached_property
    def unrest(self) -> tuple[Array, Array]:
        """What is 0 at rest, and its derivatives."""
        count, renewed = self.tape.states, ~self.tape.flowing
        own = np.eye(count, len(self.point)) * renewed[:, None]
        return self.values[:count] - own @ self.point, self.slopes[:count] - own

    @cached_property
    def gain(self) -> Array:
        """How the rest state moves with the commands, the parameters and the disturbances."""
        slopes, count = self.unrest[1], self.tape.states
        return np.asarray(-np.linalg.solve(slopes[:, :count], slopes[:, count:]), float)

    @cached_property
    def limit_gain(self) -> Array:
        rows, count = self.slopes[self.tape.states :], self.tape.states
        return np.asarray(rows[:, :count] @ self.gain + rows[:, count:])

    @cached_property
    def over(self) -> Array:
        """How far each side is passed at rest, to first order in parameters and disturbances."""
        tape = self.tape
        moved = np.abs(tape.sides(self.limit_gain)[:, tape.commands :]) @ tape.half
        return np.asarray(tape.sides(self.values[tape.states :]) + moved - tape.bounds)


@np.errstate(all="ignore")
def settled(kernel: Kernel, guess: Array) -> Tangent | None:
    """The rest that Newton's method finds from a point, moving its states only."""
    count, here = kernel.tape.states, Tangent.at(kernel, guess)
    travelled = np.zeros(count)
    for _ in range(NEWTON_STEPS):
        if not here.is_finite:
            return None
        residual, slopes = here.unrest
        try:
            inverse = np.linalg.inv(slopes[:, :count])
        except np.linalg.LinAlgError:
            return None
        step, size = -inverse @ residual, np.abs(inverse) @ np.abs(slopes) @ np.abs(here.point)
        if (np.abs(step) <= 1e-11 * (size + travelled)).all():
            return here
        travelled = np.maximum(travelled, np.abs(step))
        measure = inverse / np.where(size + travelled > 0, size + travelled, 1.0)[:, None]
        here = _damped(kernel, here, np.append(step, np.zeros(len(guess) - count)), measure)
    return None


def _damped(kernel: Kernel, here: Tangent, step: Array, measure: Array) -> Tangent:
    """The longest part of a step that lessens the unrest, as `measure` sees it; else the least."""
    before = np.linalg.norm(measure @ here.unrest[0])
    for share in 0.5 ** np.arange(NEWTON_HALVINGS):
        there = Tangent.at(kernel, here.point + share * step)
        if there.is_finite and np.linalg.norm(measure @ there.unrest[0]) <= before * (
            1 - share / 4
        ):
            break
    return there


def moved_to(
    kernel: Kernel, rest: Tangent, v: Array, others: Array | None = None
) -> Tangent | None:
    """The rest under another command, and `others` for the parameters and disturbances."""
    count = kernel.tape.states
    given = np.append(v, rest.point[count + len(v) :] if others is None else others)
    return settled(kernel, np.append(rest.x + rest.gain @ (given - rest.point[count:]), given))


@np.errstate(all="ignore")
def resting_point(kernel: Kernel, x: Array, v: Array) -> Array:
    """The point with the states that are read at x, and the others and v nearest to a rest."""
    tape = kernel.tape
    point = np.concatenate([x, np.zeros(tape.states - len(x)), v, tape.nominal])
    free = slice(len(x), tape.states + tape.commands)
    here = Tangent.at(kernel, point)
    for _ in range(12):
        if not here.is_finite:
            break
        point, residual, slopes = here.point, here.unrest[0], here.unrest[1][:, free]
        rows, step = np.abs(slopes).max(axis=1), np.zeros(len(point))
        rows[rows == 0] = np.inf
        measure = np.linalg.pinv(slopes / rows[:, None], rcond=1e-13) / rows
        step[free] = -measure @ residual
        if (np.abs(step) <= 1e-12 * np.abs(point)).all():
            break
        here = _damped(kernel, here, step, measure)
    return here.point if here.is_finite else point
