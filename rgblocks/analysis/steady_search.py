"""The search behind trim: Newton's method, and other starts where a slope is zero or infinite."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rgblocks.analysis.derivatives import find_root
from rgblocks.errors import DiagramError, ExtractionError
from rgblocks.sets.polynomials import Array

# Nothing tells the scale of an unknown that starts at 0, so its nudges climb and descend a ladder.
_SIZES = [0.3 * 10 ** (side * rung / 2) for rung in range(19) for side in (1, -1)][1:]
_EVALUATIONS_A_START, _EVALUATIONS_IN_ALL = 600, 6000
_RANDOM_STARTS = 100
_SECANT = 1e-8


class DomainError(ExtractionError):
    """The equations cannot be evaluated at a point."""


class _SpentError(Exception):
    """One start has had its share of the work."""


class _Plane(NamedTuple):
    """The linear equations that Newton's method sees from a point."""

    point: Array
    values: Array
    slopes: Array
    clips: bool

    def is_same(self, other: _Plane) -> bool:
        if self.clips != other.clips or not np.array_equal(self.slopes, other.slopes):
            return False
        gap = np.abs(self.values - other.values - self.slopes @ (self.point - other.point))
        size = np.abs(self.slopes) @ (np.abs(self.point) + np.abs(other.point))
        return bool((gap <= 1e-12 * (size + np.abs(self.values))).all())

    def level_directions(self) -> Array:
        """In rows. Each moves as few unknowns as it can."""
        rows = self.slopes / _largest(self.slopes, 1)[:, None]
        units = _largest(rows, 0)
        basis = scipy.linalg.null_space(rows / units, rcond=1e-11).T
        if len(basis):
            leading = scipy.linalg.qr(basis, pivoting=True)[2][: len(basis)]
            basis = np.asarray(np.linalg.solve(basis[:, leading], basis), float)
        return np.asarray(np.where(np.abs(basis) > 1e-12, basis, 0.0) / units)


def _largest(matrix: Array, axis: int) -> Array:
    return np.where(matrix.any(axis=axis), np.abs(matrix).max(axis=axis, initial=0.0), 1.0)


@dataclass
class SteadySearch:
    """A zero of some equations, near `start`.

    `expand(point, columns, clips)` gives their values, and their slopes by the unknowns `columns`;
    without `clips`, as if nothing saturated. Equation i is the motion of unknown `moves[i]`, for
    as many as that lists. The other unknowns are inputs.
    """

    expand: Callable[[Array, Sequence[int], bool], tuple[Array, Array]]
    start: Array
    moves: Sequence[int]
    saturates: bool
    _used: int = 0
    _allowed: float = np.inf
    _tried: list[_Plane] = field(default_factory=list)
    _dead_ends: list[Array] = field(default_factory=list)

    @np.errstate(all="ignore")
    def solve(self) -> tuple[Array, int | None]:
        """A zero and None; or else where Newton's method ends, and the most unmet equation."""
        try:
            point, unmet = find_root(self._expansion, self.start, DomainError)
        except DomainError:
            if (found := self._from_elsewhere()) is None:
                raise
            return found, None
        if unmet is None and (unmet := self._doubted(point)) is None:
            return point, None
        self._dead_ends.append(point)
        found = self._from_elsewhere()
        return (point, unmet) if found is None else (found, None)

    def _values(self, point: Array) -> Array:
        return self.expand(point, (), True)[0]

    def _expansion(self, point: Array, clips: bool = True) -> tuple[Array, Array]:
        self._used += 1
        if self._used > self._allowed:
            raise _SpentError
        with contextlib.suppress(DomainError):
            return self.expand(point, range(len(point)), clips)
        values = self.expand(point, (), clips)[0]
        self._used += len(point)
        columns = [self._slope(point, values, i, clips) for i in range(len(point))]
        return values, np.column_stack(columns)

    def _slope(self, point: Array, values: Array, index: int, clips: bool) -> Array:
        """On the edge of a domain, as in an empty tank, a secant stands in for the tangent."""
        with contextlib.suppress(DomainError):
            return self.expand(point, [index], clips)[1][:, 0]
        for step in _SECANT * (abs(point[index]) or 1.0) * np.array([1, -1]):
            moved = point + step * (np.arange(len(point)) == index)
            with contextlib.suppress(DomainError):
                return np.asarray((self.expand(moved, (), clips)[0] - values) / step)
        return np.zeros(len(values))

    def _doubted(self, point: Array) -> int | None:
        """Beside an infinite slope, a point seems near a zero though its value has not fallen."""
        if (np.abs(self._values(point)) <= 1e-9 * np.abs(self._values(self.start))).all():
            return None
        return find_root(self._expansion, point, DomainError)[1]

    def _from_elsewhere(self) -> Array | None:
        self._used = 0
        # An active saturation hides every slope, so starts are also tried without them.
        forms = (True, False) if self.saturates else (True,)
        attempts = itertools.chain(
            [(self.start, False)] if self.saturates else [],
            itertools.product(itertools.islice(self._nudged(), 1), forms),
            ((start, True) for start in self._past_plateaus()),
            itertools.product(self._nudged(), forms),
        )
        for start, clips in attempts:
            if self._used > _EVALUATIONS_IN_ALL:
                break
            self._allowed = self._used + _EVALUATIONS_A_START + 20 * len(start)
            with contextlib.suppress(DomainError, DiagramError, _SpentError, np.linalg.LinAlgError):
                if (found := self._attempt(start, clips)) is not None:
                    return found
            self._allowed = np.inf
        return None

    def _attempt(self, start: Array, clips: bool) -> Array | None:
        plane = _Plane(start, *self._expansion(start, clips), clips)
        if any(map(plane.is_same, self._tried)):
            return None
        self._tried.append(plane)
        point, unmet = find_root(partial(self._expansion, clips=clips), start, DomainError)
        if not clips:
            point, unmet = find_root(self._expansion, point, DomainError)
        if unmet is not None:
            self._dead_ends.append(point)
            return None
        # Once more from there, since the tolerance grows with the size of the start.
        self._allowed = np.inf
        point, unmet = find_root(self._expansion, self._unnudged(point), DomainError)
        return point if unmet is None else None

    def _past_plateaus(self) -> Iterator[Array]:
        """From where searches ended, along each direction without slope until something changes.

        The end with the fewest such directions is taken first, so plateaus are left one by one.
        """
        ends: list[tuple[_Plane, Array]] = []
        seen: list[_Plane] = []
        while self._used < _EVALUATIONS_IN_ALL / 2:
            while self._dead_ends:
                point = self._dead_ends.pop()
                plane = _Plane(point, *self._expansion(point), clips=True)
                if not any(map(plane.is_same, seen)):
                    seen.append(plane)
                    ends.append((plane, plane.level_directions()))
            if not ends:
                return
            ends.sort(key=lambda end: len(end[1]))
            plane, directions = ends.pop(0)
            ends += [(plane, directions[1:])] if len(directions) > 1 else []
            for direction in (*directions[:1], *-directions[:1]):
                if (edge := self._edge(plane, direction)) is not None:
                    yield edge

    def _edge(self, plane: _Plane, direction: Array) -> Array | None:
        """The first point in a direction at which the values have clearly changed."""

        def has_changed(distance: float) -> bool:
            self._used += 1
            point = plane.point + distance * direction
            rounding = 1e-9 * np.abs(plane.slopes) @ np.abs(point)
            change = np.abs(self._values(point) - plane.values)
            return bool((change > 0.01 * np.abs(plane.values) + rounding).any())

        with contextlib.suppress(DomainError, DiagramError):
            if (far := next(filter(has_changed, 10.0 ** np.arange(-12, 13)), None)) is not None:
                near = far / 10
                for _ in range(16):
                    middle = (near + far) / 2
                    near, far = (near, middle) if has_changed(middle) else (middle, far)
                return np.asarray(plane.point + far * direction)
        return None

    def _unnudged(self, point: Array) -> Array:
        """The point with each unknown back at its start, if no equation is the worse for that."""
        errors = np.abs(self._values(point))
        for i in range(len(point)):
            back = np.where(np.arange(len(point)) == i, self.start, point)
            with contextlib.suppress(DomainError):
                point = back if (np.abs(self._values(back)) <= errors).all() else point
        return point

    def _nudged(self) -> Iterator[Array]:
        generator, count = np.random.default_rng(0), len(self.start)
        units = np.where(self.start == 0, 1.0, np.abs(self.start))
        for size, side in itertools.product(_SIZES, (1, -1)):
            yield self._downstream(size * units, side)
            yield self.start + side * size * units * generator.uniform(0.5, 1.5, count)
        for _ in range(_RANDOM_STARTS):
            sizes = 10 ** generator.normal(0.0, generator.choice([1.0, 3.0]), count)
            yield self.start + generator.choice([1, 1, -1], count) * sizes * units

    def _downstream(self, steps: Array, side: int) -> Array:
        """The inputs nudged to one side; then each state the way it moves, less the later it does.

        So the levels of a row of empty tanks fall from the first to the last.
        """
        waiting = np.isin(np.arange(len(steps)), self.moves)
        point = self.start + side * steps * ~waiting
        for share in np.linspace(1.0, 0.1, len(steps)):
            rates = np.zeros(len(steps))
            with contextlib.suppress(DomainError, DiagramError):
                np.add.at(rates, list(self.moves), self._values(point)[: len(self.moves)])
            if not rates[waiting].any():
                break
            point = point + share * steps * np.sign(rates) * waiting
            waiting &= rates == 0
        return np.asarray(point + 0.05 * side * steps * waiting)
