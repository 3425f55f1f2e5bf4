"""Linear programs over a growing set of rows, on cddlib or HiGHS, with every answer checked."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cdd
import highspy
import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array

SOLVERS = ("auto", "cdd", "highs")

# cddlib starts every LP from nothing. Past this size a warm-started HiGHS is faster.
_CDD_MAX_ENTRIES = 1000
_CDD_MAX_ROW_SPAN = 1e9
_RESIDUAL = 1e-11
_AGREEMENT = 1e-8
_HUGE = 1e280
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies


@dataclass(frozen=True)
class Answer:
    """`bound` is proved by dual multipliers: inf if none was found, -inf if no point exists."""

    bound: float
    point: Array | None = None


class LinearProgram:
    """max c.x over rows.x <= limits and, if given, a box. Rows can be added and switched off."""

    def __init__(
        self, size: int, solver: str = "auto", box: tuple[Array, Array] | None = None
    ) -> None:
        self._solver, self._box = solver, box
        self.rows, self.limits = np.zeros((0, size)), np.zeros(0)
        self._active = np.zeros(0, dtype=bool)
        self._lists: list[list[float]] = []
        self._highs: highspy.Highs | None = None
        self._columns = np.arange(size, dtype=np.int32)

    def add(self, rows: Array, limits: Array) -> None:
        norms = np.abs(rows).max(axis=1, initial=0.0)
        norms[norms == 0] = 1.0
        self.rows = np.vstack([self.rows, rows / norms[:, None]])
        with np.errstate(over="ignore"):  # a row may have decayed to next to nothing
            self.limits = np.concatenate([self.limits, np.clip(limits / norms, -_HUGE, _HUGE)])
        self._active = np.concatenate([self._active, np.ones(len(rows), dtype=bool)])

    def switch(self, row: int, on: bool) -> None:
        self._active[row] = on
        if self._highs is not None and row < self._highs.getNumRow():
            self._highs.changeRowBounds(row, -math.inf, self.limits[row] if on else math.inf)

    def maximise(self, objective: Array) -> Answer:
        norm = float(np.abs(objective).max(initial=0.0)) or 1.0
        cost = objective / norm
        answer = self._by_cdd(cost) if self._suits_cdd() else None
        answer = answer or self._by_highs(cost)
        return Answer(answer.bound * norm, answer.point)

    def extent(self, direction: Array) -> tuple[float, float]:
        return -self.maximise(-direction).bound, self.maximise(direction).bound

    def suspects(self) -> Iterable[int]:
        """The rows that may be redundant, unchecked: a wrong answer only keeps a row."""
        # cddlib corrupts its memory if every row is zero.
        if self._box is None and self.rows.any() and self._suits_cdd():
            table = np.column_stack([self.limits, -self.rows]).tolist()
            with contextlib.suppress(RuntimeError):
                matrix = cdd.matrix_from_array(table, rep_type=cdd.RepType.INEQUALITY)
                return list(cdd.redundant_rows(matrix))
        return range(len(self.rows))

    def _suits_cdd(self) -> bool:
        if self._solver != "auto":
            return self._solver == "cdd"
        small = self.rows.size <= _CDD_MAX_ENTRIES and self._box is None
        return small and np.abs(self.limits).max(initial=0.0) < _CDD_MAX_ROW_SPAN

    def _proved(
        self, cost: Array, used: Sequence[int] | NDArray[np.intp] | slice, multipliers: Array
    ) -> float:
        """The bound that non-negative multipliers on the rows `used` prove."""
        weights = np.maximum(multipliers, 0.0) * self._active[used]
        residual = cost - weights @ self.rows[used]
        bound = float(weights @ self.limits[used])
        if self._box is not None:
            return bound + float(np.maximum(residual * self._box[0], residual * self._box[1]).sum())
        return bound if np.abs(residual).max() <= _RESIDUAL * max(1.0, weights.sum()) else math.inf

    def _by_cdd(self, cost: Array) -> Answer | None:
        """None unless cddlib gives an optimum that checks out from both sides."""
        known = len(self._lists)
        if known < len(self.rows):
            self._lists += np.column_stack([self.limits[known:], -self.rows[known:]]).tolist()
        active = np.flatnonzero(self._active).tolist()
        table = [self._lists[i] for i in active]
        if self._box is not None:
            eye = np.eye(len(cost))
            table += np.block(
                [[self._box[1][:, None], -eye], [-self._box[0][:, None], eye]]
            ).tolist()
        if not table:
            return None
        try:
            program = cdd.linprog_from_array([*table, [0.0, *cost.tolist()]], cdd.LPObjType.MAX)
            cdd.linprog_solve(program)
        except RuntimeError:
            return None
        if program.status != cdd.LPStatusType.OPTIMAL:
            return None
        duals = [(active[i], y) for i, y in program.dual_solution if 0 <= i < len(active)]
        bound = self._proved(cost, [i for i, _ in duals], np.array([y for _, y in duals]))
        point = np.array(program.primal_solution)
        excess = ((self.rows @ point - self.limits) * self._active).max(initial=0.0)
        slack = _AGREEMENT * max(1.0, float(np.abs(point).max()))
        return Answer(bound, point) if max(excess, bound - cost @ point) <= slack else None

    def _by_highs(self, cost: Array) -> Answer:
        highs = self._synchronised()
        highs.changeColsCost(len(cost), self._columns, -cost)
        for strategy in (_DUAL, _DUAL, _PRIMAL):
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                multipliers = -np.array(solution.row_dual)
                used = np.flatnonzero(multipliers)
                bound = self._proved(cost, used, multipliers[used])
                point = np.array(solution.col_value)
                bound = self._repaired(cost, point) if bound == math.inf else bound
                if bound < math.inf:
                    return Answer(bound, point)
            elif status == highspy.HighsModelStatus.kUnbounded:
                break
            elif status == highspy.HighsModelStatus.kInfeasible and self._is_empty(highs):
                return Answer(-math.inf)
            highs.clearSolver()  # a stale basis is the usual cause
        return Answer(math.inf)

    def _repaired(self, cost: Array, point: Array) -> float:
        """HiGHS's multipliers can be too rough for a proof. Find exact ones near its point."""
        from scipy.optimize import nnls

        slack = np.where(self._active, np.maximum(self.limits - self.rows @ point, 0.0), np.inf)
        near = np.argsort(slack)[: min(10 * len(cost), int(self._active.sum()))]
        if not len(near):
            return math.inf
        # The last equation is faint: it only makes rows with no slack the first choice.
        equations = np.vstack([self.rows[near].T, 1e-5 * slack[near]])
        try:
            return self._proved(cost, near, nnls(equations, np.append(cost, 0.0))[0])
        except RuntimeError:
            return math.inf

    def _is_empty(self, highs: highspy.Highs) -> bool:
        """Whether HiGHS's ray proves that no point exists."""
        if ((self.limits < 0) & self._active & ~self.rows.any(axis=1)).any():
            return True
        _, found, ray = highs.getDualRay()
        if not found:
            return False
        weights = np.abs(ray) / np.abs(ray).max()
        return self._proved(np.zeros(len(self._columns)), slice(None), weights) < -1e-12

    def _synchronised(self) -> highspy.Highs:
        size = len(self._columns)
        if self._highs is None:
            self._highs = highspy.Highs()
            for option, value in _HIGHS_OPTIONS.items():
                self._highs.setOptionValue(option, value)
            self._highs.addVars(size, *(self._box or np.outer([-1, 1], np.full(size, math.inf))))
        known = self._highs.getNumRow()
        count = len(self.rows) - known
        if count:
            self._highs.addRows(
                count,
                np.full(count, -math.inf),
                np.where(self._active[known:], self.limits[known:], math.inf),
                count * size,
                np.arange(count, dtype=np.int32) * size,
                np.tile(self._columns, count),
                self.rows[known:].ravel(),
            )
        return self._highs


_HIGHS_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 100_000,
}
