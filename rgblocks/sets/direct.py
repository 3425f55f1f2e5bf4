"""The admissible set without lifting: each limit at each predicted instant, kept factored.

Disturbances and parameters are covered by a Taylor majorant on a box of outputs. A box inside
another never gets a larger majorant, and that is what makes the set invariant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rgblocks.errors import SizeLimitError
from rgblocks.sets.polynomials import Array, Basis, fixed, majorant, taylor
from rgblocks.sets.problem import MAX_HORIZON, Box, Limit, Problem, powers
from rgblocks.sets.redundancy import Progress, quiet
from rgblocks.sets.region import Region, Rows
from rgblocks.sets.rows import FactoredRows, MonomialRows

MAX_STORED_NUMBERS = 60_000_000


@dataclass(frozen=True, eq=False)
class _Instants:
    """A limit's outputs at some instants: y = maps (1, z) + e, with e in [low, high]."""

    maps: Array
    low: Array
    high: Array
    allowance: Array


class DirectSet:
    """The predictions of every limit, from which the set and its steady values are read."""

    def __init__(self, problem: Problem, box: Box, progress: Progress = quiet) -> None:
        self._problem, self._box = problem, box
        self._ahead: list[_Instants] = []
        self._settled: list[_Instants] = []
        self._stored = 0
        self._needs_steady = bool(problem.constant)
        self.horizon = 0
        for owner, limit in enumerate(problem.limits):
            progress(f"predicting constraint {limit.name}")
            self._predict(limit, owner)

    def region(self, state_error: Array | None = None) -> Region:
        """The set; with `state_error`, the points that are in it despite that error in z."""
        parts = [
            self._rows(owner, ahead, state_error=state_error)
            for owner, ahead in enumerate(self._ahead)
        ]
        return self._assembled(parts + self._steady_rows() * self._needs_steady)

    def steady(self, noise: float = 1.0, margin: float | None = None) -> Region:
        """The points whose steady state is safe, with the disturbances scaled by `noise`."""
        return self._assembled(self._steady_rows(noise, margin))

    def steady_despite(self, state_error: Array) -> Region:
        """Steady points with room for an estimate's error twice over.

        `region(state_error)` takes the error's largest effect off each limit, and the estimate at
        rest is itself off by as much. Without room for both, no new plan could ever be proved.
        """
        rows = []
        for owner, (ahead, settled) in enumerate(zip(self._ahead, self._settled, strict=True)):
            errors = np.abs(ahead.maps[..., 1:]) @ state_error
            most = 2 * errors.max(axis=0)
            wider = replace(settled, low=settled.low - most, high=settled.high + most)
            rows.append(self._rows(owner, wider, margin=self._problem.margin))
        return self._assembled(rows)

    def _steady_rows(self, noise: float = 1.0, margin: float | None = None) -> list[Rows]:
        spare = self._problem.margin if margin is None else margin
        return [self._rows(i, settled, noise, spare) for i, settled in enumerate(self._settled)]

    def _predict(self, limit: Limit, owner: int) -> None:
        """Predict until, for every z in the box, the next row follows from the steady ones."""
        problem, box = self._problem, self._box
        scale, decaying = limit.scale(box), slice(1, problem.decaying + 1)
        count = max(problem.steps_to_decay(1e-5), box.steps + 2)
        while True:
            self._require_room(limit, count)
            maps = powers(limit.maps, problem.step, count)
            pushes = np.array(problem.noise.extent(maps[..., 1:]))
            low, high = np.cumsum(pushes, axis=1) - pushes
            low, high = low + limit.noise_low, high + limit.noise_high
            settled = _Instants(limit.maps @ problem.settled, low[-1], high[-1], limit.allowance)
            size = np.abs(settled.maps) @ np.append(1.0, box.size) + np.maximum(-low[-1], high[-1])
            moving = np.abs(maps[..., decaying]) @ box.size[: problem.decaying]
            drift = majorant(limit.polynomial, size + moving) - majorant(limit.polynomial, size)
            # By then the disturbances' remaining effect is negligible too.
            if (drift[-2:] <= 0.01 * problem.margin * scale).all():
                break
            count += count // 2
        spare = 0.99 * problem.margin
        if not settled.maps[..., 1:].any():
            origin = np.eye(problem.size + 1)[0]
            # The room that is really left at rest, which may be more or less than the margin.
            room = -self._rows(owner, settled).values(origin).max()
            if room > 0.02 * problem.margin:
                spare = 0.99 * room
            else:
                self._needs_steady = True
        proved = drift <= spare * scale
        proved[0] = False
        proved[: box.steps + 1, : limit.samples] = False  # the box rests on these rows
        ends = proved.argmax(axis=0)
        steps, views = np.nonzero(np.arange(count)[:, None] < ends)
        ahead = _Instants(
            maps[steps, views], low[steps, views], high[steps, views], limit.allowance[views]
        )
        self._ahead.append(ahead)
        self._settled.append(settled)
        self._stored += ahead.maps.size
        self.horizon = max(self.horizon, int(ends.max()) - 1)

    def _require_room(self, limit: Limit, count: int) -> None:
        numbers = self._stored + count * limit.maps.size
        if count > MAX_HORIZON or numbers > MAX_STORED_NUMBERS:
            raise SizeLimitError(
                f"Constraint {limit.name!r} needs a prediction of {count} steps and {numbers:.2g}"
                f" numbers; the limits are {MAX_HORIZON} and {MAX_STORED_NUMBERS:.0e}. Give the"
                " governor a longer dt or a larger margin, or speed up the slowest pole."
            )

    def _rows(
        self,
        owner: int,
        instants: _Instants,
        noise: float = 1.0,
        margin: float = 0.0,
        state_error: Array | None = None,
    ) -> Rows:
        limit = self._problem.limits[owner]
        scale, outputs = limit.scale(self._box), limit.outputs
        maps = instants.maps.copy()
        maps[..., 0] += noise * (instants.high + instants.low) / 2
        radius = noise * (instants.high - instants.low) / 2
        if state_error is not None:
            radius = radius + np.abs(maps[..., 1:]) @ state_error
        centred = dict.fromkeys(limit.parameters, 0.0)
        polynomials, weights = [fixed(limit.polynomial, centred)], []
        reserve = instants.allowance + margin * scale
        for moved, coefficient in taylor(limit.polynomial).items():
            term = fixed(coefficient, centred)
            weight = radius[:, [i for i in moved if i < outputs]].prod(axis=1)
            if not moved or not term or not weight.any():
                continue
            if set(term) == {()}:
                reserve = reserve + abs(term[()]) * weight
            else:
                polynomials.append(term)
                weights.append(weight)
        signs, bounds = np.array(limit.sides).T
        room = (bounds[:, None] - reserve) / scale
        if polynomials == [{(0,): 1.0}]:
            matrix = signs[:, None, None] * maps[:, 0] / scale
            matrix[..., 0] -= room
            matrix = matrix.reshape(-1, matrix.shape[-1])
            return MonomialRows(
                Basis.full(self._problem.size, 1), matrix, np.full(len(matrix), owner)
            )
        basis = Basis(outputs, {monomial: None for p in polynomials for monomial in p})
        with_one = np.zeros((outputs + 1, *maps[:, 0].shape))
        with_one[0, :, 0], with_one[1:] = 1.0, maps.swapaxes(0, 1)
        coefficients = np.array([basis.coefficients(p) for p in polynomials]) / scale
        stacked = np.array(weights).reshape(len(weights), len(maps))
        return FactoredRows(basis, coefficients, with_one, stacked, signs, room, owner)

    def _assembled(self, parts: list[Rows]) -> Region:
        problem = self._problem
        linear = [part for part in parts if isinstance(part, MonomialRows)]
        # Linear rows go first: they are cheap, and they bring a search into the box.
        blocks: list[Rows] = [part for part in parts if isinstance(part, FactoredRows)]
        if linear:
            matrix = np.vstack([part.matrix for part in linear])
            owners = np.concatenate([part.owners for part in linear])
            blocks.insert(0, MonomialRows(linear[0].basis, matrix, owners))
        frame, origin = np.eye(problem.size + 1)[:, 1:], np.zeros(problem.size)
        names = [limit.name for limit in problem.limits]
        return Region(tuple(blocks), frame, origin, self._box, names, "direct", self.horizon)
