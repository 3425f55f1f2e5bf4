"""The loop's whole future over one box of parameters, and cutting the full box into such cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.errors import ExtractionError, SizeLimitError, UnstableLoopError
from rgblocks.sets.hull.enclosed import Enclosed, Terms, terms_of
from rgblocks.sets.hull.family import Family, FamilyLimit
from rgblocks.sets.hull.period import Period, Piece
from rgblocks.sets.hull.powers import Powers, Span
from rgblocks.sets.hull.pushes import Pushes
from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import Progress

MAX_PARAMETERS = 12
MAX_CELLS = 128
_HIGHEST_DEGREE = 10
_MOST_TERMS = 60
# A cell's remainder may move an output by this share of its room. With many cells, by more.
_REMAINDER = 1e-3
_MOST_REMAINDER = 0.1


@dataclass(frozen=True, eq=False)
class Strip:
    """The outputs over a piece and a span, as rows on z.

    `lines` are polynomials (term, line, output, z): the middle, then the slopes along the piece
    and the span. `radii` (cause, output, z) come from the piece, the span and the cell itself.
    """

    lines: Array
    radii: Array


class Cell:
    def __init__(self, family: Family, lower: Array, upper: Array, terms: Terms) -> None:
        self.family, self.lower, self.upper, self.terms = family, lower, upper, terms
        self._factors = family.factors(terms, lower, upper)
        self.bounded = bool(np.isfinite(self._factors.size).all())
        self._strips: dict[tuple[Piece, Span], Strip] = {}

    @classmethod
    def at(cls, family: Family, point: Array) -> Cell:
        """For one value of the parameters, at which the loop must be stable."""
        cell = cls(family, point, point, terms_of(0, 0))
        if not cell.bounded:
            raise ExtractionError(
                f"For {family.where(point)} the loop's coefficients are unbounded or undefined."
                " Narrow the range."
            )
        with np.errstate(all="ignore"):
            step = cell.period.step.centre[family.transient, family.transient]
        size = (
            np.abs(np.linalg.eigvals(step)).max(initial=0.0) if np.isfinite(step).all() else np.inf
        )
        if size >= 1 - 1e-10:
            raise UnstableLoopError(
                f"The loop is not stable for {family.where(point)}: it has a pole of size"
                f" {size:.6g}. Make the controller stable over the whole range."
            )
        return cell

    def _combined(self, stack: Array) -> Enclosed:
        factors = self._factors
        coefficients = np.tensordot(factors.coefficients[:, :, 0], stack, 1)
        return Enclosed(
            self.terms, coefficients, np.tensordot(factors.radius[:, 0], np.abs(stack), 1)
        )

    @cached_property
    def period(self) -> Period:
        return Period(self.family, self._combined)

    @cached_property
    def powers(self) -> Powers:
        return Powers(self.period.step, self.family.transient)

    @cached_property
    def pushes(self) -> Pushes | None:
        return Pushes(self.period, self.powers) if self.family.noise.size else None

    def pieces(self, limit: FamilyLimit) -> list[Piece]:
        """Those that cover the instants of a period at which the limit holds."""
        family, segments = self.family, self.period.segments
        reads = np.abs(family.outputs[:, limit.outputs]).sum(axis=0)
        changes = (reads @ np.abs(family.flow)).any() or (
            reads @ family.noise.any(axis=(1, 2))
        ).any()
        found = [s.whole if limit.always and changes else s.ticked for s in segments]
        return found + [segment.sampled for segment in segments if limit.inside_ticks]

    def strip(self, piece: Piece, span: Span) -> Strip:
        if (piece, span) not in self._strips:
            moved, width = piece.chord @ span.columns, self.family.size
            shape = (2, len(moved.radius) // 2, -1, width)
            lines = moved.coefficients.reshape(len(self.terms), *shape)
            radius, size = moved.radius.reshape(shape), moved.size.reshape(shape)
            twist = size[1, :, 1] / 2
            radii = [
                piece.sags[0][:, :width] @ span.largest + twist,
                size[:, :, 2:].sum(axis=(0, 2)) @ span.spread + twist,
                radius[0, :, 0] + radius[1, :, 0] + radius[0, :, 1],
            ]
            own = np.stack([lines[:, 0, :, 0], lines[:, 1, :, 0], lines[:, 0, :, 1]], axis=1)
            self._strips[piece, span] = Strip(own, np.array(radii))
        return self._strips[piece, span]

    def remainder(self, weights: Array, sizes: Array) -> float:
        """How far the remainders can move the outputs, in `weights`, for z within `sizes`."""
        if not self.bounded or not self.powers.stable:
            return math.inf
        ends = [segment.whole.chord for segment in self.period.segments]
        seen, unsure = (
            np.max([getattr(e, part) for e in ends], axis=0) for part in ("size", "radius")
        )
        later = np.max([power.radius for power in self.powers.doubled], axis=0)
        return float((np.tile(weights, 2) * ((unsure + seen @ later) @ sizes)).max())

    def halves(self, sizes: Array) -> list[tuple[Array, Array]]:
        """The box, cut across the parameter that the highest terms owe most to."""
        blame = (self.upper - self.lower) / (self.family.upper - self.family.lower)
        if self.bounded:
            sound = [p for p in self.powers.doubled if (p.radius @ sizes <= sizes).all()]
            models = [(p.coefficients, sizes / sizes[:, None]) for p in sound]
            factors = self._factors
            models.append((factors.coefficients, 1 / np.maximum(factors.size, 1e-300)))
            mass = sum((np.abs(c) * w).max(axis=(1, 2)) for c, w in models) * (
                self.terms.orders == self.terms.degree
            )
            if np.isfinite(mass).all() and np.any(mass):
                blame = mass @ self.terms.exponents + 1e-3 * np.sum(mass) * blame
        axis = int(np.argmax(blame))
        below, above = self.upper.copy(), self.lower.copy()
        below[axis] = above[axis] = (self.lower[axis] + self.upper[axis]) / 2
        return [(self.lower, below), (above, self.upper)]


@np.errstate(all="ignore")
def cells_of(family: Family, weights: Array, sizes: Array, progress: Progress) -> list[Cell]:
    """Cells that cover the box, on each of which the loop is proved stable and enclosed well."""
    count = len(family.parameters)
    degrees = range(_HIGHEST_DEGREE, 2, -1)
    top = next((n for n in degrees if math.comb(n + count, n) <= _MOST_TERMS), 2)

    def judged(lower: Array, upper: Array, degree: int = top) -> tuple[float, Cell]:
        cell = Cell(family, lower, upper, terms_of(count, degree))
        remainder = cell.remainder(weights, sizes)
        if not remainder < math.inf:
            Cell.at(family, (lower + upper) / 2)
        return (remainder if remainder < math.inf else math.inf), cell

    # A lower degree makes every later product cheaper.
    for degree in (*range(top - 4, top, 2), top):
        if degree >= 2:
            cells = [judged(family.lower, family.upper, degree)]
            if cells[0][0] <= _REMAINDER:
                break
    while count:
        progress(f"enclosing the parameters' range in {len(cells)} cells")
        worst = max(range(len(cells)), key=lambda i: cells[i][0])
        allowed = min(_REMAINDER * max(len(cells) / 4, 1) ** 2, _MOST_REMAINDER)
        if cells[worst][0] <= allowed or len(cells) >= MAX_CELLS:
            break
        cells += [judged(*box) for box in cells.pop(worst)[1].halves(sizes)]
    for cell in (cell for remainder, cell in cells if remainder == math.inf):
        near = f" near {family.where((cell.lower + cell.upper) / 2)}" if count else ""
        raise SizeLimitError(
            f"The loop could not be proved stable{near} within {MAX_CELLS} cells of its parameters,"
            " though no unstable value was found. Narrow the widest range."
        )
    return [cell for _, cell in cells]
