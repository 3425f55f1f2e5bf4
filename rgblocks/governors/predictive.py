"""The scalar and command governors of a nonlinear loop: predict to propose, prove to accept."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.errors import InadmissibleStateError, InputError
from rgblocks.governors.base import Design, Governor
from rgblocks.governors.command import CommandGovernor
from rgblocks.governors.scalar import ScalarGovernor
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Status
from rgblocks.sets.tube.prover import Finding, Prover
from rgblocks.sets.tube.rests import Tangent
from rgblocks.sets.tube.steady import SteadyCommands, best_move, conditioned, in_grains, shortened

# In strides: the shortest step worth a proof, and the longest that is tried.
SHORTEST, LONGEST = 1e-5, 1e4
# A search for the longest step ends within this share of it.
CLOSE = 0.1
# A whole stride would end exactly on a limit.
FIRST_LENGTH = 0.98
LEAPS, BUDGETS_AT_A_RESET = 6, 6
TARGET_ROUNDS_A_STEP, RESTING_ROUNDS = 3, 4
# References that do the same would make the resting command's equations singular.
RIDGE = 1e-6
# In strides: how far from the resting command a reset looks.
FIRST_OFFSETS = (1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)


def target_for(
    prover: Prover, margin: float, r: Array, weights: Array, near: Tangent | None = None
) -> tuple[Array, Tangent | None]:
    """The safe steady command nearest to r, and with several references its rest.

    From a rest `near` it, the search takes only a few rounds, and goes on at the next call.
    """
    atlas = prover.atlas
    if len(r) == 1:
        return np.clip(r, *atlas.ends[0]), None
    steady = SteadyCommands(prover.kernel, atlas.strides, margin)
    if near is not None:
        rest = steady.nearest(near, r, weights, TARGET_ROUNDS_A_STEP)
    else:
        first = atlas.nearest(shortened(r, atlas.strides, 1e12))
        rest = steady.nearest(prover.station(first), r, weights)
    return rest.v, rest


class PredictiveGovernor(Governor):
    """Moves v straight towards its target, as far as it can prove within its budget of work.

    If `sliding`, as for a command governor, it moves along the limits that stop it instead.
    """

    def __init__(
        self, design: Design, prover: Prover, margin: float, weights: Array, sliding: bool
    ) -> None:
        self.prover, self.margin, self._strides = prover, margin, prover.atlas.strides
        self.sliding = sliding and len(weights) > 1
        super().__init__(design, weights)
        self.metric = conditioned(self.weights, self._strides)

    def reset(self, x: ArrayLike, r: ArrayLike, plan: ArrayLike | None = None) -> Array:
        self._forget()
        return super().reset(x, r, plan)

    def _forget(self) -> None:
        super()._forget()
        self._rest: Tangent | None = None
        self._forget_steps()

    def _forget_steps(self) -> None:
        # What the last steps have shown: how long a step was, and how soon and where limits bind.
        self._length, self._until, self._binding = FIRST_LENGTH, 0.0, [0]
        self._left = self._stalls = 0

    def _aim_for(self, r: Array) -> None:
        before = self.target
        target, self._rest = target_for(self.prover, self.margin, r, self.weights, self._rest)
        self._set_target(target)
        settled = len(r) == 1 or np.array_equal(target, r) or np.array_equal(target, before)
        self.limited = settled and not np.array_equal(target, r)
        self._r = r.tolist() if settled else None

    def _next_plan(self, x: list[float], shifted: list[float]) -> list[float] | None:
        if shifted == self._goal:
            return None
        self._left = self.prover.atlas.budget
        found = self._advanced(np.array(x), np.array(shifted))
        return None if found is None else found.tolist()

    def _advanced(self, x: Array, v: Array) -> Array | None:
        self._until *= 0.95
        end = self._slid(x, v) if self.sliding else self.target
        way = 2 * shortened(end / 2 - v / 2, self._strides, LONGEST)
        whole = math.sqrt(np.square(way / self._strides).sum())
        arrives = np.array_equal(way, end - v)

        def at(length: float) -> Array:
            return end if arrives and length == whole else v + way * (length / whole)

        prover, high, length = self.prover, math.inf, min(whole, self._length)
        # Where no short step is safe, a long one may be. Each stalled step tries another.
        leap = whole / 2 ** (self._stalls % LEAPS)
        if (
            self._stalls
            and whole
            and self._noted(prover.prove(x, at(leap), self._left, self._binding))
        ):
            self._length, self._stalls = leap, 0
            return at(leap)
        self._stalls += 1
        reserve = self._left // 2
        while self._left > 0 and whole:
            low, growth = 0.0, 1.3
            while (
                low < whole and (high == math.inf or high - low > CLOSE * high) and high > SHORTEST
            ):
                if self._left < reserve and (low or high < math.inf):
                    low = low or length
                    break
                until = max(self._until, prover.tape.period)
                if self._noted(prover.screen(x, at(length), self._left, self._binding, until)):
                    low, growth = length, growth**2
                else:
                    high = length
                further = min(growth * low, whole)
                length = further if high == math.inf else (low + high) / 2 if low else high / 2.5
            if not low:
                break
            if self._noted(prover.prove(x, at(low), self._left, self._binding)):
                self._length, self._stalls = max(low, self._length if low == whole else 0.0), 0
                return at(low)
            high, length = low, low / 2
        self._length = max(min(length, self._length), 10 * SHORTEST)
        return None

    def _noted(self, finding: Finding) -> bool:
        self._left -= finding.work
        if finding.status == Status.VIOLATED:
            self._until = max(self._until, 1.2 * finding.time)
            self._binding = list(dict.fromkeys([finding.cell, *self._binding]))[:2]
        return finding.passed

    def _slid(self, x: Array, v: Array) -> Array:
        """The command nearest the target that keeps the predicted limits, taken as linear in v."""
        prover, until = self.prover, max(self._until, self.prover.tape.period)
        moves = np.diag(1e-3 * self._strides)
        found = [
            prover.measure(x, point, self._left // 4, self._binding[:1], until)
            for point in (v, *(v + moves))
        ]
        self._left -= min(sum(finding.work for finding in found), self._left // 4)
        excess = np.array([np.maximum(finding.excess, -1e6) for finding in found])
        rows = (excess[1:] - excess[0]).T / np.diag(moves)
        way = 2 * shortened(self.target / 2 - v / 2, self._strides, LONGEST)
        rooms = np.maximum(-excess[0] - self.margin, -self.margin)
        move = best_move(way, rows, rooms, self.metric, self._strides, max(2 * self._length, 0.1))
        if move is None or not all(finding.passed for finding in found):
            return self.target
        gains = self.metric * move @ (2 * way - move) > 0
        near = np.abs((way - move) / self._strides).max() < 10 * self.margin
        return v + move if gains and not near else self.target

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        prover, budget = self.prover, BUDGETS_AT_A_RESET * self.prover.atlas.budget
        self._forget_steps()
        misses = []
        for v in self._first_guesses(x):
            found = prover.prove(x, v, budget)
            if found.passed:
                self._left = budget
                further = self._advanced(x, v)
                return (v if further is None else further), True
            misses.append((found.status != Status.VIOLATED, found.excess.max(), v))
        return min(misses, key=lambda miss: miss[:2])[2], False

    def _first_guesses(self, x: Array) -> Iterator[Array]:
        """The command whose rest is nearest to x, the target, then ever further ones."""
        prover, atlas, count = self.prover, self.prover.atlas, len(x)
        gaps = [chart.into[:, :count] @ (x - chart.origin[:count]) for chart in atlas.charts]
        index = int(np.linalg.norm(gaps, axis=1).argmin())
        into, rest = atlas.charts[index].into[:, :count], prover.station(index)
        for _ in range(RESTING_ROUNDS):
            gain = into @ rest.gain[:count, : len(rest.v)]
            normal = gain.T @ gain
            normal += np.diag(RIDGE * np.diag(normal) + 1e-300)
            move = np.asarray(np.linalg.solve(normal, gain.T @ into @ (x - rest.x[:count])))
            v = rest.v + (in_grains(move, self._strides) if len(move) > 1 else move)
            rest = prover.rest_under(v) or rest
        yield from (v, self.target)
        for size in FIRST_OFFSETS:
            for move in np.diag(size * self._strides):
                yield from (v + move, v - move)
        yield from atlas.commands

    def _inadmissible(self, x: Array, plan: Array) -> InadmissibleStateError:
        found = self.prover.prove(x, plan, BUDGETS_AT_A_RESET * self.prover.atlas.budget)
        listed = ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.design.states, x, strict=True))
        cause = "no prediction from there could be carried to a rest"
        if found.status == Status.VIOLATED:
            name = self.prover.tape.limit_of(found.excess)
            cause = f"the best one tried may violate constraint {name!r} after {found.time:.3g} s"
        return InadmissibleStateError(
            f"No admissible v was found for the initial state ({listed}): {cause}. Start nearer to"
            " a rest state inside the limits."
        )


def predictive_law(law: Governor, prover: Prover, name: str, margin: float) -> PredictiveGovernor:
    """The counterpart of the law that a governor block asks for."""
    if type(law) not in (ScalarGovernor, CommandGovernor):
        raise InputError(
            f"Governor {name!r} has a law of its own, a {type(law).__name__}, which the predictive"
            " method cannot follow. Return a ScalarGovernor or a CommandGovernor from law()."
        )
    sliding = type(law) is CommandGovernor
    return PredictiveGovernor(law.design, prover, margin, law.weights, sliding)
