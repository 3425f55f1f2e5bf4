"""The maximal output admissible set of a compiled loop, as users query it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import null_space

from rgblocks.compiler.sets import Sets
from rgblocks.errors import InputError
from rgblocks.governors import Design
from rgblocks.governors.planning import Planner
from rgblocks.sets.polyhedron import as_points, checked_array
from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE


class Moas:
    """The states and commands from which the governor's prediction keeps every limit for ever.

    `method` is the one that built it, `rows` the number of inequalities (0 if it is predictive),
    `horizon` the steps in which a transient dies away, and `target` the steady command nearest r.
    """

    def __init__(self, sets: Sets, design: Design) -> None:
        self._sets, self._design = sets, design
        self.method, self.horizon, self.rows = sets.main.method, sets.main.horizon, len(sets.main)
        self.target = sets.target

    def contains(self, x: Any, v: Any, r: Any = None) -> Any:
        """Whether v is admissible at x: one point, or (N, n_x) and (N, n_v) for N answers.

        For an extended command governor the answer is whether an admissible plan that starts at v
        was found.

        Args:
            x: The loop's state, in the order of `model.states`.
            v: The command.
            r: With a decay, the steady command that v decays to. Default None: `target`.
        """
        prediction = self._design.prediction
        states, one_state = as_points(x, "x", len(self._design.A))
        commands, one_command = as_points(v, "v", prediction.width)
        if len(states) != len(commands) and not (one_state or one_command):
            raise InputError(
                f"x has {len(states)} rows and v {len(commands)}. Give as many of each."
            )
        count = len(commands) if one_state else len(states)
        states, commands = (np.broadcast_to(a, (count, a.shape[1])) for a in (states, commands))
        region, steady = self._sets.main, commands
        transient = np.zeros((count, prediction.transient))
        if prediction.has_home:
            end = self.target if r is None else checked_array(r, "r", prediction.width)
            region = region if np.array_equal(end, self.target) else self._sets.any_reference
            transient, steady = commands - end, np.broadcast_to(end, commands.shape)
        points = np.hstack([states, transient, steady])
        with np.errstate(all="ignore"):
            inside = (region.excess(points) <= TOLERANCE) & np.isfinite(points).all(axis=1)
        if prediction.transient and not prediction.has_home:
            for i in np.flatnonzero(~inside & np.isfinite(points).all(axis=1)):
                inside[i] = self._has_plan(points[i])
        return bool(inside[0]) if one_state and one_command else inside

    def _has_plan(self, point: Array) -> bool:
        free = null_space(self._design.prediction.command)
        directions = np.vstack([np.zeros((len(self._design.A), free.shape[1])), free])
        planner = Planner(self._sets.any_reference, directions, np.eye(free.shape[1]))
        return planner.search(point, [point], thorough=False)[1]

    def __repr__(self) -> str:
        return f"<Moas: {self.method}, {self.rows} rows, horizon {self.horizon}>"
