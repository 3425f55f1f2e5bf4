"""A box around every admissible state, from the limits' linear parts."""

from __future__ import annotations

import numpy as np

from rgblocks.errors import EmptySetError, SizeLimitError, UnboundedSetError
from rgblocks.sets.lp import LinearProgram
from rgblocks.sets.polyhedron import column_scales
from rgblocks.sets.polynomials import Array, Basis, Polynomial
from rgblocks.sets.problem import MAX_HORIZON, Box, Limit, Problem, powers


class Enclosure:
    """A polyhedron around the admissible set: undisturbed linear rows at a spread of steps."""

    def __init__(self, problem: Problem, solver: str = "auto") -> None:
        self._problem, self._solver = problem, solver
        last = _steps_to_observe(problem)
        first = min(problem.size + 1, last)
        spread = np.geomspace(first, last, 2 * problem.size + 6).round().astype(int)
        steps = sorted({*range(first), *spread.tolist()})
        self._last = last
        # Whether a polynomial limit has cut deep into the box of the linear ones.
        self.narrowed = False
        moves = [np.linalg.matrix_power(problem.step, k) for k in steps]
        self._moves = np.array([*moves, problem.settled] if problem.constant else moves)
        self._parts: dict[Limit, Array] = {}
        for limit in problem.limits:
            if not limit.nominal_curved:
                self._parts[limit] = self._rows(limit, 0.0, 0.0)
        self._rebuild()

    def relax_curved_limits(self) -> None:
        """Add the linear part of each polynomial limit, widened by the range of the rest."""
        for limit in self._problem.limits:
            curved = limit.nominal_curved
            if not curved:
                continue
            used = sorted({i for monomial in curved for i in monomial})
            low, high = np.zeros((2, limit.outputs))
            for i in (0, *used):
                ranges = np.array([self.extent(view[i]) for view in limit.maps[: limit.samples]])
                low[i], high[i] = ranges.min(), ranges.max()
            if np.isfinite([low[used], high[used]]).all():
                narrowed = self._narrow(limit, used, low, high)
                rows = self._rows(limit, *_range_of(curved, low, high))
                self._parts[limit] = np.vstack([rows, *narrowed])
        self._rebuild()

    def _narrow(self, limit: Limit, used: list[int], low: Array, high: Array) -> list[Array]:
        """Cut off, in place, ends of the outputs' ranges where the limit cannot hold; as rows.

        Otherwise a wide limit around a curved one makes every later bound needlessly large.
        """
        curved, rows = limit.nominal_curved, []

        def impossible(i: int, ends: tuple[float, float]) -> bool:
            lower, upper = low.copy(), high.copy()
            lower[i], upper[i] = min(ends), max(ends)
            least, most = _range_of(curved, lower, upper)
            return bool(least + low[0] > limit.upper or most + high[0] < limit.lower)

        for i in used:
            for sign, near, far in ((1.0, low, high), (-1.0, high, low)):
                inner, outer = near[i], far[i]
                if not impossible(i, (0.75 * outer + 0.25 * inner, outer)):
                    continue
                for _ in range(50):
                    middle = (inner + outer) / 2
                    cut = impossible(i, (middle, far[i]))
                    inner, outer = (inner, middle) if cut else (middle, outer)
                far[i], self.narrowed = outer, True
                values = self._predicted(limit, i)
                values[:, 0] -= outer
                rows.append(sign * values)
        return rows

    def _predicted(self, limit: Limit, output: int) -> Array:
        rows = limit.maps[: limit.samples, output] @ self._moves
        return np.asarray(rows.reshape(-1, self._problem.size + 1))

    def extent(self, form: Array) -> tuple[float, float]:
        """The range of form . (1, z)."""
        low, high = self._program.extent(form[1:] * self._scale)
        return form[0] + low, form[0] + high

    def corners(self) -> Array:
        """The least and the greatest z; infinite where the enclosure is open."""
        return np.array([self.extent(axis) for axis in np.eye(self._problem.size + 1)[1:]]).T

    def box(self) -> Box:
        problem = self._problem
        low, high = self.corners()
        open_sides = [
            f"{name} has no {side} bound"
            for name, least, most in zip(problem.names, low, high, strict=True)
            for side, end in (("lower", least), ("upper", most))
            if not np.isfinite(end)
        ]
        if open_sides:
            raise UnboundedSetError(
                f"The admissible set is unbounded: {'; '.join(open_sides[:6])}. Linear limits"
                " must enclose it, so add a two-sided limit on these signals, as a constraint of"
                " its own and no wider than the loop can need."
            )
        return Box(low, high, 2 * self._last)

    def _rows(self, limit: Limit, least: float, most: float) -> Array:
        """Rows on (1, z) that must be <= 0, where the curved part lies in [least, most]."""
        values = self._predicted(limit, 0)
        one = np.eye(self._problem.size + 1)[0]
        sides = [
            sign * values + (min(sign * least, sign * most) - bound) * one
            for sign, bound in limit.sides
        ]
        return np.vstack([values[:0], *sides])

    def _program_of(self, parts: list[Array]) -> LinearProgram:
        rows = np.vstack([np.zeros((0, self._problem.size + 1)), *parts])
        self._scale = column_scales(rows[:, 1:], self._widths(parts))
        program = LinearProgram(self._problem.size, self._solver)
        program.add(rows[:, 1:] * self._scale, -rows[:, 0])
        return program

    @staticmethod
    def _widths(parts: list[Array]) -> Array:
        """For each row, its limit's largest slack: a row's own may be next to nothing."""
        sizes = [np.full(len(part), np.abs(part[:, 0]).max(initial=0.0)) for part in parts]
        return np.concatenate([np.zeros(0), *sizes])

    def _rebuild(self) -> None:
        names, parts = [limit.name for limit in self._parts], list(self._parts.values())
        nothing = np.zeros(self._problem.size)
        self._program = self._program_of(parts)
        if self._program.maximise(nothing).bound > -np.inf:
            return
        count = next(
            count
            for count in range(1, len(parts) + 1)
            if self._program_of(parts[:count]).maximise(nothing).bound == -np.inf
        )
        others = f", together with {', '.join(map(repr, names[: count - 1]))}" if count > 1 else ""
        raise EmptySetError(
            f"The admissible set is empty: no equilibrium of the loop keeps constraint"
            f" {names[count - 1]!r}{others}. Widen that limit."
        )


def _range_of(polynomial: Polynomial, low: Array, high: Array) -> tuple[float, float]:
    basis = Basis(len(low), polynomial)
    terms = np.array(basis.bounds(low, high)) * basis.coefficients(polynomial)
    return float(terms.min(axis=0).sum()), float(terms.max(axis=0).sum())


def _steps_to_observe(problem: Problem) -> int:
    """A number of steps after which the limits' outputs say little more about the transient."""
    outputs = []
    for limit in problem.limits:
        rows = limit.maps[0, :, 1 : problem.decaying + 1]
        size = limit.upper - limit.lower
        outputs.append(rows[:1] / size if np.isfinite(size) else rows[:0])
    seen, transition = (
        np.vstack(outputs),
        problem.transition[: problem.decaying, : problem.decaying],
    )

    def blind_spots(steps: int) -> Array:
        rows = powers(seen, transition, steps).reshape(-1, problem.decaying)
        scale = column_scales(rows, np.ones(len(rows)))
        return np.asarray(scale * np.linalg.norm(np.linalg.pinv(rows * scale), axis=1))

    steps = problem.steps_to_decay(0.2)
    # Repeated poles decay much later than their size suggests.
    while (
        seen.size
        and 2 * steps < MAX_HORIZON
        and any(blind_spots(steps) > 2 * blind_spots(2 * steps))
    ):
        steps += 1 + steps // 2
    if 2 * steps > MAX_HORIZON:
        raise SizeLimitError(
            f"The loop's slowest mode needs about {2 * steps} samples to decay; the limit is"
            f" {MAX_HORIZON}. Give the governor a longer dt, or a smaller decay."
        )
    return steps
