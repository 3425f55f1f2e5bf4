"""One side of one limit, and its rows for outputs known as a middle, slopes and a radius."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.sets.hull.family import FamilyLimit
from rgblocks.sets.hull_rows import FoldedRows, HullRows
from rgblocks.sets.polynomials import Array, Basis, Monomial, fixed, taylor
from rgblocks.sets.rows import FactoredRows

# A limit's other side sets its scale only while it is within this many times the near distances.
_DISTANT = 10.0


@dataclass(frozen=True, eq=False)
class Outputs:
    """y = (middle + sum of u slopes) z +- radius |z|, for any u in [-1, 1], on some patches.

    `middle` and `radius` are arrays (patch, output, z), and `slopes` (patch, slope, output, z).
    """

    middle: Array
    slopes: Array
    radius: Array

    @classmethod
    def joined(cls, parts: list[Outputs]) -> Outputs:
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in vars(parts[0])))

    def on(self, columns: list[int]) -> Outputs:
        """For z that is 0 but for these entries."""
        return Outputs(*(part[..., columns] for part in vars(self).values()))

    def blurred(self, errors: Array) -> Outputs:
        radius = self.radius.copy()
        radius[..., 0] += errors
        return Outputs(self.middle, self.slopes, radius)

    def effect_of(self, moves: Array) -> Array:
        """The most that the outputs change if z moves by each column of `moves`, or less."""
        sizes = np.abs(self.middle @ moves) + np.abs(self.slopes @ moves).sum(axis=1)
        return np.asarray((sizes + self.radius @ np.abs(moves)).sum(axis=2))


@dataclass(frozen=True, eq=False)
class Side:
    """sign * value <= bound. Its rows are in `unit`s; at rest it keeps `margin` times `spare`."""

    owner: int
    limit: FamilyLimit
    sign: float
    bound: float
    unit: float
    spare: float

    @property
    def count(self) -> int:
        return int(self.limit.outputs.stop - self.limit.outputs.start)

    @cached_property
    def expansion(self) -> dict[Monomial, dict[Monomial, float]]:
        """The value's Taylor coefficients in the outputs and thetas, for thetas of 0."""
        thetas = {i: 0.0 for monomial in self.limit.curved for i in monomial if i >= self.count}
        parts = {
            moved: fixed(part, thetas) for moved, part in taylor(self.limit.polynomial).items()
        }
        return {moved: part for moved, part in parts.items() if part or not moved}

    def rows(self, outputs: Outputs, margin: float = 0.0) -> HullRows | FoldedRows:
        slopes = outputs.slopes[:, outputs.slopes.any(axis=(0, 2, 3))]
        room = (self.bound - margin * self.spare) / self.unit
        if self.limit.curved:
            return self._curved_rows(Outputs(outputs.middle, slopes, outputs.radius), room)
        lines = np.concatenate([self.sign * outputs.middle, slopes[:, :, 0]], axis=1) / self.unit
        lines[:, 0, 0] -= room
        owners = np.full(len(lines), self.owner)
        return HullRows(lines.swapaxes(0, 1).copy(), outputs.radius[:, 0] / self.unit, owners)

    def _curved_rows(self, outputs: Outputs, room: float) -> FoldedRows:
        """The value at the middle, the size of its change along each slope, and a majorant."""
        count, slopes = self.count, outputs.slopes.shape[1]
        radius, whole = count * (1 + slopes), count * (2 + slopes)
        along: list[dict[Monomial, float]] = [defaultdict(float) for _ in range(slopes)]
        rest = []
        for moved, part in self.expansion.items():
            own = [i for i in moved if i < count]
            if len(moved) == len(own) == 1:
                for slope, total in enumerate(along, start=1):
                    for monomial, c in part.items():
                        total[(*monomial, count * slope + own[0])] += c
            if moved:
                first = radius if len(moved) == 1 else whole
                rest.append({(*m, *(first + i for i in own)): c for m, c in part.items()})
        polynomials = [self.expansion[()], *along, *rest]

        patches, _, width = outputs.middle.shape
        maps = np.zeros((1 + count * (3 + slopes), patches, 2 * width - 1))
        maps[0, :, 0] = 1.0
        signed = np.concatenate([outputs.middle[:, None], outputs.slopes], axis=1)
        maps[1 : 1 + radius, :, :width] = signed.reshape(patches, -1, width).swapaxes(0, 1)
        reach = outputs.radius + np.abs(outputs.slopes).sum(axis=1)
        sizes = np.concatenate([outputs.radius, reach], axis=1).swapaxes(0, 1)
        maps[1 + radius :, :, 0], maps[1 + radius :, :, width:] = sizes[..., 0], sizes[..., 1:]

        # Outputs that are always 0, or that nothing reads, would only cost time.
        alive = np.asarray(maps[1:].any(axis=(1, 2)))
        polynomials = [{m: c for m, c in p.items() if alive[list(m)].all()} for p in polynomials]
        polynomials = [polynomials[0], *filter(None, polynomials[1:])]
        read = sorted({i for p in polynomials for monomial in p for i in monomial})
        place = {old: new for new, old in enumerate(read)}
        polynomials = [{tuple(place[i] for i in m): c for m, c in p.items()} for p in polynomials]
        basis = Basis(len(read), {(): None, **{m: None for p in polynomials for m in p}})
        return FoldedRows(
            FactoredRows(
                basis,
                polynomials=np.array([basis.coefficients(p) for p in polynomials]) / self.unit,
                maps=maps[[0, *(1 + i for i in read)]],
                weights=np.ones((len(polynomials) - 1, patches)),
                signs=np.array([self.sign]),
                bounds=np.full((1, patches), room),
                owner=self.owner,
            )
        )


@dataclass(frozen=True)
class Readings:
    """A limit's value at rest at the start, at rest under r, and with every signal 0.

    `swing` is how far it moves when the command steps to r.
    """

    start: float
    aimed: float
    at_zero: float
    swing: float

    def scales(self, lower: float, upper: float, sign: float) -> tuple[float, float]:
        """A side's unit, and the size of which its margin is a share."""
        end, half = (upper if sign > 0 else lower), (upper - lower) / 2
        distance = abs(end - self.start)
        near = max(distance, abs(end))
        # A limit that the loop rests on can have no margin.
        if half <= _DISTANT * near:
            return half, (half if distance else 0.0)
        own = distance if distance > 1e-3 * near else near
        unit = min(max(own, min(self.swing, 1e3 * own or math.inf)), half) or 1.0
        sizes = (unit, own, abs(end), abs(end - self.at_zero), sign * (end - self.aimed))
        return unit, (min(size for size in sizes if size > 1e-9 * unit) if distance else 0.0)
